//! How many extents are rebuilt at once. Repair goes by this, and so does the reliability model.

const MAX_REBUILDS: usize = 12;
/// A rebuild waits for its slowest disk, and then for its sync and its commit. So the rebuilds must ask
/// for each disk this many times over to keep most of them busy.
const OVERLAP: usize = 6;

/// On so many online disks, for a code of `k` data fragments.
pub(crate) fn rebuilds_at_once(disks: usize, k: usize) -> usize {
    (OVERLAP * disks / k.saturating_add(1)).clamp(2, MAX_REBUILDS)
}
