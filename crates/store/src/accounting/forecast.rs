//! The figures of a pool that does not exist yet, from the store's own placement and accounting.

use std::collections::BTreeSet;
use std::time::Duration;

use bytesize::ByteSize;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use stripewise_codes::Code;
use stripewise_model::{Basis, Exposure, Placement, Queue, Size};

use super::figures::durability;
use super::history::HistoryRow;
use super::inputs::{self, Facts, Votes, input};
use super::placements::fragment;
use super::speed::{Setting, Speed};
use crate::api::{self, DEFAULT_CLASS, Forecast, Options, Source};
use crate::base::{CodeId, DiskId, Result};
use crate::catalog::{Class, ClassRow};
use crate::placement::{Candidate, Draw, Patterns, capacity, choose, min_reserve, pattern};

/// The extents that are really placed. They stand for all of them, by the union bound.
const SAMPLED_EXTENTS: usize = 1000;

impl Options {
    /// How `code` would do on these disks, each of which needs a capacity. They are taken to read and
    /// write `disk_speed` a second with no time lost in seeks, and to be filled to the share `fill`.
    /// No disk is touched. A [`Chooser`](crate::Chooser) does the same for hard disks.
    ///
    /// It is `None` if the code would not survive the loss of one of them.
    pub fn forecast(
        &self,
        code: &Code,
        disk_speed: ByteSize,
        fill: f64,
    ) -> Result<Option<Forecast>, api::Error> {
        self.check_forecast(disk_speed, fill)?;
        let speed = Speed::Disk { bytes_per_second: disk_speed.0 as f64, seek: Duration::ZERO };
        let filled = Filled::new(self, code, fill, Draw::Scattered);
        Ok(filled.map(|filled| filled.forecast(self, &Outlook::new(speed))))
    }

    pub(super) fn check_forecast(&self, speed: ByteSize, fill: f64) -> Result<(), api::Error> {
        self.check().map_err(api::Error::Invalid)?;
        let is_known = self.disks.iter().all(|disk| disk.capacity.is_some());
        if is_known && speed.as_u64() > 0 && fill > 0.0 && fill <= 1.0 {
            return Ok(());
        }
        Err(api::Error::Invalid(
            "a forecast needs each disk's capacity, a speed, and a fill above 0 and up to 1".into(),
        ))
    }
}

/// What a forecast takes for granted, beside the options.
#[derive(Clone)]
pub(super) struct Outlook {
    pub(super) speed: Speed,
    pub(super) history: HistoryRow,
    pub(super) write_overlap: Option<f64>,
    pub(super) max_spare_disks: Option<usize>,
}

impl Outlook {
    /// For disks that have no past.
    pub(super) fn new(speed: Speed) -> Self {
        Self { speed, history: HistoryRow::default(), write_overlap: None, max_spare_disks: None }
    }
}

/// Disks that are filled with one code. Making one is the costly step, and its forecasts are then
/// cheap for any speed of repair or of scrubbing.
pub(super) struct Filled {
    exposure: Exposure,
    journal: Exposure,
    fatal_domains: Vec<String>,
    tolerance: usize,
    width: usize,
    spare_disks: usize,
    repair_reads: f64,
    /// By disk.
    used_bytes: Vec<u64>,
    live_bytes: u64,
    usable_bytes: u64,
}

