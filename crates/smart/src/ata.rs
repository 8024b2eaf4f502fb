//! The signs in an ATA drive's attributes and self-test log.

use serde_json::Value;

use super::{Sign, items, rates};

/// Some makers of SSDs give these numbers other meanings, so the name must have one of the words.
const COUNTERS: [(u64, &[&str], &str, rates::Table); 5] = [
    (5, &["realloc", "retired", "bad"], "reallocated sectors", rates::REALLOCATED),
    (187, &["unc"], "uncorrectable reads", rates::UNCORRECTABLE),
    (197, &["pending"], "pending sectors", rates::PENDING),
    (198, &["unc"], "sectors that a self-test could not read", rates::OFFLINE_UNCORRECTABLE),
    (199, &["crc"], "errors on the cable, which are not the drive's", &[]),
];

/// `None` if the report has no attributes.
pub(super) fn signs(json: &Value) -> Option<Vec<Sign>> {
    let attributes = items(&json["ata_smart_attributes"]["table"]);
    let signs = attributes.iter().flat_map(|attribute| [counter(attribute), failing(attribute)]);
    let signs: Vec<Sign> = signs.chain([failed_self_test(json)]).flatten().collect();
    let is_readable = attributes.iter().any(|attribute| raw_count(attribute).is_some());
    (is_readable || !signs.is_empty()).then_some(signs)
}

fn counter(attribute: &Value) -> Option<Sign> {
    let &(_, words, things, table) = COUNTERS.iter().find(|(id, ..)| attribute["id"] == *id)?;
    let name = attribute["name"].as_str().map(str::to_ascii_lowercase);
    if name.is_some_and(|name| !words.iter().any(|word| name.contains(word))) {
        return None;
    }
    Sign::counted(raw_count(attribute)?, things, table)
}

/// A raw value may pack several counters. `smartctl` knows the layout, and prints the main one first.
fn raw_count(attribute: &Value) -> Option<u64> {
    let raw = &attribute["raw"];
    let printed = raw["string"].as_str().and_then(|text| text.split([' ', '/']).next());
    printed.and_then(|digits| digits.parse().ok()).or_else(|| raw["value"].as_u64())
}

/// Attributes of old age, such as the temperature, pass their thresholds without foretelling much.
fn failing(attribute: &Value) -> Option<Sign> {
    let name = attribute["name"].as_str().unwrap_or("an attribute");
    (attribute["when_failed"] == "now" && attribute["flags"]["prefailure"] == true)
        .then(|| Sign::alarm(format!("{name} is past its maker's threshold")))
}

/// A log has the newest test first, and one that was cut short has no result.
fn failed_self_test(json: &Value) -> Option<Sign> {
    let logs = ["extended", "standard"].map(|log| &json["ata_smart_self_test_log"][log]["table"]);
    let mut statuses = logs.into_iter().flat_map(items).map(|test| &test["status"]);
    let latest = statuses.find(|status| status["passed"].is_boolean())?;
    (latest["passed"] == false).then(|| Sign::alarm("its latest self-test failed"))
}
