//! One statement of a policy.

use serde_json::{Map, Value};

use super::Query;
use super::action::{self, Subject};
use super::condition::{Condition, Fact};
use super::pattern::Pattern;

const BUCKET_ARN: &str = "arn:aws:s3:::";

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Principal {
    Anyone,
    Root,
    /// A named key, by its name or by its access key.
    Key(String),
}

/// A list such as `Action`, or the complement of one such as `NotAction`.
#[derive(Clone)]
pub(super) struct Set<T> {
    pub(super) items: Vec<T>,
    is_negated: bool,
}

impl<T> Set<T> {
    fn take(
        fields: &mut Map<String, Value>,
        name: &str,
        parse: impl Fn(Value) -> Result<Vec<T>, String>,
    ) -> Result<Self, String> {
        match (fields.remove(name), fields.remove(&format!("Not{name}"))) {
            (Some(value), None) => Ok(Self { items: parse(value)?, is_negated: false }),
            (None, Some(value)) => Ok(Self { items: parse(value)?, is_negated: true }),
            _ => Err(format!("it needs either {name} or Not{name}")),
        }
    }

    fn has(&self, matches: impl Fn(&T) -> bool) -> bool {
        self.items.iter().any(matches) != self.is_negated
    }
}

#[derive(Clone)]
pub(super) struct Resource {
    /// As written, from the bucket's name on.
    text: String,
    pattern: Pattern,
}

#[derive(Clone)]
pub(super) struct Statement {
    pub(super) allows: bool,
    pub(super) principals: Set<Principal>,
    /// In lower case.
    actions: Set<Pattern>,
    resources: Set<Resource>,
    pub(super) conditions: Vec<Condition>,
}

impl Statement {
    pub(super) fn parse(value: Value) -> Result<Self, String> {
        let mut fields = object(value, "a statement")?;
        take_label(&mut fields, "Sid")?;
        let allows = match fields.remove("Effect").as_ref().and_then(Value::as_str) {
            Some("Allow") => true,
            Some("Deny") => false,
            _ => return Err("Effect must be Allow or Deny".into()),
        };
        let principals = Set::take(&mut fields, "Principal", principals)?;
        if allows && principals.is_negated {
            return Err("NotPrincipal can only be used with Deny".into());
        }
        let actions = Set::take(&mut fields, "Action", |value| {
            strings(value, "Action")?.iter().map(|name| parse_action(name)).collect()
        })?;
        let resources = Set::take(&mut fields, "Resource", |value| {
            strings(value, "Resource")?.iter().map(|arn| parse_resource(arn)).collect()
        })?;
        let conditions = fields.remove("Condition").map_or(Ok(Vec::new()), conditions)?;
        refuse_the_rest(&fields)?;
        Ok(Self { allows, principals, actions, resources, conditions })
    }

    /// Refuses a statement that could not do what it says in this bucket.
    pub(super) fn check(&self, bucket: &str) -> Result<(), String> {
        let (mut has_bucket, mut has_objects) = (false, false);
        for Resource { text, pattern } in &self.resources.items {
            let name = text.split('/').next().unwrap_or_default();
            if !Pattern::with_wildcards(name)?.matches(bucket, None) {
                return Err(format!("{BUCKET_ARN}{text} is not in the bucket {bucket}"));
            }
            has_bucket |= pattern.matches(bucket, None);
            has_objects |= text.contains(['/', '*']);
        }
        let applies = |(name, subject): (&str, Subject)| {
            let has_subject = if subject == Subject::Object { has_objects } else { has_bucket };
            (has_subject || self.resources.is_negated) && self.has_action(name)
        };
        // Each action that a denial lists must be able to protect something.
        let is_idle =
            |pattern| !self.allows && !self.actions.is_negated && !named_by(pattern).any(applies);
        if !action::known().any(applies) || self.actions.items.iter().any(is_idle) {
            return Err(format!(
                "an action applies to no resource: actions on the bucket need \
                 {BUCKET_ARN}{bucket}, and actions on objects need {BUCKET_ARN}{bucket}/*"
            ));
        }
        if self.tests_existing_tags()
            && ["s3:PutObject", "s3:DeleteObject"].iter().any(|name| self.has_action(name))
        {
            return Err("s3:ExistingObjectTag can't guard s3:PutObject or s3:DeleteObject".into());
        }
        for pattern in self.actions.items.iter().filter(|_| self.allows && !self.actions.is_negated)
        {
            let named: Vec<_> = named_by(pattern).collect();
            if named.iter().all(|(_, subject)| *subject == Subject::Permissions) {
                return Err(format!("a policy can't allow {}: give the key a right", named[0].0));
            }
        }
        Ok(())
    }

    pub(super) fn tests_existing_tags(&self) -> bool {
        self.conditions.iter().any(|condition| matches!(condition.fact, Fact::ExistingTag(_)))
    }

    fn has_action(&self, name: &str) -> bool {
        let name = name.to_ascii_lowercase();
        self.actions.has(|pattern| pattern.matches(&name, None))
    }

