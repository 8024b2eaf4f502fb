//! The model's inputs, each with where it came from.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use stripewise_codes::Code;
use stripewise_model::papers::tavory::Device;
use stripewise_model::{Bursts, Fleet, Inputs, Stages};

use super::history::HistoryRow;
use super::{Accounting, DAY, YEAR, hosts, speed};
use crate::api::{DiskOptions, Input, ModelInputs, Options, ReliabilityOptions, Source};
use crate::base::{CodeId, DiskId};
use crate::catalog::Stored;
use crate::disk::{Member, Members, PROBE_PERIOD, Role};
use crate::placement::{Claim, Patterns, Shape, capacity};

/// The prior counts as this many deaths seen, in the service that it would take to see them.
const PRIOR_DEATHS: f64 = 1.0;
/// Until the history has this share of the prior's weight, the estimate is reported as assumed.
const NOTABLE_HISTORY: f64 = 0.1;
/// The rate that makers state for their better hard disks. It is taken to hold for blocks that are
/// checked this often, and bad sectors to pile up steadily on those that are not.
const UNREADABLE_BIT_RATE: f64 = 1e-15;
pub(super) const USUAL_SCRUB_PERIOD: Duration = DAY.saturating_mul(14);
const REPLACEMENT_WAIT: Duration = DAY.saturating_mul(3);
/// More spares make no visible difference. Each one under a code's width takes a pattern search.
const MAX_SPARES: usize = 8;
/// Up to that many are also checked against the real placements.
const MAX_SEARCHED_SPARES: usize = 2;

pub(super) fn input(value: f64, source: Source) -> Input {
    Input { value, source }
}

fn set_or(set: Option<Duration>, otherwise: Input) -> Input {
    set.map_or(otherwise, |time| input(time.as_secs_f64(), Source::Set))
}

fn duration(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
}

/// What is known of a pool, real or planned, beside its options.
#[derive(Clone)]
pub(super) struct Facts {
    pub(super) history: HistoryRow,
    /// `None` in a cluster, which has no journal.
    pub(super) votes: Option<Votes>,
    pub(super) disks: usize,
    pub(super) fullest_bytes: u64,
    pub(super) stored_bytes: u64,
    pub(super) speed: Input,
    /// `None` until it has been measured.
    pub(super) write_overlap: Option<f64>,
    pub(super) spare_disks: usize,
    /// In a cluster that is short of hosts, the most that any number of disks counts for.
    pub(super) max_spare_disks: Option<usize>,
    /// Since a scrub last finished or, before the first, started.
    pub(super) unscrubbed: Duration,
}

/// The disks that have a vote on the journal, and how many of them are online.
#[derive(Clone, Copy)]
pub(super) struct Votes {
    pub(super) voters: usize,
    pub(super) online: usize,
}

