//! The signs in a SCSI drive's defect list and error counters, which have the rates of the ATA
//! attributes that count the same things.

use serde_json::Value;

use super::{Sign, rates};

/// `None` if the report has none of these.
pub(super) fn signs(json: &Value) -> Option<Vec<Sign>> {
    let uncorrected = ["read", "write", "verify"].into_iter().filter_map(|operation| {
        json["scsi_error_counter_log"][operation]["total_uncorrected_errors"].as_u64()
    });
    let counts = [
        (json["scsi_grown_defect_list"].as_u64(), "grown defects", rates::REALLOCATED),
        (json["scsi_pending_defects"]["count"].as_u64(), "pending defects", rates::PENDING),
        (uncorrected.reduce(u64::saturating_add), "uncorrected errors", rates::UNCORRECTABLE),
    ];
    let signs =
        counts.iter().filter_map(|&(count, things, table)| Sign::counted(count?, things, table));
    counts.iter().any(|(count, ..)| count.is_some()).then(|| signs.collect())
}
