//! Runs the model on the pool's placements, redoing only what has changed since the last time.

use std::collections::BTreeMap;

use stripewise_model::{Basis, Bursts, Exposure, Fleet, Inputs, Queue};
use tokio::time::Instant;

use super::explain::Explainer;
use super::inputs::{self, Facts};
use super::placements::{Group, Layout};
use super::{Accounting, DAY, YEAR};
use crate::api::{
    Advice, DEFAULT_CLASS, Durability, Forecast, Input, LikeliestLoss, ModelInputs, Options, Source,
};
use crate::base::DiskId;
use crate::catalog::Stored;
use crate::disk::{Member, Members};
use crate::placement::rebuilds_at_once;

pub(crate) struct Figures {
    pub(crate) made: Instant,
    pub(crate) classes: BTreeMap<String, Durability>,
    pub(crate) whole: Durability,
    pub(crate) inputs: ModelInputs,
    pub(crate) likeliest_loss: Option<LikeliestLoss>,
    pub(crate) advice: Option<Advice>,
    pub(crate) warnings: Vec<String>,
    wear: BTreeMap<DiskId, f64>,
}

impl Figures {
    pub(super) fn of(
        accounting: &Accounting,
        members: &Members,
        stored: &[Stored],
        layout: &Layout,
    ) -> Self {
        let (options, wear) = (&accounting.settings, accounting.placer.wear());
        let facts = Facts::of(accounting, members, stored);
        let ((mut reported, inputs), bursts) = (facts.inputs(options), inputs::bursts(options));
        let fleet_with = |wear: &BTreeMap<DiskId, f64>| {
            let disks = Vec::from_iter(members.values().map(|it| inputs::worn(options, it, wear)));
            inputs::fleet(options, members.keys().copied().zip(&disks))
        };
        let narrowest = stored.iter().map(|it| it.extent.code.k()).min().unwrap_or(1);
        let at_once = rebuilds_at_once(facts.disks, narrowest);
        let (fleet, domains) = fleet_with(&wear);
        let queue = Queue::new(&layout.placements).rebuilding_at_once(at_once);
        let order = accounting.environment.samples_repair_order.then_some(&queue);

        let mut exposures = accounting.exposures.lock();
        let groups = layout.classes.values().chain([&layout.whole, &layout.journal]);
        exposures.update(layout, groups, fleet, order);
        let journal_hours = exposures.of(&layout.journal).mttdl_hours(Basis::Repaired, &inputs);
        let figures = |group: &Group| {
            durability(exposures.of(group), &inputs, &bursts, group.live_bytes, journal_hours)
        };
        let mut classes: BTreeMap<_, _> =
            layout.classes.iter().map(|(name, group)| (name.clone(), figures(group))).collect();
        let mut whole = figures(&layout.whole);
        let holds_data = |name: &String| layout.classes[name].live_bytes > 0;
        // Bounds and samples differ from group to group, but the pool is never safer than a part.
        let mut lost_bytes = 0.0;
        for (_, class) in classes.iter().filter(|(name, _)| holds_data(name)) {
            whole.mttdl_current_seconds =
                whole.mttdl_current_seconds.min(class.mttdl_current_seconds);
            whole.mttdl_repaired_seconds =
                whole.mttdl_repaired_seconds.min(class.mttdl_repaired_seconds);
            whole.loss_probability_24h = whole.loss_probability_24h.max(class.loss_probability_24h);
            whole.loss_probability_1y = whole.loss_probability_1y.max(class.loss_probability_1y);
            take_worse_when_full(&mut whole, class);
            lost_bytes += class.expected_bytes_lost_1y;
        }
        whole.expected_bytes_lost_1y = lost_bytes;

        for (name, Forecast { durability: full, inputs, .. }) in
            accounting.forecasts(members, &facts)
        {
            let Some(class) = classes.get_mut(&name) else { continue };
            take_worse_when_full(class, &full);
            if name == DEFAULT_CLASS || holds_data(&name) {
                if full.full_loss_probability_1y >= whole.full_loss_probability_1y {
                    reported.full_repair_time_seconds = inputs.full_repair_time_seconds;
                    reported.full_scrub_period_seconds = inputs.full_scrub_period_seconds;
                }
                take_worse_when_full(&mut whole, &full);
            }
        }

        let serving =
            wear.iter().filter(|(id, _)| members.get(id).is_some_and(Member::is_in_service));
        let most_worn = serving.max_by(|a, b| a.1.total_cmp(b.1)).map(|(&id, _)| id);
        let mut renewed = accounting.renewed_exposures.lock();
        if let Some(id) = most_worn {
            let mut others = wear.clone();
            others.remove(&id);
            renewed.update(layout, [&layout.whole].into_iter(), fleet_with(&others).0, order);
        }
        let explainer = Explainer {
            options,
            members,
            layout,
            facts: &facts,
            reported: &reported,
            inputs: &inputs,
            exposure: exposures.of(&layout.whole),
            domains: &domains,
            wear: &wear,
            renewed: most_worn.map(|id| (&members[&id], renewed.of(&layout.whole))),
        };
        Self {
            made: Instant::now(),
            likeliest_loss: explainer.likeliest_loss(&queue),
            advice: explainer.advice(whole.loss_probability_1y),
            warnings: explainer.warnings(),
            classes,
            whole,
            inputs: reported,
            wear,
        }
    }

