//! The pools that are tried.

use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use stripewise_store::{ClassOptions, DEFAULT_CLASS, DiskOptions, Options};

/// Codes, disks, and the lost disks that the weakest class must survive. The last is written down
/// here and not asked of the store, whose answer is among the things being tested.
const POOLS: &[(&[&str], usize, usize)] = &[
    (&["mirror:2"], 3, 1),
    (&["mirror:3"], 3, 2),
    (&["mirror:3"], 5, 2),
    (&["rs:2+2"], 5, 2),
    (&["rs:3+1"], 5, 1),
    (&["rs:4+2"], 6, 2),
    (&["rs:4+2"], 7, 2),
    (&["rs:4+2", "mirror:3"], 8, 2),
    (&["rs:5+3"], 9, 3),
    (&["rs:8+4"], 6, 2),
    (&["lrc:4+2+2"], 9, 3),
    (&["lrc:12+2+2"], 8, 2),
    (&["hlrc:2+1/2+1"], 10, 3),
    (&["ldpc:40+20"], 12, 2),
    (&["piggyback:4+2"], 7, 2),
    (&["xorbas:10+4+2"], 17, 4),
];

pub(crate) struct Setup {
    pub(crate) options: Options,
    pub(crate) classes: Vec<String>,
    pub(crate) tolerance: usize,
    pub(crate) journal_segment_bytes: u64,
    /// Whether the durability figures follow every change. That costs ten times as much as all the
    /// rest, so most runs work them out only at each boot, and roughly.
    pub(crate) live_model: bool,
    /// Whether the default class is switched to a mirror and back between boots.
    pub(crate) changes_code: bool,
    pub(crate) description: String,
}

pub(crate) fn path(number: usize) -> PathBuf {
    format!("/disk{number}").into()
}

impl Setup {
    pub(crate) fn new(rng: &mut ChaCha8Rng) -> Self {
        let &(codes, disks, tolerance) = POOLS.choose(rng).expect("there are pools");
        let mut setup = Self::of(codes, disks, tolerance, rng);
        if rng.random_bool(0.6) {
            setup.add_moves(rng);
        }
        setup
    }

    pub(crate) fn of(codes: &[&str], disks: usize, tolerance: usize, rng: &mut ChaCha8Rng) -> Self {
        let mut options = Options::new((0..disks).map(|number| DiskOptions::new(path(number))));
        let classes: Vec<String> =
            [DEFAULT_CLASS, "OTHER"].into_iter().take(codes.len()).map(Into::into).collect();
        for (class, code) in classes.iter().zip(codes) {
            options.classes.insert(
                class.clone(),
                ClassOptions::new(code.parse().expect("these names are valid")),
            );
        }
        options.repair_grace = Duration::from_secs([0, 2, 900][rng.random_range(0..3)]);
        options.scrub_interval = Duration::from_secs([0, 7][rng.random_range(0..2)]);
        options.extent_size = ByteSize::kib([16, 64, 400][rng.random_range(0..3)]);
        options.disk_timeout = Duration::from_secs(2);
        // This also makes the larger pools keep to groups of disks.
        options.reliability.unreadable_bit_rate = (disks >= 8).then_some(0.0);
        let live_model = rng.random_ratio(1, 16);
        let journal_segment_bytes = [1 << 10, 8 << 10, 4 << 20][rng.random_range(0..3)];
        let description = format!("{} on {disks} disks", codes.join(" and "));
        Self {
            options,
            classes,
            tolerance,
            journal_segment_bytes,
            live_model,
            changes_code: false,
            description,
        }
    }
}
