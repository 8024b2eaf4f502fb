//! Park and others, *LDPC Code Design for Distributed Storage: Balancing Repair Bandwidth,
//! Reliability, and Storage Overhead*.

use std::time::Duration;

use crate::Inputs;

/// The system of Table II.
const DISK_MTTF: Duration = Duration::from_hours(8760);
const TRIGGER_SECONDS: f64 = 900.0;
const DISK_BITS: f64 = 20e12 * 8.0;
/// The other 1,999 nodes each send at 1 Gbit/s.
const NETWORK_BITS_PER_SECOND: f64 = 1e9 * 1999.0;
const SYSTEM_BYTES: f64 = 40e15;
const FRAGMENT_BYTES: f64 = 256e6;

/// Formula (3): the mean reads of a repair by one check, from the number of fragments in each check.
pub fn repair_bandwidth(check_degrees: &[usize]) -> f64 {
    let reads = check_degrees.iter().map(|&degree| degree * degree.saturating_sub(1));
    reads.sum::<usize>() as f64 / check_degrees.iter().sum::<usize>().max(1) as f64
}

/// Table II's disks, and its repair time for a code that rebuilds a fragment from `repair_reads`.
pub fn table_inputs(repair_reads: f64) -> Inputs {
    let seconds = TRIGGER_SECONDS + DISK_BITS * repair_reads / NETWORK_BITS_PER_SECOND;
    Inputs::new(DISK_MTTF, Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

/// The stripes of `n` fragments in Table II's system. The paper divides a stripe's MTTDL by this.
pub fn table_stripes(n: usize) -> f64 {
    SYSTEM_BYTES / (n as f64 * FRAGMENT_BYTES)
}
