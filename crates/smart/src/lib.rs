//! Reads and judges the output of smartmontools' `smartctl --json`.
//!
//! The exit status of `smartctl` is a set of bits that is often non-zero beside a good report, so
//! only what the report holds is judged. Any input gives a verdict, if only [`Verdict::Unknown`].
//!
//! This is a crate of its own so that the store does not link `serde_json`, whose comparisons with
//! numbers would break type inference in programs that use the store. Its API may change in any release.

mod ata;
mod nvme;
mod scsi;

use serde_json::Value;
use stripewise_devices::{Report, Verdict, rates};

/// Text from a report is stored and shown, so it is cut to this many characters.
const MAX_TEXT: usize = 200;
const MAX_FINDINGS: usize = 8;

/// Something in a report that the operator should know of.
struct Sign {
    verdict: Verdict,
    failures_a_year: Option<f64>,
    text: String,
}

impl Sign {
    /// The drive itself says that it is failing.
    fn alarm(text: impl Into<String>) -> Self {
        Self { verdict: Verdict::Ailing, failures_a_year: Some(rates::ALARM), text: text.into() }
    }

    /// A count of `things`, which the table may give a rate.
    fn counted(count: u64, things: &str, table: rates::Table) -> Option<Self> {
        let failures_a_year = rates::look_up(table, count);
        let verdict = match failures_a_year {
            None => Verdict::Sound,
            Some(rate) if rate < rates::AILING => Verdict::Worn,
            Some(_) => Verdict::Ailing,
        };
        (count > 0).then(|| Self { verdict, failures_a_year, text: format!("{things}: {count}") })
    }
}

/// Judges what `smartctl --json` printed.
pub fn parse(output: &str) -> Report {
    let output = output.trim_start_matches('\u{feff}').trim();
    match serde_json::from_str::<Value>(output) {
        Ok(json) if json.is_object() => judge(&json),
        _ if output.is_empty() => unknown("the report is empty"),
        Err(error) if output.starts_with('{') => unknown(&format!("the report is broken: {error}")),
        _ => unknown("the report is not a JSON object: run smartctl with --json"),
    }
}

fn unknown(cause: &str) -> Report {
    Report { findings: vec![plain(cause)], ..Report::default() }
}

fn judge(json: &Value) -> Report {
    let passed = json["smart_status"]["passed"].as_bool();
    let parts = [ata::signs(json), nvme::signs(json), scsi::signs(json)];
    let has_health = passed.is_some() || parts.iter().any(Option::is_some);
    let mut signs: Vec<Sign> = parts.into_iter().flatten().flatten().collect();
    if passed == Some(false) {
        signs.insert(0, Sign::alarm("the drive's own health check fails"));
    }
    signs.sort_by_key(|sign| std::cmp::Reverse(sign.verdict));
    let text = |key: &str| json[key].as_str().map(plain).filter(|text| !text.is_empty());
    let identified = Report {
        model: text("model_name").or_else(|| text("scsi_model_name")),
        serial: text("serial_number"),
        taken_unix_seconds: json["local_time"]["time_t"].as_u64(),
        ..Report::default()
    };
    if !has_health {
        let cause = why_silent(json);
        let is_asleep = cause.starts_with("Device is in ");
        return Report { findings: vec![cause], is_asleep, ..identified };
    }
    Report {
        verdict: signs.first().map_or(Verdict::Sound, |sign| sign.verdict),
        failures_a_year: signs.iter().filter_map(|sign| sign.failures_a_year).reduce(f64::max),
        findings: signs.iter().take(MAX_FINDINGS).map(|sign| plain(&sign.text)).collect(),
        media_errors: nvme::media_errors(json),
        ..identified
    }
}

/// Why a report has nothing on the drive's health.
fn why_silent(json: &Value) -> String {
    let messages = items(&json["smartctl"]["messages"]);
    let message = messages.iter().find(|message| message["severity"] == "error");
    match message.or(messages.first()).and_then(|message| message["string"].as_str()) {
        Some(message) => plain(message),
        None if json["device"].is_object() => {
            "the device gave no health data: a RAID volume or a USB bridge needs smartctl's -d"
                .into()
        }
        None => "the report is not one of smartctl's".into(),
    }
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// Text that is safe to print on a terminal.
fn plain(text: &str) -> String {
    let shown = text.trim().chars().map(|letter| if letter.is_control() { ' ' } else { letter });
    shown.take(MAX_TEXT).collect()
}
