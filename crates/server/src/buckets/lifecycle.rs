//! A bucket's lifecycle rules, and what they make of one version.
//!
//! The fields are the stored format. Times are milliseconds since 1970.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use stripewise_store::{ObjectInfo, Store};

pub(crate) const DAY: Duration = Duration::from_secs(86_400);
/// In an object's or an upload's metadata: its tags, as JSON.
pub(crate) const STORED_TAGS: &str = "tags";
const SMALL_OBJECT_BYTES: u64 = 128 << 10;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Lifecycle {
    pub(crate) rules: Vec<Rule>,
    /// Whether a rule with no limit on size leaves objects under 128 KiB in their class.
    pub(crate) keeps_small_objects: bool,
    /// The calendar and the pool's service time when the rules were set.
    pub(crate) set_at: (u64, u64),
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rule {
    pub(crate) id: String,
    pub(crate) is_enabled: bool,
    /// Whether it came with a `Filter`, and not with the older bare `Prefix`.
    pub(crate) has_filter: bool,
    pub(crate) filter: Filter,
    pub(crate) expiration: Option<When>,
    pub(crate) removes_lone_markers: Option<bool>,
    /// Each with its class.
    pub(crate) transitions: Vec<(When, String)>,
    pub(crate) noncurrent_expiration: Option<Noncurrent>,
    pub(crate) noncurrent_transitions: Vec<(Noncurrent, String)>,
    pub(crate) abort_after_days: Option<u32>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Filter {
    pub(crate) prefix: Option<String>,
    pub(crate) tags: BTreeMap<String, String>,
    pub(crate) larger_than: Option<u64>,
    pub(crate) smaller_than: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum When {
    Days(u32),
    Date(u64),
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Noncurrent {
    pub(crate) days: u32,
    /// This many of the newest noncurrent versions are left alone, however old they are.
    pub(crate) keeps: Option<u32>,
}

/// A smaller step is nothing beside a day.
const MAX_STEP_BACK_MILLIS: u64 = 60_000;

pub(crate) fn millis(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}

impl When {
    /// As on S3, a count of days ends at the next midnight, in UTC.
    pub(crate) fn due(self, since: SystemTime, day: Duration) -> u64 {
        let day = (day.as_millis() as u64).max(1);
        match self {
            Self::Days(0) => 0,
            Self::Days(days) => (millis(since).div_ceil(day) + u64::from(days)).saturating_mul(day),
            Self::Date(date) => date,
        }
    }
}

impl Filter {
    pub(crate) fn has_key(&self, key: &str) -> bool {
        self.prefix.as_ref().is_none_or(|prefix| key.starts_with(prefix))
    }

    pub(crate) fn has_size(&self) -> bool {
        self.larger_than.or(self.smaller_than).is_some()
    }

    pub(crate) fn has(&self, object: &ObjectInfo) -> bool {
        let has_tags = || {
            let stored = object.attributes.metadata.get(STORED_TAGS);
            let tags: BTreeMap<String, String> =
                stored.and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
            self.tags.iter().all(|(name, value)| tags.get(name) == Some(value))
        };
        self.has_key(&object.key)
            && self.larger_than.is_none_or(|size| object.size > size)
            && self.smaller_than.is_none_or(|size| object.size < size)
            && (self.tags.is_empty() || has_tags())
    }
}

impl Lifecycle {
    /// The two clocks, as [`set_at`](Self::set_at) has them.
    pub(crate) fn clocks(store: &Store) -> (u64, u64) {
        (millis(SystemTime::now()), store.service_time().as_millis() as u64)
    }

    /// The time that the rules go by. It gains no more than the pool has run since they were set, so
    /// a step of the calendar expires nothing early.
    pub(crate) fn now(&self, (calendar, service): (u64, u64)) -> u64 {
        calendar.min(self.set_at.0 + service.saturating_sub(self.set_at.1))
    }

    /// Whether the calendar has gone back since the rules were set. Objects are then dated too early,
    /// so the rules' clock must go back with it, or they would expire once it is put right.
    pub(crate) fn is_ahead_of(&self, (calendar, service): (u64, u64)) -> bool {
        self.now((u64::MAX, service)) > calendar.saturating_add(MAX_STEP_BACK_MILLIS)
    }

    pub(crate) fn may_move(&self, rule: &Rule, object: &ObjectInfo) -> bool {
        !self.keeps_small_objects || rule.filter.has_size() || object.size >= SMALL_OBJECT_BYTES
    }

    /// The value of `x-amz-expiration` for a current object, if a rule will expire it.
    pub(crate) fn expiration(&self, object: &ObjectInfo) -> Option<String> {
        let rules = self.rules.iter().filter(|rule| rule.is_enabled && rule.filter.has(object));
        let dates = rules.filter_map(|it| Some((it.expiration?.due(object.modified, DAY), &it.id)));
        let (date, id) = dates.min()?;
        let date = httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_millis(date));
        Some(format!("expiry-date=\"{date}\", rule-id=\"{}\"", urlencoding::encode(id)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn days_end_at_midnight_and_no_step_of_the_calendar_brings_that_nearer() {
        let (day, noon) = (DAY.as_millis() as u64, UNIX_EPOCH + DAY * 21 / 2);
        assert_eq!(When::Days(3).due(noon, DAY), 14 * day);
        let set_at = (millis(noon), 500);
        let lifecycle = Lifecycle { rules: Vec::new(), keeps_small_objects: false, set_at };
        assert_eq!(lifecycle.now((900 * day, 500 + day)), millis(noon) + day);
        assert_eq!(lifecycle.now((2 * day, 500 + day)), 2 * day);
        assert_eq!(lifecycle.now((900 * day, 0)), millis(noon));
    }
}
