//! The policy of a POST form: what its signer lets the holder fill in.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::SystemTime;

use serde_json::Value;

use crate::json;
use crate::s3::{S3Result, s3_error};

/// In a field, this stands for the name of the file.
pub(super) const FILE_NAME: &str = "${filename}";
/// The fields that a policy need not speak of, besides `x-ignore-*`.
const EXEMPT: [&str; 4] = ["awsaccesskeyid", "policy", "signature", "x-amz-signature"];

pub(crate) struct FormPolicy {
    expiration: SystemTime,
    conditions: Vec<Condition>,
    /// The sizes that the file may have.
    pub(super) sizes: RangeInclusive<u64>,
}

struct Condition {
    /// In lower case.
    field: String,
    value: String,
    is_prefix: bool,
}

impl FormPolicy {
    pub(crate) fn parse(text: &[u8]) -> Result<Self, String> {
        let text = str::from_utf8(text).map_err(|_| "it is not UTF-8")?;
        let Value::Object(mut fields) = json::parse(text)? else {
            return Err("it is not a JSON object".into());
        };
        let expiration =
            fields.remove("expiration").and_then(|time| json::parse_time(time.as_str()?));
        let expiration = expiration.ok_or("it needs an expiration such as 2030-01-31T12:00:00Z")?;
        let Some(Value::Array(listed)) = fields.remove("conditions") else {
            return Err("it needs a list named conditions".into());
        };
        if let Some(name) = fields.keys().next() {
            return Err(format!("the field {name:?} is not supported"));
        }
        let mut policy = Self { expiration, conditions: Vec::new(), sizes: 0..=u64::MAX };
        for condition in &listed {
            policy
                .add(condition)
                .ok_or_else(|| format!("the condition {condition} is not understood"))?;
        }
        Ok(policy)
    }

    fn add(&mut self, condition: &Value) -> Option<()> {
        let mut push = |field: &str, value: &Value, is_prefix| {
            let value = if value.is_number() { value.to_string() } else { value.as_str()?.into() };
            self.conditions.push(Condition { field: field.to_ascii_lowercase(), value, is_prefix });
            Some(())
        };
        if let Some(pairs) = condition.as_object().filter(|pairs| !pairs.is_empty()) {
            return pairs.iter().try_for_each(|(field, value)| push(field, value, false));
        }
        let [operator, first, second] = &condition.as_array()?[..] else { return None };
        match &*operator.as_str()?.to_ascii_lowercase() {
            "eq" => push(first.as_str()?.strip_prefix('$')?, second, false),
            "starts-with" => push(first.as_str()?.strip_prefix('$')?, second, true),
            "content-length-range" => {
                let size = |value: &Value| value.as_u64().or_else(|| value.as_str()?.parse().ok());
                self.sizes =
                    size(first)?.max(*self.sizes.start())..=size(second)?.min(*self.sizes.end());
                Some(())
            }
            _ => None,
        }
    }

    /// `fields` include the bucket, and have had the file's name put in them.
    pub(crate) fn check(&self, fields: &BTreeMap<String, String>, file_name: &str) -> S3Result<()> {
        let refuse =
            |cause: String| Err(s3_error!(AccessDenied, "Invalid according to Policy: {cause}"));
        if SystemTime::now() > self.expiration {
            return refuse("Policy expired".into());
        }
        for Condition { field, value: demanded, is_prefix } in &self.conditions {
            let given = fields.get(field).map_or("", String::as_str);
            let holds = match (field.as_str(), is_prefix) {
                // A browser goes by the last type in a list, so each one must pass.
                ("content-type", true) => {
                    let is_any = demanded.is_empty();
                    is_any || given.split(',').all(|kind| kind.trim_start().starts_with(demanded))
                }
                (_, true) => given.starts_with(demanded),
                (_, false) => given == demanded.replace(FILE_NAME, file_name),
            };
            if !holds {
                let verb = if *is_prefix { "start with" } else { "be" };
                return refuse(format!("the field {field} must {verb} {demanded:?}"));
            }
        }
        let is_covered = |name: &str| {
            EXEMPT.contains(&name)
                || name.starts_with("x-ignore-")
                || self.conditions.iter().any(|condition| condition.field == name)
        };
        match fields.keys().find(|name| !is_covered(name)) {
            Some(name) => refuse(format!("no condition covers the field {name}")),
            None => Ok(()),
        }
    }
}
