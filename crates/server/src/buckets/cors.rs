//! A bucket's rules for pages of other origins.

use serde::{Deserialize, Serialize};

const METHODS: [&str; 5] = ["GET", "HEAD", "PUT", "POST", "DELETE"];

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CorsRule {
    pub(crate) id: Option<String>,
    pub(crate) origins: Vec<String>,
    pub(crate) methods: Vec<String>,
    pub(crate) headers: Vec<String>,
    pub(crate) exposed: Vec<String>,
    pub(crate) max_age_seconds: Option<u32>,
}

impl CorsRule {
    pub(crate) fn check(&self) -> Result<(), String> {
        if let Some(method) = self.methods.iter().find(|method| !METHODS.contains(&method.as_str()))
        {
            return Err(format!("the method {method:?} is not one of {}", METHODS.join(", ")));
        }
        let mut patterns = self.origins.iter().chain(&self.headers);
        if let Some(pattern) = patterns.find(|pattern| pattern.matches('*').count() > 1) {
            return Err(format!("{pattern:?} has more than one *"));
        }
        let is_printable = |text: &&String| text.bytes().all(|b| (b' '..=b'~').contains(&b));
        if let Some(name) = self.exposed.iter().find(|name| !is_printable(name)) {
            return Err(format!("{name:?} is not a header's name"));
        }
        match &self.id {
            Some(id) if id.chars().count() > 255 => Err("an ID may have 255 characters".into()),
            _ => Ok(()),
        }
    }

    pub(crate) fn allows(&self, origin: &str, method: &str, headers: &[&str]) -> bool {
        let any = |patterns: &[String], text| patterns.iter().any(|pattern| matches(pattern, text));
        any(&self.origins, origin)
            && self.methods.iter().any(|allowed| allowed == method)
            && headers.iter().all(|header| any(&self.headers, header))
    }
}

/// Neither hosts nor the names of headers depend on letter case.
fn matches(pattern: &str, text: &str) -> bool {
    let (pattern, text) = (pattern.to_ascii_lowercase(), text.to_ascii_lowercase());
    match pattern.split_once('*') {
        None => pattern == text,
        Some((start, end)) => text.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
    }
}