    /// Whether it speaks of this caller and this action, for any resource.
    pub(super) fn concerns(&self, query: &Query<'_>) -> bool {
        let is_caller = |principal: &Principal| match (principal, query.caller) {
            (Principal::Anyone, _) => true,
            (_, None) => false,
            (Principal::Root, Some(key)) => key.name.is_none(),
            (Principal::Key(id), Some(key)) => key.is_called(id),
        };
        let mut covered = query.actions.iter().map(|name| self.has_action(name));
        // "All but this action" must not allow it under its other name.
        let needs_all = self.allows && self.actions.is_negated;
        self.principals.has(is_caller)
            && if needs_all { covered.all(|is| is) } else { covered.any(|is| is) }
    }

    pub(super) fn applies(&self, query: &Query<'_>) -> bool {
        let key_name = query.caller.and_then(|key| key.name.as_deref());
        self.concerns(query)
            && self.resources.has(|resource| resource.pattern.matches(query.resource, key_name))
            && self.conditions.iter().all(|condition| condition.holds(query.facts, key_name))
    }
}

pub(super) fn object(value: Value, what: &str) -> Result<Map<String, Value>, String> {
    match value {
        Value::Object(fields) => Ok(fields),
        _ => Err(format!("{what} must be a JSON object")),
    }
}

/// A field that names its object for people, and has no effect.
pub(super) fn take_label(fields: &mut Map<String, Value>, name: &str) -> Result<(), String> {
    let is_text = fields.remove(name).is_none_or(|label| label.is_string());
    is_text.then_some(()).ok_or_else(|| format!("{name} must be a string"))
}

pub(super) fn refuse_the_rest(fields: &Map<String, Value>) -> Result<(), String> {
    fields.keys().next().map_or(Ok(()), |name| Err(format!("the field {name:?} is not supported")))
}

/// One value stands for a list of one.
pub(super) fn list(value: Value, what: &str) -> Result<Vec<Value>, String> {
    match value {
        Value::Array(items) if items.is_empty() => Err(format!("{what} is empty")),
        Value::Array(items) => Ok(items),
        one => Ok(vec![one]),
    }
}

fn strings(value: Value, what: &str) -> Result<Vec<String>, String> {
    let text = |item| match item {
        Value::String(text) => Ok(text),
        Value::Bool(_) | Value::Number(_) => Ok(item.to_string()),
        _ => Err(format!("{what} must be a string or a list of strings")),
    };
    list(value, what)?.into_iter().map(text).collect()
}

fn principals(value: Value) -> Result<Vec<Principal>, String> {
    if value == "*" {
        return Ok(vec![Principal::Anyone]);
    }
    let mut kinds = object(value, "a principal other than \"*\"")?;
    let keys = kinds.remove("AWS");
    refuse_the_rest(&kinds)?;
    let principal = |text: String| {
        // A pool is one account, so the account in an ARN is not compared.
        let in_account = text.strip_prefix("arn:aws:iam::").and_then(|rest| rest.split_once(':'));
        match in_account {
            None if text == "*" => Ok(Principal::Anyone),
            None => Ok(Principal::Key(text)),
            Some(("", "root")) => Ok(Principal::Root),
            Some((_, path)) if let Some(name) = path.strip_prefix("user/") => {
                Ok(Principal::Key(name.into()))
            }
            Some(_) => Err(format!("{text:?} is not a key: write arn:aws:iam:::user/NAME")),
        }
    };
    strings(keys.ok_or("Principal is empty")?, "Principal")?.into_iter().map(principal).collect()
}

fn named_by(pattern: &Pattern) -> impl Iterator<Item = (&'static str, Subject)> {
    action::known().filter(|(name, _)| pattern.matches(&name.to_ascii_lowercase(), None))
}

fn parse_action(name: &str) -> Result<Pattern, String> {
    let pattern = Pattern::with_wildcards(&name.to_ascii_lowercase())?;
    let is_known = named_by(&pattern).next().is_some();
    is_known.then_some(pattern).ok_or_else(|| format!("the action {name:?} is not supported"))
}

fn parse_resource(arn: &str) -> Result<Resource, String> {
    let text = arn.strip_prefix(BUCKET_ARN).or(Some(arn).filter(|arn| *arn == "*"));
    let text = text.ok_or_else(|| format!("the resource {arn:?} does not start {BUCKET_ARN}"))?;
    Ok(Resource { text: text.into(), pattern: Pattern::with_wildcards(text)? })
}

fn conditions(value: Value) -> Result<Vec<Condition>, String> {
    let mut conditions = Vec::new();
    for (operator, keys) in object(value, "Condition")? {
        let keys = object(keys, &operator)?;
        if keys.is_empty() {
            return Err(format!("{operator} is empty"));
        }
        for (key, values) in keys {
            conditions.push(Condition::parse(&operator, &key, &strings(values, &key)?)?);
        }
    }
    Ok(conditions)
}
