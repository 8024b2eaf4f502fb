#![no_main]

use stripewise_devices::Verdict;

libfuzzer_sys::fuzz_target!(|output: &str| {
    let report = stripewise_smart::parse(output).after(1);
    assert!(report.verdict == Verdict::Sound || !report.findings.is_empty());
    assert!(report.verdict != Verdict::Ailing || report.failures_a_year.is_some());
    let mut texts = report.findings.iter().chain(&report.model).chain(&report.serial);
    assert!(texts.all(|text| text.len() <= 800 && !text.contains(char::is_control)));
});
