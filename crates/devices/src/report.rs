//! What a drive says of its own health.

/// What a report says of its drive, from the least worrying to the most.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// It shows no sign that is known to foretell a failure.
    Sound,
    /// The report tells nothing.
    #[default]
    Unknown,
    /// It is likelier to fail than others, and can stay in use.
    Worn,
    /// It should be replaced.
    Ailing,
}

/// One drive's report, judged.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Report {
    /// The worst that any part of the report calls for.
    pub verdict: Verdict,
    /// The signs that were found, the worst first. For an unknown verdict, its cause.
    pub findings: Vec<String>,
    /// How often drives with its worst sign fail, if it has a sign.
    pub failures_a_year: Option<f64>,
    /// The drive's model.
    pub model: Option<String>,
    /// The drive's serial number.
    pub serial: Option<String>,
    /// When `smartctl` ran, in seconds since 1970.
    pub taken_unix_seconds: Option<u64>,
    /// An NVMe drive's count of reads that it could not correct.
    pub media_errors: Option<u64>,
    /// Whether `smartctl` found the drive asleep, and left it so.
    pub is_asleep: bool,
}

impl Report {
    /// Takes account of the media errors that the same drive reported before.
    pub fn after(mut self, earlier_media_errors: u64) -> Self {
        if let Some(now) = self.media_errors.filter(|&now| now > earlier_media_errors) {
            self.verdict = Verdict::Ailing;
            let finding = format!("media errors grew from {earlier_media_errors} to {now}");
            self.findings.insert(0, finding);
        }
        self
    }
}