impl Filled {
    /// `None` if the code would not survive the loss of one of the disks.
    pub(super) fn new(options: &Options, code: &Code, fill: f64, draw: Draw) -> Option<Self> {
        let capacities: Vec<u64> = options
            .disks
            .iter()
            .map(|disk| Some(disk.capacity?.as_u64()))
            .collect::<Option<_>>()?;
        let (id, disks) = (CodeId(0), options.disks.len());
        let tolerance = pattern::tolerance(code, disks);
        let row = ClassRow { code: id, tolerance, disks, picked: false };
        let (class, patterns) =
            (Class::new(DEFAULT_CLASS.into(), row, code.clone()), Patterns::default());
        let candidates: Vec<_> = (0..)
            .zip(options.disks.iter().zip(&capacities))
            .map(|(id, (disk, &free_bytes))| Candidate {
                id: DiskId(id),
                domain: disk.domain.clone(),
                free_bytes,
                capacity_bytes: free_bytes,
                fast: false,
            })
            .collect();
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        // A code that is wider than the pool is always dealt the same way.
        let sampled = if code.n() > disks { 1 } else { SAMPLED_EXTENTS };
        let placement: Option<Vec<_>> = (0..sampled)
            .map(|_| choose::full(&patterns, &class, &candidates, draw, &mut rng))
            .collect();
        let placement = placement.filter(|_| tolerance > 0)?;

        // The pool is as full as `fill` once its fullest disk is.
        let mut loads = vec![0_u64; disks];
        placement.iter().flatten().flatten().for_each(|disk| loads[disk.0 as usize] += 1);
        if code.n() <= disks {
            // Free space steers the store's choice, which evens out what a sample leaves uneven.
            even_out(&mut loads, &candidates);
        }
        let room = |(&load, &capacity): (&u64, &u64)| (capacity as f64 * fill / load as f64) as u64;
        let fragment_bytes = loads.iter().zip(&capacities).map(room).min().unwrap_or(0);
        let size =
            Size { fragment_bytes, live_bytes: fragment_bytes.saturating_mul(code.k() as u64) };
        let live_bytes = size.live_bytes.saturating_mul(sampled as u64);
        let place =
            |disks: &[Option<DiskId>]| disks.iter().map(|&disk| fragment(disk, true)).collect();
        let holders = choose::order(&candidates, &[], &mut rng).into_iter().take(tolerance + 1);
        let journal =
            Placement::copies(place(&holders.map(|disk| Some(disk.id)).collect::<Vec<_>>()));
        let mut placements = vec![journal.mended_apart()];
        placements.extend(
            placement.iter().map(|disks| Placement::coded(code.clone(), place(disks)).sized(size)),
        );

        let repair_reads = repair_reads(code, &placement[0]);
        let used: Vec<u64> = loads.iter().map(|load| load * fragment_bytes).collect();
        let fullest_bytes = used.iter().copied().max().unwrap_or(0);
        let free =
            capacities.iter().zip(&used).map(|(all, used)| all.saturating_sub(*used)).collect();
        let spare_disks =
            inputs::spare_disks(&patterns, &[(id, code, tolerance)], free, fullest_bytes);
        let (fleet, domains) = inputs::fleet(options, (0..).map(DiskId).zip(&options.disks));
        let (queue, members) = (Queue::of_sample(&placements), Vec::from_iter(0..placements.len()));
        let mut exposure =
            Exposure::of_fleet(&placements, &fleet, None).served_by(&queue, &members);
        // A sample of groups has met them all.
        if code.n() <= disks && draw == Draw::Scattered {
            exposure =
                exposure.multiplied(size.live_bytes as f64 / options.extent_size.as_u64() as f64);
        }
        let fatal_domains = exposure.fatal_domains(Basis::Repaired).into_iter();
        let for_clients = |disk: Candidate| Candidate {
            free_bytes: disk.free_bytes - min_reserve(disk.capacity_bytes),
            ..disk
        };
        let empty = candidates.into_iter().map(for_clients).collect();
        Some(Self {
            fatal_domains: fatal_domains.map(|number| domains[number].clone()).collect(),
            exposure,
            journal: Exposure::of_fleet(&placements[..1], &fleet, None),
            tolerance,
            spare_disks,
            repair_reads,
            used_bytes: used,
            live_bytes,
            width: code.n(),
            usable_bytes: capacity::free_bytes(&patterns, &class, empty, false),
        })
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        self.used_bytes.iter().fold(0, |sum, &bytes| sum.saturating_add(bytes))
    }

