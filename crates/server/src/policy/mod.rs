//! Bucket policies, in the language of AWS. A policy is understood whole, or refused.

mod action;
mod condition;
mod pattern;
mod statement;

use serde::{Deserialize, Serialize};

pub(crate) use action::{ATTRIBUTES, Action};
use condition::Condition;
pub(crate) use condition::{Fact, Facts};
use statement::{Principal, Statement};

use crate::json;
use crate::keys::Key;

/// It is stored as the text that was given.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Policy {
    text: String,
    statements: Vec<Statement>,
}

/// What a policy is asked about.
pub(crate) struct Query<'a> {
    /// `None` is anonymous.
    pub(crate) caller: Option<&'a Key>,
    /// The names that the action goes by. A statement need match only one.
    pub(crate) actions: &'a [&'a str],
    /// `BUCKET` or `BUCKET/KEY`.
    pub(crate) resource: &'a str,
    pub(crate) facts: Facts<'a>,
}

impl TryFrom<String> for Policy {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let mut fields = statement::object(json::parse(&text)?, "a policy")?;
        statement::take_label(&mut fields, "Id")?;
        match fields.remove("Version") {
            Some(version) if version == "2012-10-17" => {}
            Some(version) if version != "2008-10-17" => {
                return Err("Version must be 2012-10-17".into());
            }
            // The older language takes a variable for plain text, which nobody means.
            _ if text.contains("${") => return Err("variables need Version 2012-10-17".into()),
            _ => {}
        }
        let listed = fields.remove("Statement");
        statement::refuse_the_rest(&fields)?;
        let listed = statement::list(listed.ok_or("it has no Statement")?, "Statement")?;
        let parse = |(at, value)| Statement::parse(value).map_err(|cause| in_statement(at, &cause));
        let statements = listed.into_iter().enumerate().map(parse).collect::<Result<_, _>>()?;
        Ok(Self { text, statements })
    }
}

impl From<Policy> for String {
    fn from(policy: Policy) -> Self {
        policy.text
    }
}

fn in_statement(index: usize, cause: &str) -> String {
    format!("in statement {}, {cause}", index + 1)
}

impl Policy {
    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// Refuses a policy that names another bucket, or a key that does not exist. A denial with such
    /// a slip in it would protect nothing.
    pub(crate) fn check(&self, bucket: &str, is_key: impl Fn(&str) -> bool) -> Result<(), String> {
        for (at, statement) in self.statements.iter().enumerate() {
            statement.check(bucket).map_err(|cause| in_statement(at, &cause))?;
            for principal in &statement.principals.items {
                if let Principal::Key(id) = principal
                    && !is_key(id)
                {
                    return Err(in_statement(at, &format!("there is no key {id:?}")));
                }
            }
        }
        Ok(())
    }

    pub(crate) fn denies(&self, query: &Query<'_>) -> bool {
        self.statements.iter().any(|statement| !statement.allows && statement.applies(query))
    }

    /// With `is_restricted`, statements that make the bucket public are left out.
    pub(crate) fn allows(&self, query: &Query<'_>, is_restricted: bool) -> bool {
        self.grants(is_restricted).any(|statement| statement.applies(query))
    }

    /// Whether it might allow this caller this action on some resource.
    pub(crate) fn might_allow(&self, query: &Query<'_>, is_restricted: bool) -> bool {
        self.grants(is_restricted).any(|statement| statement.concerns(query))
    }

    fn grants(&self, is_restricted: bool) -> impl Iterator<Item = &Statement> {
        let counts = move |grant: &&Statement| grant.allows && !(is_restricted && is_public(grant));
        self.statements.iter().filter(counts)
    }

    /// Public as S3 means it: open to callers with no key, and not only from given networks.
    pub(crate) fn is_public(&self) -> bool {
        self.grants(false).any(is_public)
    }

    /// Whether some caller with no key is allowed something.
    pub(crate) fn admits_anonymous(&self, is_restricted: bool) -> bool {
        self.grants(is_restricted).any(admits_anonymous)
    }

    pub(crate) fn tests_existing_tags(&self) -> bool {
        self.statements.iter().any(Statement::tests_existing_tags)
    }
}

