//! Reading a scrape of `/metrics`.

/// The page's text.
pub(crate) struct Metrics(pub(crate) String);

impl Metrics {
    /// The values of the series of `stripewise_<name>` that have all these labels.
    pub(crate) fn values(&self, name: &str, labels: &[(&str, &str)]) -> Vec<f64> {
        let name = format!("stripewise_{name}");
        let samples = self.0.lines().filter_map(|line| line.rsplit_once(' '));
        samples
            .filter(|(series, _)| series.split('{').next() == Some(&name))
            .filter(|(series, _)| {
                labels.iter().all(|(label, value)| series.contains(&format!("{label}={value:?}")))
            })
            .map(|(_, value)| value.parse().unwrap())
            .collect()
    }

    /// Their sum. There must be at least one.
    #[track_caller]
    pub(crate) fn get(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        let values = self.values(name, labels);
        assert!(!values.is_empty(), "there is no series {name} {labels:?}");
        values.iter().sum()
    }

    pub(crate) fn disks(&self, state: &str) -> usize {
        self.get("disks", &[("state", state)]) as usize
    }

    pub(crate) fn mttdl_hours(&self, basis: &str) -> f64 {
        self.get("mttdl_seconds", &[("class", "STANDARD"), ("basis", basis)]) / 3600.0
    }

    /// Whether every fragment is in place, and the model's figures have caught up with that.
    pub(crate) fn is_whole(&self) -> bool {
        self.get("healthy", &[]) == 1.0
            && self.get("fragments_missing", &[]) == 0.0
            && self.mttdl_hours("current") >= self.mttdl_hours("repaired")
    }

    /// The bytes that repair has read, and those that it has written.
    pub(crate) fn repair_bytes(&self) -> (f64, f64) {
        (self.get("repair_read_bytes_total", &[]), self.get("repair_written_bytes_total", &[]))
    }
}