impl Facts {
    pub(super) fn of(accounting: &Accounting, members: &Members, stored: &[Stored]) -> Self {
        let bytes = members.values().map(|member| {
            accounting.placer.room(member).used_bytes + accounting.backend.bytes_on(member.id)
        });
        let bytes: Vec<u64> = bytes.collect();
        let fullest_bytes = bytes.iter().copied().max().unwrap_or(0);
        let write_overlap = accounting.catalog.state().overlap.share();
        let (scrub, codes, mut needs): (_, _, BTreeSet<_>) = {
            let state = accounting.catalog.state();
            let classes = state.classes.values().filter(|_| stored.is_empty());
            let needs = classes.map(|class| (class.row.code, class.row.tolerance));
            (state.scrub.clone(), state.codes.clone(), needs.collect())
        };
        needs.extend(
            stored.iter().map(|stored| (stored.extent.row.code, stored.extent.row.tolerance)),
        );
        let needs: Vec<_> =
            needs.into_iter().map(|(id, tolerance)| (id, &codes[&id], tolerance)).collect();
        let spare = accounting.placer.free_space(Claim::Upkeep);
        let free = spare.iter().map(|disk| disk.free_bytes).collect();
        let mut fullest: Vec<DiskId> = spare.iter().map(|disk| disk.id).collect();
        fullest
            .sort_by_cached_key(|&disk| std::cmp::Reverse(accounting.catalog.state().placed(disk)));
        let by_sums = spare_disks(&accounting.placer.patterns, &needs, free, fullest_bytes);
        let is_stuck = |&dead: &usize| {
            !capacity::can_rebuild(&accounting.placer.patterns, stored, &spare, &fullest[..=dead])
        };
        let spare_disks = (0..by_sums.min(MAX_SEARCHED_SPARES)).find(is_stuck).unwrap_or(by_sums);
        let width = needs.iter().map(|(_, code, _)| code.n()).max().unwrap_or(1);
        let disks = spare.iter().map(|disk| (disk.domain.as_deref(), disk.free_bytes));
        let setting = speed::Setting::new(disks, width, spare_disks > 0);
        let scrubbed =
            Some(scrub.finished_millis.unwrap_or(scrub.started_millis)).filter(|&at| at > 0);
        let unscrubbed =
            scrubbed.map_or(0, |at| accounting.clock.now().age_millis.saturating_sub(at));
        Self {
            history: HistoryRow::now(accounting, members),
            votes: accounting.backend.journal().map(|_| Votes {
                voters: members.values().filter(|member| member.role() != Role::Retired).count(),
                online: members.values().filter(|member| member.online().is_some()).count(),
            }),
            disks: spare.len(),
            fullest_bytes,
            stored_bytes: bytes.iter().sum(),
            speed: speed::of(accounting, stored, setting),
            write_overlap,
            spare_disks,
            max_spare_disks: hosts::max_spare_disks(accounting, &spare),
            unscrubbed: Duration::from_millis(unscrubbed),
        }
    }

