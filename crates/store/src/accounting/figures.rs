//! Runs the model on the pool's placements, redoing only what has changed since the last time.

use std::collections::BTreeMap;

use stripewise_model::{Basis, Exposure, Fleet, Inputs, Queue};
use tokio::time::Instant;

use super::explain::Explainer;
use super::inputs::{self, Facts};
use super::placements::{Group, Layout};
use super::{Accounting, DAY, YEAR};
use crate::api::{Advice, Durability, LikeliestLoss, ModelInputs};
use crate::catalog::Stored;
use crate::disk::Members;

pub(crate) struct Figures {
    pub(crate) made: Instant,
    pub(crate) classes: BTreeMap<String, Durability>,
    pub(crate) whole: Durability,
    pub(crate) inputs: ModelInputs,
    pub(crate) likeliest_loss: Option<LikeliestLoss>,
    pub(crate) advice: Option<Advice>,
    pub(crate) warnings: Vec<String>,
}

impl Figures {
    pub(super) fn of(
        accounting: &Accounting,
        members: &Members,
        stored: &[Stored],
        layout: &Layout,
    ) -> Self {
        let facts = Facts::of(accounting, members, stored);
        let (reported, inputs) = facts.inputs(&accounting.settings);
        let disks = members.values().map(|member| (member.id, &member.options));
        let (fleet, domains) = inputs::fleet(&accounting.settings, disks);
        let queue = Queue::new(&layout.placements);

        let mut exposures = accounting.exposures.lock();
        exposures.update(
            layout,
            fleet,
            accounting.environment.samples_repair_order.then_some(&queue),
        );
        let journal_hours = exposures.of(&layout.journal).mttdl_hours(Basis::Repaired, &inputs);
        let figures = |group: &Group| {
            durability(exposures.of(group), &inputs, group.live_bytes, journal_hours)
        };
        let classes: BTreeMap<_, _> =
            layout.classes.iter().map(|(name, group)| (name.clone(), figures(group))).collect();
        let mut whole = figures(&layout.whole);
        // Bounds and samples differ from group to group, but the pool is never safer than a part.
        let holding = classes.iter().filter(|(name, _)| layout.classes[*name].live_bytes > 0);
        let mut lost_bytes = 0.0;
        for (_, class) in holding {
            whole.mttdl_current_seconds =
                whole.mttdl_current_seconds.min(class.mttdl_current_seconds);
            whole.mttdl_repaired_seconds =
                whole.mttdl_repaired_seconds.min(class.mttdl_repaired_seconds);
            whole.loss_probability_24h = whole.loss_probability_24h.max(class.loss_probability_24h);
            whole.loss_probability_1y = whole.loss_probability_1y.max(class.loss_probability_1y);
            lost_bytes += class.expected_bytes_lost_1y;
        }
        whole.expected_bytes_lost_1y = lost_bytes;

        let explainer = Explainer {
            options: &accounting.settings,
            members,
            layout,
            facts: &facts,
            reported: &reported,
            inputs: &inputs,
            exposure: exposures.of(&layout.whole),
            domains: &domains,
        };
        Self {
            made: Instant::now(),
            likeliest_loss: explainer.likeliest_loss(&queue),
            advice: explainer.advice(whole.loss_probability_1y),
            warnings: explainer.warnings(),
            classes,
            whole,
            inputs: reported,
        }
    }
}

/// `journal_hours` is the MTTDL of the journal alone, whose loss takes all of the `live_bytes`.
pub(super) fn durability(
    exposure: &Exposure,
    inputs: &Inputs,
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
    Durability {
        disk_tolerance: exposure.tolerance(),
        // Damage also takes disks out of the model, which must not pass for safety.
        mttdl_current_seconds: current.min(repaired) * 3600.0,
        mttdl_repaired_seconds: repaired * 3600.0,
        loss_probability_24h: exposure.loss_probability(DAY, inputs),
        loss_probability_1y: in_a_year,
        expected_bytes_lost_1y: lost_bytes.min(live_bytes),
        exact: exposure.is_exact(),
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
    fn update(&mut self, layout: &Layout, fleet: Fleet, queue: Option<&Queue>) {
        let mut before = std::mem::take(&mut self.known);
        if fleet != self.fleet {
            before.clear();
        }
        let whole = likeness(&layout.whole);
        for group in layout.classes.values().chain([&layout.whole, &layout.journal]) {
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
