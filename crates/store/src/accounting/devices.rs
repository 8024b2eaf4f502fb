//! What is known of the devices under the disks: their SMART reports, and who shares them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Accounting;
use crate::api::{SmartStatus, SmartVerdict};
use crate::base::DiskId;
use crate::disk::Members;

const SMART_STALE_AFTER: Duration = Duration::from_hours(7 * 24);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Device<'a> {
    Physical(&'a str),
    /// This also finds those that share one whose devices are not known.
    Filesystem(u64),
}

/// The groups of online disks that have a device in common.
pub(super) fn shared(members: &Members) -> Vec<BTreeSet<DiskId>> {
    let mut users = BTreeMap::<Device, BTreeSet<DiskId>>::new();
    for disk in members.values().filter_map(|member| member.online()) {
        let Some(names) = disk.devices() else { continue };
        let physical = names.iter().map(|name| Device::Physical(name));
        for device in physical.chain([Device::Filesystem(disk.identity().device)]) {
            users.entry(device).or_default().insert(disk.id);
        }
    }
    let mut groups = BTreeSet::from_iter(users.into_values().filter(|disks| disks.len() > 1));
    let all = groups.clone();
    groups.retain(|group| !all.iter().any(|other| other != group && other.is_superset(group)));
    groups.into_iter().collect()
}

impl Accounting {
    /// A disk's latest report, and why that or an earlier one says that it should be replaced.
    pub(crate) fn smart(&self, disk: DiskId) -> Option<(SmartStatus, Option<String>)> {
        let row = self.catalog.state().smart.get(&disk)?.clone();
        let (verdict, findings) = match (&row.unknown, &row.reading) {
            (None, Some(reading)) => (reading.verdict, reading.findings.clone()),
            (cause, _) => (SmartVerdict::Unknown, Vec::from_iter(cause.clone())),
        };
        let age = (self.environment.unix_millis() / 1000).saturating_sub(row.taken_unix_seconds);
        let status = SmartStatus {
            verdict,
            findings,
            model: row.reading.as_ref().and_then(|reading| reading.model.clone()),
            serial: row.reading.as_ref().and_then(|reading| reading.serial.clone()),
            taken_unix_seconds: row.taken_unix_seconds,
            stale: age > SMART_STALE_AFTER.as_secs(),
        };
        Some((status, row.ailment().map(|sign| format!("SMART reports \"{sign}\""))))
    }
}
