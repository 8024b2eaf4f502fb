//! The signs in an NVMe drive's health log. No failure rates are published for them, so those of
//! the nearest ATA attribute are borrowed.

use serde_json::Value;

use super::{Sign, Verdict, rates};

const LOG: &str = "nvme_smart_health_information_log";
/// The meanings of the bits of `critical_warning`, from the lowest.
const WARNINGS: [&str; 5] = [
    "its spare blocks are running out",
    "its temperature is out of range",
    "its reliability is degraded",
    "it has turned read-only",
    "its protection against power loss has failed",
];

pub(super) fn media_errors(json: &Value) -> Option<u64> {
    count(&json[LOG]["media_errors"])
}

/// The log's counters have 128 bits, and one that is past 64 is read as a float.
fn count(value: &Value) -> Option<u64> {
    value.as_u64().or_else(|| value.as_f64().map(|count| count as u64))
}

/// `None` if the report has no health log.
pub(super) fn signs(json: &Value) -> Option<Vec<Sign>> {
    let field = |name: &str| count(&json[LOG][name]);
    let spare = field("available_spare").zip(field("available_spare_threshold"));
    let is_short_of_spares = spare.is_some_and(|(spare, threshold)| spare < threshold);
    let bits = field("critical_warning").or(media_errors(json).map(|_| 0))?
        | u64::from(is_short_of_spares);
    let raised = WARNINGS.iter().enumerate().filter(|&(bit, _)| bits >> bit & 1 == 1);
    let mut signs: Vec<Sign> = raised.map(|(_, &warning)| Sign::alarm(warning)).collect();
    if bits >> WARNINGS.len() != 0 {
        signs.push(Sign::alarm(format!("it gives the critical warning {bits:#x}")));
    }
    // A power cut can leave a few for good. It is their growth that is an alarm.
    let errors = media_errors(json).unwrap_or(0);
    let errors = Sign::counted(errors, "media errors", rates::UNCORRECTABLE);
    signs.extend(errors.map(|sign| Sign { verdict: Verdict::Worn, ..sign }));
    if let Some(used @ 100..) = field("percentage_used") {
        let text = format!("it has taken {used}% of the writes that it is rated for");
        signs.push(Sign { verdict: Verdict::Worn, failures_a_year: None, text });
    }
    Some(signs)
}
