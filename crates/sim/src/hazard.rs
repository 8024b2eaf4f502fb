//! The kinds of accident that only some runs have.
//!
//! With all of them in every run, each would be rare and would hide the others.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hazard {
    /// Drives and indexes are restored from an image, or come from a fork or another pool.
    Copies,
    /// Drives fail reads, or rot, for good.
    Flaws,
    /// Some filesystems fill up, or file descriptors run out.
    Shortages,
    /// The process is paused, and the calendar steps.
    Time,
    LostConfiguration,
    /// A bit flips before its block's checksum is computed.
    Miscoding,
    /// The pool is created in format 1, and may be upgraded at any point.
    OldFormat,
    /// The pool is encrypted and its key rotated, and a second bucket has versions and locks.
    Protection,
}

/// Each kind, its name in a run's description, and the share of runs that have it.
const HAZARDS: &[(Hazard, &str, f64)] = &[
    (Hazard::Copies, "copies", 0.35),
    (Hazard::Flaws, "flaws", 0.25),
    (Hazard::Shortages, "shortages", 0.25),
    (Hazard::Time, "time", 0.25),
    (Hazard::LostConfiguration, "lost configuration", 0.2),
    (Hazard::Miscoding, "miscoding", 0.3),
    (Hazard::OldFormat, "format 1", 0.3),
    (Hazard::Protection, "protection", 0.5),
];

pub(crate) fn draw(rng: &mut ChaCha8Rng, is_small: bool) -> Vec<(Hazard, &'static str)> {
    let drawn = HAZARDS.iter().filter(|(.., share)| rng.random_bool(*share));
    let mut drawn = Vec::from_iter(drawn.map(|&(hazard, name, _)| (hazard, name)));
    // Format 1 has no versions, and a small pool no room for them.
    if is_small || drawn.iter().any(|(hazard, _)| *hazard == Hazard::OldFormat) {
        drawn.retain(|(hazard, _)| *hazard != Hazard::Protection);
    }
    drawn
}
