//! Byte counts by purpose. A meter goes down to the disk with each read and write, so the counts
//! are what the disks really moved.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;

use super::level::Level;
use crate::api::{RepairTraffic, Traffic};

#[derive(Clone, Default)]
pub(crate) struct Meter(Arc<Counts>);

#[derive(Default)]
struct Counts {
    read: AtomicU64,
    written: AtomicU64,
    /// The parts of those that were on other hosts.
    read_remotely: AtomicU64,
    written_remotely: AtomicU64,
}

impl Meter {
    pub(crate) fn add_read(&self, bytes: u64, is_remote: bool) {
        self.0.read.fetch_add(bytes, Relaxed);
        if is_remote {
            self.0.read_remotely.fetch_add(bytes, Relaxed);
        }
    }

    pub(crate) fn add_written(&self, bytes: u64, is_remote: bool) {
        self.0.written.fetch_add(bytes, Relaxed);
        if is_remote {
            self.0.written_remotely.fetch_add(bytes, Relaxed);
        }
    }

    pub(crate) fn read(&self) -> u64 {
        self.0.read.load(Relaxed)
    }

    pub(crate) fn written(&self) -> u64 {
        self.0.written.load(Relaxed)
    }
}

/// Why a fragment is rebuilt.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum RepairCause {
    DiskLost,
    Corruption,
    DegradedWrite,
}

impl RepairCause {
    const ALL: [Self; 3] = [Self::DiskLost, Self::Corruption, Self::DegradedWrite];

    fn as_str(self) -> &'static str {
        match self {
            Self::DiskLost => "disk_lost",
            Self::Corruption => "corruption",
            Self::DegradedWrite => "degraded_write",
        }
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RepairKind {
    pub(crate) class: String,
    pub(crate) code: String,
    pub(crate) cause: RepairCause,
}

impl RepairKind {
    /// The repair of any level counts as its class's.
    fn by_class(&self) -> Self {
        Self { class: Level::split(&self.class).0.into(), ..self.clone() }
    }
}

/// One extent's rebuild.
#[derive(Clone, Copy)]
pub(crate) struct Rebuilt {
    pub(crate) bytes: u64,
    pub(crate) most_bytes_on_one_disk: u64,
    pub(crate) time: Duration,
}

#[derive(Default)]
struct RepairCounts {
    meter: Meter,
    predicted_read_bytes: u64,
    finished_bytes: u64,
    time: Duration,
}

#[derive(Default)]
pub(crate) struct Meters {
    pub(crate) client: Meter,
    pub(crate) degraded_read: Meter,
    pub(crate) scrub: Meter,
    pub(crate) compaction: Meter,
    pub(crate) rebalance: Meter,
    pub(crate) destage: Meter,
    pub(crate) promotion: Meter,
    pub(crate) recoding: Meter,
    pub(crate) journal: Meter,
    pub(crate) journal_copy: Meter,
    pub(crate) probe: Meter,
    repair: Mutex<BTreeMap<RepairKind, RepairCounts>>,
}

impl Meters {
    pub(crate) fn repair(&self, kind: &RepairKind) -> Meter {
        self.repair.lock().entry(kind.by_class()).or_default().meter.clone()
    }

    pub(crate) fn repair_finished(
        &self,
        kind: &RepairKind,
        rebuilt: Rebuilt,
        predicted_bytes: u64,
    ) {
        let mut repair = self.repair.lock();
        let counts = repair.entry(kind.by_class()).or_default();
        counts.predicted_read_bytes += predicted_bytes;
        counts.finished_bytes += rebuilt.bytes;
        counts.time += rebuilt.time;
    }

    /// Lists the counts of a class and code at zero, so that their first rise shows as a rate.
    pub(crate) fn declare(&self, class: &str, code: &str) {
        for cause in RepairCause::ALL {
            self.repair(&RepairKind { class: class.into(), code: code.into(), cause });
        }
    }

    pub(crate) fn repair_report(&self) -> Vec<RepairTraffic> {
        let report = |(kind, counts): (&RepairKind, &RepairCounts)| RepairTraffic {
            class: kind.class.clone(),
            code: kind.code.clone(),
            cause: kind.cause.as_str().into(),
            read_bytes: counts.meter.read(),
            written_bytes: counts.meter.written(),
            predicted_read_bytes: counts.predicted_read_bytes,
            finished_bytes: counts.finished_bytes,
            seconds: counts.time.as_secs_f64(),
        };
        self.repair.lock().iter().map(report).collect()
    }

    fn others(&self) -> impl Iterator<Item = (&'static str, &Meter)> {
        [
            ("client", &self.client),
            ("degraded_read", &self.degraded_read),
            ("scrub", &self.scrub),
            ("compaction", &self.compaction),
            ("rebalance", &self.rebalance),
            ("destage", &self.destage),
            ("promotion", &self.promotion),
            ("recoding", &self.recoding),
            ("journal", &self.journal),
            ("journal_copy", &self.journal_copy),
            ("probe", &self.probe),
        ]
        .into_iter()
    }

    pub(crate) fn other_report(&self) -> Vec<Traffic> {
        self.others()
            .map(|(purpose, meter)| Traffic {
                purpose: purpose.into(),
                read_bytes: meter.read(),
                written_bytes: meter.written(),
            })
            .collect()
    }

    pub(crate) fn cross_host_report(&self) -> Vec<Traffic> {
        let sum = |purpose: &str, meters: &[&Meter]| Traffic {
            purpose: purpose.into(),
            read_bytes: meters.iter().map(|meter| meter.0.read_remotely.load(Relaxed)).sum(),
            written_bytes: meters.iter().map(|meter| meter.0.written_remotely.load(Relaxed)).sum(),
        };
        let repair =
            sum("repair", &Vec::from_iter(self.repair.lock().values().map(|counts| &counts.meter)));
        self.others().map(|(purpose, meter)| sum(purpose, &[meter])).chain([repair]).collect()
    }
}
