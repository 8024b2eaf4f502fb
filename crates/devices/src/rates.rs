//! How often drives fail, by what they report.
//!
//! The rates are from Backblaze's charts of 2014, as the Scrutiny project tabulates them. They also
//! count drives that were pulled because of these values, so they err high. Where a chart dips as the
//! count grows, the earlier and higher rate is kept.

/// From each count upwards, the failures in a drive-year.
pub type Table = &'static [(u64, f64)];

/// Sectors that it has moved. Up to four, the rate is within a tenth of that of drives with none.
pub const REALLOCATED: Table =
    &[(5, 0.075), (17, 0.24), (71, 0.36), (261, 0.57), (1101, 1.5), (4501, 2.0)];
/// Reads that the drive could not correct.
pub const UNCORRECTABLE: Table = &[(1, 0.34), (4, 0.5), (12, 0.53), (21, 0.84), (36, 1.5)];
/// Sectors that it can't read, and will move at their next write.
pub const PENDING: Table = &[(1, 0.34), (3, 0.68), (17, 0.96), (41, 1.65), (101, 2.5)];
/// Sectors that a self-test could not read. Above two the chart has no order, so its highest rate stands for all.
pub const OFFLINE_UNCORRECTABLE: Table = &[(1, 0.81), (3, 2.64)];

/// No rate is published for a drive that says it is failing, so it gets the highest in the tables.
pub const ALARM: f64 = 2.64;
/// A drive should be replaced from this rate, which is about twenty times that of a sound one.
pub const AILING: f64 = 0.3;

/// `None` if the count is no sign of wear.
pub fn look_up(table: Table, count: u64) -> Option<f64> {
    table.iter().rfind(|&&(least, _)| count >= least).map(|&(_, rate)| rate)
}

/// The failures in a year of a disk that has lost this many blocks, if that is more than usual.
/// A block that was lost and written again is what a drive counts as a reallocated sector.
pub fn of_bad_blocks(blocks: u64) -> Option<f64> {
    look_up(REALLOCATED, blocks)
}