    /// The mean life of one disk in these figures.
    pub(crate) fn disk_mttf(&self, options: &Options, member: &Member) -> Input {
        let mttf =
            inputs::disk_mttf(options, &inputs::worn(options, member, &self.wear), &self.inputs);
        if self.wear.contains_key(&member.id) {
            Input { source: Source::Computed, ..mttf }
        } else {
            mttf
        }
    }
}

fn take_worse_when_full(figures: &mut Durability, other: &Durability) {
    figures.full_loss_probability_1y =
        figures.full_loss_probability_1y.max(other.full_loss_probability_1y);
    figures.burst_loss_probability_1y =
        figures.burst_loss_probability_1y.max(other.burst_loss_probability_1y);
    figures.mttdl_burst_seconds = figures.mttdl_burst_seconds.min(other.mttdl_burst_seconds);
}

/// `journal_hours` is the MTTDL of the journal alone, whose loss takes all of the `live_bytes`.
/// The placements are taken to be as full as they will get.
pub(super) fn durability(
    exposure: &Exposure,
    inputs: &Inputs,
    bursts: &Bursts,
    live_bytes: u64,
    journal_hours: f64,
) -> Durability {
    let [current, repaired] =
        [Basis::Current, Basis::Repaired].map(|basis| exposure.mttdl_hours(basis, inputs));
    let (in_a_year, live_bytes) = (exposure.loss_probability(YEAR, inputs), live_bytes as f64);
    let losses_a_year =
        |hours: f64| YEAR.as_secs_f64() / 3600.0 / hours.max(f64::MIN_POSITIVE.sqrt());
    let lost_bytes = losses_a_year(repaired).max(in_a_year) * exposure.bytes_per_loss(inputs)
        + losses_a_year(journal_hours) * live_bytes;
    // Bursts make lone deaths rarer, which for a code that dies of few disks could pass for a gain.
    let burst_hours = exposure.mttdl_hours_with_bursts(inputs, bursts).min(repaired);
    let chance_a_year = |hours: f64| -(-YEAR.as_secs_f64() / 3600.0 / hours).exp_m1();
    let full = if current == repaired { in_a_year } else { chance_a_year(repaired) };
    Durability {
        disk_tolerance: exposure.tolerance(),
        // Damage also takes disks out of the model, which must not pass for safety.
        mttdl_current_seconds: current.min(repaired) * 3600.0,
        mttdl_repaired_seconds: repaired * 3600.0,
        loss_probability_24h: exposure.loss_probability(DAY, inputs),
        loss_probability_1y: in_a_year,
        expected_bytes_lost_1y: lost_bytes.min(live_bytes),
        exact: exposure.is_exact(),
        full_loss_probability_1y: full,
        burst_loss_probability_1y: chance_a_year(burst_hours).max(full),
        mttdl_burst_seconds: burst_hours * 3600.0,
    }
}

/// The last exposures. Counting fatal sets is the costly step, and most changes leave most classes
/// as they were.
#[derive(Default)]
pub(super) struct Exposures {
    fleet: Fleet,
    known: BTreeMap<Likeness, Known>,
}

/// Groups can share an exposure only if they agree in their disks, their damage and their sizes.
type Likeness = (u128, u128, [u32; 2]);

fn likeness(group: &Group) -> Likeness {
    (group.disks, group.presence, group.rough_size())
}

struct Known {
    /// The whole queue that the exposure was served by.
    queue: Likeness,
    exposure: Exposure,
}

impl Exposures {
    /// With no `queue`, no credit is given for the order of repair.
    fn update<'a>(
        &mut self,
        layout: &Layout,
        groups: impl Iterator<Item = &'a Group>,
        fleet: Fleet,
        queue: Option<&Queue>,
    ) {
        let mut before = std::mem::take(&mut self.known);
        if fleet != self.fleet {
            before.clear();
        }
        let whole = likeness(&layout.whole);
        for group in groups {
            let key @ (disks, presence, _) = likeness(group);
            if self.known.contains_key(&key) {
                continue;
            }
            let serve = |exposure: &Exposure| {
                queue.map_or_else(
                    || exposure.clone(),
                    |queue| exposure.served_by(queue, &group.members),
                )
            };
            let alike = || before.iter().chain(&self.known).filter(|(key, _)| key.0 == disks);
            let exposure = match (before.get(&key), alike().find(|(key, _)| key.1 == presence)) {
                (Some(known), _) if known.queue == whole => known.exposure.clone(),
                (_, Some((_, known))) => serve(&known.exposure),
                _ => {
                    let own = group.members.iter().map(|&member| layout.placements[member].clone());
                    let earlier = alike().next().map(|(_, known)| &known.exposure);
                    serve(&Exposure::of_fleet(&own.collect::<Vec<_>>(), &fleet, earlier))
                }
            };
            self.known.insert(key, Known { queue: whole, exposure });
        }
        self.fleet = fleet;
    }

    fn of(&self, group: &Group) -> &Exposure {
        &self.known[&likeness(group)].exposure
    }
}
