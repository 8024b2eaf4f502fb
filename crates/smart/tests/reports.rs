//! Reports in the form that `smartctl` prints.

use serde_json::{Value, json};
use stripewise_devices::Report;
use stripewise_devices::Verdict::{self, Ailing, Sound, Unknown, Worn};

fn judge(json: Value) -> Report {
    stripewise_smart::parse(&json.to_string())
}

fn outcome(json: Value) -> (Verdict, Option<f64>) {
    let report = judge(json);
    (report.verdict, report.failures_a_year)
}

fn ata(attributes: &[(u64, &str, u64)]) -> Value {
    let row = |&(id, name, raw): &(u64, &str, u64)| json!({ "id": id, "name": name, "raw": { "value": raw, "string": raw.to_string() } });
    let table = Vec::from_iter(attributes.iter().map(row));
    json!({ "smart_status": { "passed": true }, "ata_smart_attributes": { "table": table } })
}

fn nvme(field: &str, value: Value) -> Value {
    let mut log = json!({
        "critical_warning": 0, "available_spare": 90, "available_spare_threshold": 10,
        "percentage_used": 12, "media_errors": 0, "num_err_log_entries": 4000,
    });
    log[field] = value;
    json!({ "nvme_smart_health_information_log": log })
}

#[test]
fn rate_rises_with_reallocated_sectors_though_the_drive_passes_its_own_check() {
    let found =
        [0, 4, 5, 70, 71, 300, 9000].map(|raw| outcome(ata(&[(5, "Reallocated_Sector_Ct", raw)])));
    assert_eq!(
        found.map(|(verdict, _)| verdict),
        [Sound, Sound, Worn, Worn, Ailing, Ailing, Ailing]
    );
    assert_eq!(
        found.map(|(_, rate)| rate.unwrap_or(0.0)),
        [0.0, 0.0, 0.075, 0.24, 0.36, 0.57, 2.0]
    );
}

#[test]
fn worst_sign_decides_and_comes_first() {
    let report = judge(ata(&[(5, "Reallocated_Sector_Ct", 9), (197, "Current_Pending_Sector", 4)]));
    assert_eq!((report.verdict, report.failures_a_year), (Ailing, Some(0.68)));
    assert_eq!(report.findings, ["pending sectors: 4", "reallocated sectors: 9"]);
}

#[test]
fn cable_errors_packed_counters_and_other_meanings_do_not_condemn_a_drive() {
    let cable = judge(ata(&[(199, "UDMA_CRC_Error_Count", 500)]));
    assert_eq!((cable.verdict, cable.failures_a_year, cable.findings.len()), (Sound, None, 1));
    assert_eq!(outcome(ata(&[(198, "Host_Reads_GiB", 7000)])), (Sound, None));
    let mut packed = ata(&[(5, "Reallocated_Sector_Ct", 2000 << 32)]);
    packed["ata_smart_attributes"]["table"][0]["raw"]["string"] = json!("0 (2000 0)");
    assert_eq!(outcome(packed), (Sound, None));
}

#[test]
fn drive_that_says_it_is_failing_is_ailing() {
    assert_eq!(outcome(json!({ "smart_status": { "passed": false } })).0, Ailing);
    let past_threshold = |when: &str, prefailure: bool| {
        let mut report = ata(&[(10, "Spin_Retry_Count", 3)]);
        let attribute = &mut report["ata_smart_attributes"]["table"][0];
        attribute["when_failed"] = json!(when);
        attribute["flags"] = json!({ "prefailure": prefailure });
        outcome(report).0
    };
    let verdicts =
        [("now", true), ("past", true), ("now", false)].map(|(a, b)| past_threshold(a, b));
    assert_eq!(verdicts, [Ailing, Sound, Sound]);
}

