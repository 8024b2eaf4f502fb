//! The settings of a disk that the list of disks has no place for. That list holds the others: its
//! domain and its capacity.

use crate::api::DiskOptions;
use crate::base::DiskId;
use crate::catalog::SettingsRow;

/// Gives a disk what is recorded of it, where its options say nothing.
pub(crate) fn recall(row: &SettingsRow, disk: DiskId, options: &mut DiskOptions) {
    options.inherit(&DiskOptions {
        mttf: row.get(&format!("disks.{disk}.mttf")),
        fast: row.get(&format!("disks.{disk}.fast")).unwrap_or(false),
        ..DiskOptions::new("")
    });
}

pub(crate) fn note_disk(row: &mut SettingsRow, disk: DiskId, options: &DiskOptions) {
    row.set(format!("disks.{disk}.mttf"), options.mttf.as_ref());
    row.set(format!("disks.{disk}.fast"), options.fast.then_some(&true));
}

pub(crate) fn forget_disk(row: &mut SettingsRow, disk: DiskId) {
    row.remove_all(&format!("disks.{disk}."));
}