    /// `options` must have the disks that it was made with.
    pub(super) fn forecast(&self, options: &Options, outlook: &Outlook) -> Forecast {
        let (disks, speed) = (self.used_bytes.len(), outlook.speed);
        let free = options.disks.iter().zip(&self.used_bytes).map(|(disk, &used)| {
            (disk.domain.as_deref(), disk.capacity.map_or(0, |it| it.0.saturating_sub(used)))
        });
        let setting = Setting::new(free, self.width, self.spare_disks > 0);
        let facts = Facts {
            history: outlook.history.clone(),
            votes: options.cluster.is_none().then_some(Votes { voters: disks, online: disks }),
            disks,
            fullest_bytes: self.used_bytes.iter().copied().max().unwrap_or(0),
            stored_bytes: self.stored_bytes(),
            speed: input(
                speed.bytes_per_second(options, self.repair_reads, setting),
                Source::Computed,
            ),
            write_overlap: outlook.write_overlap,
            spare_disks: self.spare_disks,
            max_spare_disks: outlook.max_spare_disks,
            unscrubbed: Duration::ZERO,
        };
        let ((reported, inputs), bursts) = (facts.inputs(options), inputs::bursts(options));
        let journal_hours = self.journal.mttdl_hours(Basis::Repaired, &inputs);
        Forecast {
            promised_tolerance: self.tolerance,
            usable_bytes: self.usable_bytes,
            live_bytes: self.live_bytes,
            repair_reads: self.repair_reads,
            fatal_domains: self.fatal_domains.clone(),
            durability: durability(
                &self.exposure,
                &inputs,
                &bursts,
                self.live_bytes,
                journal_hours,
            ),
            inputs: reported,
        }
    }
}

/// Gives disks of one domain and size the mean of their loads.
fn even_out(loads: &mut [u64], disks: &[Candidate]) {
    let kinds: BTreeSet<_> = disks.iter().map(|disk| (&disk.domain, disk.free_bytes)).collect();
    for kind in kinds {
        let alike = disks.iter().filter(|disk| (&disk.domain, disk.free_bytes) == kind);
        let alike: Vec<usize> = alike.map(|disk| disk.id.0 as usize).collect();
        let mean = alike.iter().map(|&disk| loads[disk]).sum::<u64>().div_ceil(alike.len() as u64);
        alike.into_iter().for_each(|disk| loads[disk] = mean);
    }
}

/// Bytes read for each byte rebuilt, over the loss of each disk in turn.
fn repair_reads(code: &Code, placement: &[Option<DiskId>]) -> f64 {
    let (piecewise, pieces) = (code.piecewise(), code.pieces());
    let reads = BTreeSet::from_iter(placement).into_iter().map(|dead| {
        let lost: Vec<usize> =
            (0..piecewise.n()).filter(|piece| placement[piece / pieces] == *dead).collect();
        piecewise.plan(&lost, &lost).map_or(piecewise.n(), |plan| plan.reads().len())
    });
    reads.sum::<usize>() as f64 / piecewise.n() as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::DiskOptions;

    /// Run with `--nocapture` for the table in the docs.
    #[test]
    fn keeping_to_groups_lengthens_the_time_to_a_loss_by_dead_disks() {
        let code = Code::new(&"rs:4+2".parse().unwrap()).unwrap();
        let gains = [12, 24, 60].map(|disks| {
            let disk = |number| DiskOptions {
                capacity: Some(ByteSize::tb(8)),
                ..DiskOptions::new(format!("/d{number}"))
            };
            let mut options = Options::new((0..disks).map(disk));
            [None, Some(0.0)].map(|bit_rate| {
                options.reliability.unreadable_bit_rate = bit_rate;
                let [scattered, grouped] = [Draw::Scattered, Draw::Grouped].map(|draw| {
                    let speed = Speed::Rebuild { bytes_per_second: 30e6, reads: 4.0 };
                    let filled = Filled::new(&options, &code, 0.7, draw).unwrap();
                    let figures = filled.forecast(&options, &Outlook::new(speed)).durability;
                    figures.mttdl_repaired_seconds / crate::accounting::YEAR.as_secs_f64()
                });
                println!(
                    "{disks} disks, {bit_rate:?}: {scattered:.1e} years, {grouped:.1e} in groups"
                );
                grouped / scattered
            })
        });
        assert!(gains.iter().all(|&[_, by_disks_alone]| by_disks_alone > 1.4), "{gains:?}");
    }
}