#[test]
fn latest_self_test_with_a_result_counts() {
    let tested = |results: &[Option<bool>]| {
        let table =
            Vec::from_iter(results.iter().map(|passed| json!({ "status": { "passed": passed } })));
        let mut report = ata(&[]);
        report["ata_smart_self_test_log"] = json!({ "standard": { "table": table } });
        outcome(report).0
    };
    assert_eq!(tested(&[None, Some(false), Some(true)]), Ailing);
    assert_eq!(tested(&[Some(true), Some(false)]), Sound);
}

#[test]
fn nvme_alarms_are_warnings_lack_of_spares_and_growing_media_errors() {
    let verdict = |field, value| outcome(nvme(field, value)).0;
    assert_eq!(verdict("media_errors", json!(0)), Sound);
    assert_eq!(verdict("critical_warning", json!(4)), Ailing);
    assert_eq!(verdict("critical_warning", json!(32)), Ailing);
    assert_eq!(verdict("available_spare", json!(9)), Ailing);
    assert_eq!(verdict("percentage_used", json!(130)), Worn);
    assert_eq!(verdict("media_errors", json!(1e30)), Worn);
    let report = judge(nvme("media_errors", json!(3)));
    assert_eq!([3, 2].map(|earlier| report.clone().after(earlier).verdict), [Worn, Ailing]);
}

#[test]
fn scsi_defects_and_uncorrected_errors_count_and_corrected_ones_do_not() {
    let scsi = |defects: u64, uncorrected: u64| {
        let read =
            json!({ "total_errors_corrected": 1 << 30, "total_uncorrected_errors": uncorrected });
        outcome(
            json!({ "scsi_grown_defect_list": defects, "scsi_error_counter_log": { "read": read } }),
        )
    };
    assert_eq!(
        [scsi(0, 0), scsi(40, 0), scsi(0, 1)],
        [(Sound, None), (Worn, Some(0.24)), (Ailing, Some(0.34))]
    );
}

#[test]
fn report_with_a_warning_and_a_non_zero_exit_status_is_still_read() {
    let mut report = ata(&[(187, "Reported_Uncorrect", 5)]);
    report["smartctl"] =
        json!({ "exit_status": 4, "messages": [{ "string": "Warning", "severity": "warning" }] });
    (report["model_name"], report["serial_number"]) = (json!(" Disk\u{1b}[2J "), json!("S1"));
    report["local_time"] = json!({ "time_t": 1_700_000_000 });
    let pretty = serde_json::to_string_pretty(&report).unwrap().replace('\n', "\r\n");
    let report = stripewise_smart::parse(&format!("\u{feff}{pretty}"));
    assert_eq!((report.verdict, report.taken_unix_seconds), (Ailing, Some(1_700_000_000)));
    assert_eq!([report.model.unwrap(), report.serial.unwrap()], ["Disk [2J", "S1"]);
}

#[test]
fn report_that_tells_nothing_is_unknown_with_its_cause() {
    let said = |text: &str, severity: &str| {
        json!({ "smartctl": { "messages": [{ "string": text, "severity": severity }] } })
            .to_string()
    };
    let whole = ata(&[(5, "Reallocated_Sector_Ct", 0)]).to_string();
    let asleep = said("Device is in STANDBY mode, exit(3)", "information");
    for (output, cause) in [
        (&*said("Smartctl open device: /dev/sdz failed: Permission denied", "error"), "Permission"),
        (&asleep, "STANDBY"),
        (r#"{ "device": { "protocol": "SCSI" }, "model_name": "Volume" }"#, "RAID"),
        (r#"{ "ata_smart_attributes": { "table": [7] }, "smart_status": "fine" }"#, "not one of"),
        (&whole[..whole.len() / 2], "line 1 column"),
        ("smartctl 7.4\n=== START OF INFORMATION SECTION ===", "--json"),
        (" \n", "empty"),
        (&"{\"a\":".repeat(100_000), "broken"),
    ] {
        let report = stripewise_smart::parse(output);
        assert_eq!((report.verdict, report.is_asleep), (Unknown, output == asleep), "{cause}");
        assert!(report.findings[0].contains(cause), "{report:?}");
    }
}