    /// The inputs as they are reported, and as the model takes them.
    pub(super) fn inputs(&self, options: &Options) -> (ModelInputs, Inputs) {
        let set = &options.reliability;
        let prior = prior_mttf(options);
        let disk_mttf_seconds = set_or(set.disk_mttf, self.estimated_mttf(options, prior.value));
        let replacement_seconds =
            set_or(set.replacement_wait, input(REPLACEMENT_WAIT.as_secs_f64(), Source::Assumed));
        // Repair needs the journal, and the journal a majority.
        let stalls_at =
            self.votes.map(|votes| votes.online.saturating_sub(votes.voters / 2).max(1));
        let domain_mttf = match (set.domain_mttf, &options.cluster) {
            (None, None) => None,
            (set, _) => Some(set_or(set, input(assumed_mttf_seconds(), Source::Assumed))),
        };

        let mut stages = Stages::default();
        // A host's disks count as lost only once its lease has run out.
        let lease = options.cluster.as_ref().map_or(Duration::ZERO, |cluster| cluster.lease);
        stages.detection = PROBE_PERIOD + options.disk_timeout + lease;
        stages.grace = options.repair_grace;
        stages.replacement = duration(replacement_seconds.value);
        stages.rebuild = duration(self.fullest_bytes as f64 / self.speed.value);
        stages.spare_disks = self
            .spare_disks
            .min(stalls_at.map(|at| at - 1).or(self.max_spare_disks).unwrap_or(usize::MAX));
        (stages.stalls_at, stages.disks) = (stalls_at, Some(self.disks));
        stages.write_overlap = self.write_overlap.unwrap_or(0.0);

        let scrub_period = self.scrub_period_seconds(options);
        let unreadable_bit_rate =
            match (set.unreadable_bit_rate, scrub_period / USUAL_SCRUB_PERIOD.as_secs_f64()) {
                (Some(rate), _) => input(rate, Source::Set),
                (None, ..=1.0) => input(UNREADABLE_BIT_RATE, Source::Assumed),
                (None, times) => input(UNREADABLE_BIT_RATE * times, Source::Computed),
            };
        // One rebuilder serves the whole pool, so it is the device that has to keep up.
        let rebuilder = Device {
            bytes: self.stored_bytes as f64,
            bytes_per_second: self.speed.value,
            mttf: duration(disk_mttf_seconds.value / mean_relative_rate(options, prior.value))
                .max(Duration::from_nanos(1)),
        };
        let computed = |time: Duration| input(time.as_secs_f64(), Source::Computed);
        let bursts = bursts(options);
        let burst = |is_set: bool, value| {
            Some(input(value, if is_set { Source::Set } else { Source::Field }))
        };
        let repair_time_seconds = set_or(set.repair_time, computed(stages.total()));
        let scrub_period_seconds = input(scrub_period, Source::Computed);
        let overlap_source = self.write_overlap.map_or(Source::Assumed, |_| Source::Measured);
        let reported = ModelInputs {
            disk_mttf_seconds,
            prior_disk_mttf_seconds: prior,
            disk_service_seconds: input(self.history.service_seconds as f64, Source::Measured),
            disk_deaths: input(self.history.deaths() as f64, Source::Measured),
            domain_mttf_seconds: domain_mttf,
            repair_time_seconds,
            detection_seconds: computed(stages.detection),
            grace_seconds: input(stages.grace.as_secs_f64(), Source::Set),
            rebuild_bytes: input(self.fullest_bytes as f64, Source::Measured),
            repair_bytes_per_second: self.speed,
            replacement_wait_seconds: if stages.spare_disks == 0 {
                replacement_seconds
            } else {
                computed(Duration::ZERO)
            },
            spare_disks: input(stages.spare_disks as f64, Source::Computed),
            replacement_seconds,
            repair_load: input(rebuilder.recovery_load(1.0), Source::Computed),
            unreadable_bit_rate,
            scrub_period_seconds,
            write_overlap: Some(input(stages.write_overlap, overlap_source)),
            burst_chance: burst(set.burst_chance.is_some(), bursts.chance),
            burst_growth: burst(set.burst_growth.is_some(), bursts.growth),
            burst_gap_seconds: burst(set.burst_gap.is_some(), bursts.gap.as_secs_f64()),
            full_repair_time_seconds: Some(repair_time_seconds),
            full_scrub_period_seconds: Some(scrub_period_seconds),
        };
        let mut inputs = Inputs::new(
            duration(disk_mttf_seconds.value),
            set.repair_time.unwrap_or(stages.total()),
        );
        inputs.unreadable_bit_rate = unreadable_bit_rate.value;
        inputs.bytes_per_disk = self.fullest_bytes;
        inputs.stages = set.repair_time.is_none().then_some(stages);
        inputs.domain_mttf = set.domain_mttf.or(domain_mttf.map(|mttf| duration(mttf.value)));
        (reported, inputs)
    }

    /// All disks' rates are their priors times one unknown factor, with a gamma prior of mean one.
    /// This is the mean of its posterior.
    fn estimated_mttf(&self, options: &Options, prior_seconds: f64) -> Input {
        let service = self.history.service_seconds as f64;
        let expected = service * mean_relative_rate(options, prior_seconds) / prior_seconds;
        let deaths = self.history.deaths() as f64;
        let is_notable = deaths.max(expected) >= NOTABLE_HISTORY * PRIOR_DEATHS;
        input(
            prior_seconds * (PRIOR_DEATHS + expected) / (PRIOR_DEATHS + deaths),
            if is_notable { Source::Computed } else { Source::Assumed },
        )
    }

    fn scrub_period_seconds(&self, options: &Options) -> f64 {
        let scheduled =
            if options.scrub_interval.is_zero() { YEAR } else { options.scrub_interval };
        let pass = match options.scrub_rate.as_u64() {
            0 => 0.0,
            rate => self.stored_bytes as f64 / rate as f64,
        };
        scheduled.max(self.unscrubbed).as_secs_f64().max(pass)
    }
}

pub(super) fn bursts(options: &Options) -> Bursts {
    let (set, field) = (&options.reliability, Bursts::FIELD);
    Bursts::new(
        set.burst_chance.unwrap_or(field.chance),
        set.burst_growth.unwrap_or(field.growth),
        set.burst_gap.unwrap_or(field.gap),
    )
}

