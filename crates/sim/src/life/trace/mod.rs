//! A record of real failures, and its replay on a simulated pool.

mod table;
mod times;

use std::collections::BTreeMap;
use std::time::Duration;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use stripewise_model::Bursts;

/// Failures of one host that are at most this many seconds apart belong to one burst.
const BURST_SECONDS: u64 = 30 * 60;

/// When disks failed, host by host.
#[derive(Debug, Clone, PartialEq)]
pub struct Trace {
    /// For each host its events, and for each event the seconds of its failures since the first of all.
    hosts: Vec<Vec<Vec<u64>>>,
}

impl Trace {
    /// Reads a CSV file with a row for each failure. It needs a column `time`, and may have one
    /// `host`. The error is a sentence that names the line.
    pub fn parse(text: &str) -> Result<Self, String> {
        let rows = table::rows(text)?;
        let times = times::seconds(&rows)?;
        let first = times.iter().copied().min().unwrap_or(0);
        let mut hosts = BTreeMap::<&str, Vec<u64>>::new();
        for (row, time) in rows.iter().zip(times) {
            hosts.entry(&row.host).or_default().push(time - first);
        }
        let events = |mut times: Vec<u64>| {
            times.sort_unstable();
            Vec::from_iter(times.chunk_by(|a, b| b - a <= BURST_SECONDS).map(<[u64]>::to_vec))
        };
        let mut hosts = Vec::from_iter(hosts.into_values().map(events));
        // A replay must not depend on how the hosts are spelt.
        hosts.sort_unstable();
        let trace = Self { hosts };
        match trace.events().count() {
            0 | 1 => Err("a trace needs at least two failures that are not in one burst".into()),
            _ => Ok(trace),
        }
    }

    fn events(&self) -> impl Iterator<Item = &Vec<u64>> {
        self.hosts.iter().flatten()
    }

    /// The number of failures.
    pub fn failures(&self) -> usize {
        self.events().map(Vec::len).sum()
    }

    /// The rates of bursts that fit it best.
    pub fn bursts(&self) -> Bursts {
        let events = self.events().count() as f64;
        let bursts = self.events().filter(|event| event.len() > 1).count() as f64;
        let followers = (self.failures() as f64 - events).max(1.0);
        let seconds: u64 = self.events().map(|event| event[event.len() - 1] - event[0]).sum();
        let growth = if bursts == 0.0 { 0.0 } else { 1.0 - bursts / followers };
        Bursts::new(bursts / events, growth, Duration::from_secs_f64(seconds as f64 / followers))
    }

    /// The times of all failures, for one pass of the given length.
    ///
    /// Each host's record is stretched to that length and begins at a random point, so that hosts
    /// don't pass for one machine. The gaps within a burst stay as they were.
    pub(super) fn replay(&self, length: Duration, rng: &mut ChaCha8Rng) -> Vec<Duration> {
        let (last, events) = (self.events().map(|event| event[0]).max(), self.events().count());
        // One mean gap more keeps the last event from falling on the first.
        let span = last.unwrap_or(0).max(1) as f64 * events as f64 / (events - 1) as f64;
        let mut times = Vec::new();
        for host in &self.hosts {
            let shift: f64 = rng.random();
            for event in host {
                let start = length.mul_f64((event[0] as f64 / span + shift).fract());
                times.extend(event.iter().map(|time| start + Duration::from_secs(time - event[0])));
            }
        }
        times
    }
}
