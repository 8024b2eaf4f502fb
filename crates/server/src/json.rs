//! JSON that grants access, in which a repeated name must not hide an earlier one.

use std::fmt;
use std::time::{Duration, SystemTime};

use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

/// Skips the byte order mark that some editors start a file with.
pub(crate) fn parse(text: &str) -> Result<Value, String> {
    let text = text.trim_start_matches('\u{feff}');
    let parsed = serde_json::from_str(text).and_then(|Unique| serde_json::from_str(text));
    parsed.map_err(|error| format!("it is not valid JSON: {error}"))
}

/// A time in ISO 8601, such as `2030-01-31T12:00:00Z` or `2030-01-31T13:00:00.000+01:00`.
pub(crate) fn parse_time(text: &str) -> Option<SystemTime> {
    if text.ends_with('Z') {
        return humantime::parse_rfc3339(text).ok();
    }
    let (local, offset) = text.split_at_checked(text.len().checked_sub("+00:00".len())?)?;
    let local = humantime::parse_rfc3339(&format!("{local}Z")).ok()?;
    let (sign, offset) = offset.split_at_checked(1)?;
    let (hours, minutes) = offset.split_once(':')?;
    let minutes =
        u64::from(hours.parse::<u8>().ok()?) * 60 + u64::from(minutes.parse::<u8>().ok()?);
    match sign {
        "+" => local.checked_sub(Duration::from_mins(minutes)),
        "-" => local.checked_add(Duration::from_mins(minutes)),
        _ => None,
    }
}

/// Any JSON value in which no object has a name twice.
struct Unique;

impl<'de> Deserialize<'de> for Unique {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Unique)
    }
}

macro_rules! accept {
    ($($visit:ident($($kind:ty)?)),*) => {
        $(fn $visit<E>(self $(, _: $kind)?) -> Result<Self, E> { Ok(self) })*
    };
}

impl<'de> Visitor<'de> for Unique {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("JSON")
    }

    accept!(visit_unit(), visit_bool(bool), visit_str(&str));
    accept!(visit_i64(i64), visit_u64(u64), visit_f64(f64));

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        while let Some(Self) = items.next_element()? {}
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self, A::Error> {
        let mut names = std::collections::HashSet::<String>::new();
        while let Some((name, Self)) = entries.next_entry()? {
            if let Some(name) = names.replace(name) {
                return Err(Error::custom(format!("{name:?} is given twice")));
            }
        }
        Ok(self)
    }
}