fn assumed_mttf_seconds() -> f64 {
    YEAR.as_secs_f64() / ReliabilityOptions::PRIOR_FAILURES_A_YEAR
}

fn prior_mttf(options: &Options) -> Input {
    set_or(options.reliability.disk_mttf, input(assumed_mttf_seconds(), Source::Assumed))
}

fn relative_rate(own: Option<Duration>, prior_seconds: f64) -> f64 {
    own.map_or(1.0, |mttf| prior_seconds / mttf.as_secs_f64())
}

fn mean_relative_rate(options: &Options, prior_seconds: f64) -> f64 {
    let rates = options.disks.iter().map(|disk| relative_rate(disk.mttf, prior_seconds));
    rates.sum::<f64>() / options.disks.len() as f64
}

/// A disk that has been absent since the start has only what was recorded for it.
fn own_mttf(options: &Options, disk: &DiskOptions) -> Option<Duration> {
    disk.mttf.or_else(|| options.disks.iter().find(|listed| listed.path == disk.path)?.mttf)
}

/// A disk's options, with its own mean life shortened to what its `wear` says.
pub(super) fn worn(
    options: &Options,
    member: &Member,
    wear: &BTreeMap<DiskId, f64>,
) -> DiskOptions {
    let by_wear = wear.get(&member.id).map(|times| duration(prior_mttf(options).value / times));
    let mttf = own_mttf(options, &member.options).into_iter().chain(by_wear).min();
    DiskOptions { mttf, ..member.options.clone() }
}

/// The mean life of one disk.
pub(super) fn disk_mttf(options: &Options, disk: &DiskOptions, inputs: &ModelInputs) -> Input {
    let (usual, own) = (inputs.disk_mttf_seconds, own_mttf(options, disk));
    let source =
        if own.is_some() && usual.source == Source::Assumed { Source::Set } else { usual.source };
    input(usual.value / relative_rate(own, inputs.prior_disk_mttf_seconds.value), source)
}

/// The disks in the model's terms, and the names of the domains by their numbers there.
pub(super) fn fleet<'a>(
    options: &Options,
    disks: impl Iterator<Item = (DiskId, &'a DiskOptions)>,
) -> (Fleet, Vec<String>) {
    let (mut fleet, mut domains) = (Fleet::default(), BTreeMap::<&str, Vec<usize>>::new());
    for (id, disk) in disks {
        if let own @ Some(_) = own_mttf(options, disk) {
            fleet.set_relative_rate(id.0 as usize, relative_rate(own, prior_mttf(options).value));
        }
        if let Some(domain) = &disk.domain {
            domains.entry(domain).or_default().push(id.0 as usize);
        }
    }
    for (number, disks) in domains.values().enumerate() {
        disks.iter().for_each(|&disk| fleet.set_domain(disk, number));
    }
    (fleet, domains.into_keys().map(Into::into).collect())
}

/// How many disks, whichever they are, could have their fragments rebuilt on the others. `needs`
/// are the codes in use, each with the tolerance that it is placed for.
pub(super) fn spare_disks(
    patterns: &Patterns,
    needs: &[(CodeId, &Code, usize)],
    mut free_bytes: Vec<u64>,
    fullest_bytes: u64,
) -> usize {
    free_bytes.sort_unstable();
    let has_room = |&dead: &usize| {
        let left = &free_bytes[..free_bytes.len() - dead];
        let lost_bytes = fullest_bytes.saturating_mul(dead as u64);
        // A disk without room for its share is not counted, since it could not be the spare.
        let disks = left.iter().filter(|&&bytes| bytes >= lost_bytes / left.len() as u64).count();
        left.iter().fold(0_u64, |sum, &bytes| sum.saturating_add(bytes)) >= lost_bytes
            && needs.iter().all(|&(id, code, tolerance)| {
                disks >= code.n()
                    || dead <= MAX_SEARCHED_SPARES
                        && patterns.get(id, code, Shape { disks, tolerance }).is_some()
            })
    };
    (1..free_bytes.len()).take(MAX_SPARES).take_while(has_room).count()
}