fn admits_anonymous(grant: &Statement) -> bool {
    grant.principals.items.contains(&Principal::Anyone)
        && !grant.conditions.iter().any(Condition::needs_a_key)
}

fn is_public(grant: &Statement) -> bool {
    admits_anonymous(grant) && !grant.conditions.iter().any(Condition::needs_a_known_network)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOUND: &str = r#"{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Principal":"*",
        "Action":"s3:GetObject","Resource":"arn:aws:s3:::data/*","Condition":{}}]}"#;

    fn edited(old: &str, new: &str) -> Result<Policy, String> {
        assert!(SOUND.contains(old), "{old}");
        let policy = Policy::try_from(SOUND.replacen(old, new, 1))?;
        policy.check("data", |name| name == "app").map(|()| policy)
    }

    #[test]
    fn a_policy_with_anything_unknown_is_refused_and_the_cause_is_named() {
        for (old, new, cause) in [
            ("2012-10-17", "2024-01-01", "Version"),
            ("\"Version\"", "\"Versions\"", "Versions"),
            ("\"Allow\"", "\"allow\"", "Effect"),
            ("\"Allow\"", "\"Deny\",\"Effect\":\"Allow\"", "twice"),
            ("\"Condition\"", "\"Conditions\"", "Conditions"),
            ("\"Principal\"", "\"NotPrincipal\"", "NotPrincipal"),
            ("\"*\"", r#"{"Service":"s3.amazonaws.com"}"#, "Service"),
            ("\"*\"", r#"{"AWS":"arn:aws:iam::1:role/app"}"#, "role/app"),
            ("\"*\"", r#"{"AWS":["app","apq"]}"#, "apq"),
            ("\"*\"", r#"{"AWS":[]}"#, "empty"),
            ("GetObject", "GetObjects", "GetObjects"),
            ("s3:GetObject", "iam:*", "iam:*"),
            ("\"s3:GetObject\"", r#"["s3:GetObject","s3:PutBucketPolicy"]"#, "can't allow"),
            ("data/*", "date/*", "not in the bucket"),
            ("data/*", "data", "applies to no resource"),
            ("data/*", "data/${aws:userid}", "aws:userid"),
            ("{}", r#"{"StringLike":{"aws:SourceVpc":"a"}}"#, "SourceVpc"),
            ("{}", r#"{"ForAnyValue:StringLike":{"s3:prefix":"a"}}"#, "ForAnyValue"),
            ("{}", r#"{"Unknown":{}}"#, "Unknown"),
            ("{}", r#"{"NullIfExists":{"s3:prefix":"true"}}"#, "NullIfExists"),
            ("{}", r#"{"IpAddress":{"aws:SourceIp":"10.0.0.0/33"}}"#, "/33"),
            ("{}", r#"{"StringNotEquals":{"aws:SourceIp":"10.0.0.0/8"}}"#, "can't test"),
            ("{}", r#"{"DateLessThan":{"aws:CurrentTime":"soon"}}"#, "soon"),
        ] {
            let refusal = edited(old, new).err().unwrap_or_else(|| panic!("{new} is accepted"));
            assert!(refusal.contains(cause), "{refusal}");
        }
        assert!(edited("{", "\u{feff}\r\n{").is_ok());
    }

    #[test]
    fn only_a_key_or_a_narrow_network_keeps_a_policy_from_being_public() {
        for (condition, is_public, admits_anonymous) in [
            ("{}", true, true),
            (r#"{"StringLike":{"aws:Referer":"https://a/*"}}"#, true, true),
            (r#"{"IpAddress":{"aws:SourceIp":"10.0.0.0/8"}}"#, false, true),
            (r#"{"IpAddress":{"aws:SourceIp":["10.0.0.0/8","0.0.0.0/1"]}}"#, true, true),
            (r#"{"NotIpAddress":{"aws:SourceIp":"10.0.0.0/8"}}"#, true, true),
            (r#"{"StringLike":{"aws:username":"*"}}"#, false, false),
            (r#"{"StringLikeIfExists":{"aws:username":"app"}}"#, true, true),
        ] {
            let policy = edited("{}", condition).unwrap();
            let found = (policy.is_public(), policy.admits_anonymous(false));
            assert_eq!(found, (is_public, admits_anonymous), "{condition}");
        }
    }
}
