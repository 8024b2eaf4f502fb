//! The pools that are tried.

use std::path::{Path, PathBuf};
use std::time::Duration;

use bytesize::ByteSize;
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use stripewise_codes::Code;
use stripewise_store::{ClassOptions, DEFAULT_CLASS, DiskOptions, Options};

use crate::hazard::{self, Hazard};
use crate::machine::Size;

/// Codes, disks, and the lost disks that the weakest class must survive. The last is written down
/// here and not asked of the store, whose answer is among the things being tested.
const POOLS: &[(&[&str], usize, usize)] = &[
    (&["mirror:2"], 3, 1),
    (&["mirror:3"], 3, 2),
    (&["mirror:3"], 5, 2),
    (&["rs:2+1"], 6, 1),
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

/// Pools that survive the loss of a failure domain, and how many domains each has.
const POOLS_WITH_DOMAINS: &[(&str, usize, usize, usize)] = &[
    ("rs:4+2", 9, 2, 3),
    ("rs:4+2", 9, 2, 3),
    ("rs:4+2", 6, 2, 3),
    ("rs:2+1", 6, 1, 3),
    ("mirror:3", 6, 2, 3),
    ("rs:5+3", 9, 3, 3),
    ("lrc:4+2+2", 12, 3, 4),
];

/// Pools that get drives small enough to fill. Each can rebuild one drive onto the others.
const SMALL_POOLS: &[(&str, usize, usize)] =
    &[("rs:4+2", 8, 2), ("rs:4+2", 7, 2), ("rs:2+2", 5, 2), ("rs:3+1", 5, 1), ("mirror:2", 4, 1)];

pub(crate) struct Setup {
    pub(crate) options: Options,
    pub(crate) classes: Vec<String>,
    pub(crate) tolerance: usize,
    pub(crate) journal_segment_bytes: u64,
    pub(crate) max_logged_bytes: u64,
    /// Some runs stream the largest objects, and the others pack them.
    pub(crate) max_packed_bytes: usize,
    /// Whether the durability figures follow every change. That costs ten times as much as all the
    /// rest, and more in a large pool, so most runs work them out only at each boot, and roughly.
    pub(crate) live_model: bool,
    /// Whether the default class is switched to a mirror and back between boots.
    pub(crate) changes_code: bool,
    pub(crate) has_moves: bool,
    pub(crate) drive_size: Size,
    hazards: Vec<Hazard>,
    pub(crate) description: String,
}

pub(crate) fn path(number: usize) -> PathBuf {
    format!("/disk{number}").into()
}

impl Setup {
    pub(crate) fn new(rng: &mut ChaCha8Rng) -> Self {
        let mut setup = match rng.random_range(0..30) {
            0 => Self::small(rng),
            1..6 => Self::with_domains(rng),
            _ => {
                let &(codes, disks, tolerance) = POOLS.choose(rng).expect("there are pools");
                Self::of(codes, disks, tolerance, rng)
            }
        };
        if !setup.is_small() && rng.random_bool(0.6) {
            setup.add_moves(rng);
        }
        let names: Vec<_>;
        (setup.hazards, names) = hazard::draw(rng, setup.is_small()).into_iter().unzip();
        setup.description += &format!(" [{}]", names.join(", "));
        if setup.has(Hazard::LostConfiguration) {
            setup.add_settings_to_lose();
        }
        setup
    }

    fn small(rng: &mut ChaCha8Rng) -> Self {
        let &(code, disks, tolerance) = SMALL_POOLS.choose(rng).expect("there are pools");
        let mut setup = Self::of(&[code], disks, tolerance, rng);
        let room_bytes = Some(rng.random_range(250_000..750_000));
        setup.drive_size = Size { total_bytes: 1 << 20, room_bytes };
        (setup.journal_segment_bytes, setup.live_model) = (8 << 10, false);
        setup.description += ", small";
        setup
    }

    fn with_domains(rng: &mut ChaCha8Rng) -> Self {
        let &(code, disks, tolerance, domains) =
            POOLS_WITH_DOMAINS.choose(rng).expect("there are pools");
        let mut setup = Self::of(&[code], disks, tolerance, rng);
        for (number, disk) in setup.options.disks.iter_mut().enumerate() {
            disk.domain = Some(format!("shelf{}", number % domains));
        }
        setup.description += &format!(" in {domains} domains");
        setup
    }

    pub(crate) fn has(&self, hazard: Hazard) -> bool {
        self.hazards.contains(&hazard)
    }

    pub(crate) fn has_domains(&self) -> bool {
        self.options.disks[0].domain.is_some()
    }

    pub(crate) fn is_small(&self) -> bool {
        self.drive_size.room_bytes.is_some()
    }

    pub(crate) fn data_fragments(&self) -> usize {
        Code::new(&self.options.classes[DEFAULT_CLASS].code).expect("these names are valid").k()
    }

    /// Whether the first configuration lists the path.
    pub(crate) fn lists(&self, path: &Path) -> bool {
        self.options.disks.iter().any(|disk| disk.path == path)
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
        let live_model = rng.random_ratio(1, if disks < 10 { 16 } else { 100 });
        let journal_segment_bytes = [1 << 10, 8 << 10, 4 << 20][rng.random_range(0..3)];
        let description = format!("{} on {disks} disks", codes.join(" and "));
        Self {
            options,
            classes,
            tolerance,
            journal_segment_bytes,
            max_logged_bytes: *[0, 4 << 10, 64 << 10, 1 << 20]
                .choose(rng)
                .expect("there are limits"),
            max_packed_bytes: *[64 << 10, 1 << 20].choose(rng).expect("there are limits"),
            live_model,
            changes_code: false,
            has_moves: false,
            drive_size: Size::AMPLE,
            hazards: Vec::new(),
            description,
        }
    }
}
