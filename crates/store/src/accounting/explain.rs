//! What lies behind the pool's figure: the likeliest way to lose data, and what would help most.

use std::collections::BTreeMap;
use std::time::Duration;

use stripewise_model::{Basis, Exposure, Inputs, Queue};

use super::YEAR;
use super::inputs::{self, Facts, USUAL_SCRUB_PERIOD};
use super::placements::Layout;
use crate::api::{Advice, LikeliestLoss, ModelInputs, Options};
use crate::base::DiskId;
use crate::disk::{Member, Members};

/// An action is worth naming if it divides the chance of loss by this much.
const MIN_GAIN: f64 = 1.1;
/// From this share of the time spent rebuilding, backlogs are common.
const HIGH_LOAD: f64 = 0.5;

pub(super) struct Explainer<'a> {
    pub(super) options: &'a Options,
    pub(super) members: &'a Members,
    pub(super) layout: &'a Layout,
    pub(super) facts: &'a Facts,
    pub(super) reported: &'a ModelInputs,
    pub(super) inputs: &'a Inputs,
    /// That of the whole pool.
    pub(super) exposure: &'a Exposure,
    pub(super) domains: &'a [String],
    pub(super) wear: &'a BTreeMap<DiskId, f64>,
    /// The most worn disk, and the whole pool's exposure with a new one in its place.
    pub(super) renewed: Option<(&'a Member, &'a Exposure)>,
}

impl Explainer<'_> {
    /// Whether most of the present risk would go with this change to the inputs.
    fn mostly_from(&self, remove: impl FnOnce(&mut Inputs)) -> bool {
        let mut without = *self.inputs;
        remove(&mut without);
        let hours = |inputs| self.exposure.mttdl_hours(Basis::Current, inputs);
        hours(&without) > 2.0 * hours(self.inputs)
    }

    fn fatal_domain(&self, basis: Basis) -> Option<&String> {
        self.exposure.fatal_domains(basis).first().map(|&number| &self.domains[number])
    }

    pub(super) fn likeliest_loss(&self, queue: &Queue) -> Option<LikeliestLoss> {
        self.exposure.tolerance()?;
        let path = |member: &Member| member.options.path.display().to_string();
        if let Some(domain) = self.fatal_domain(Basis::Current)
            && self.mostly_from(|inputs| inputs.domain_mttf = None)
        {
            let inside = |member: &&Member| member.options.domain.as_ref() == Some(domain);
            return Some(LikeliestLoss {
                disks: self.members.values().filter(inside).map(path).collect(),
                domain: Some(domain.clone()),
                by_unreadable_sector: false,
                class: None,
            });
        }
        let member = |disk: usize| self.members.get(&DiskId(disk as u32));
        let mttf = |member: &Member| {
            inputs::disk_mttf(
                self.options,
                &inputs::worn(self.options, member, self.wear),
                self.reported,
            )
            .value
        };
        let rates: BTreeMap<_, _> = self
            .members
            .values()
            .map(|member| (member.id.0 as usize, mttf(member).recip()))
            .collect();
        let rate = |disk| rates.get(&disk).copied().unwrap_or(0.0);
        let (mut disks, placement) = queue.weakest_point(&self.layout.whole.members, rate)?;
        disks.sort_by(|&a, &b| rate(b).total_cmp(&rate(a)));
        Some(LikeliestLoss {
            by_unreadable_sector: disks.len() > 1
                && self.mostly_from(|inputs| inputs.unreadable_bit_rate = 0.0),
            disks: disks.into_iter().filter_map(member).map(path).collect(),
            domain: None,
            class: self.layout.class_of(placement).cloned(),
        })
    }

    /// `reported` is the pool's chance of loss within a year.
    pub(super) fn advice(&self, reported: f64) -> Option<Advice> {
        self.exposure.tolerance()?;
        let now = self.exposure.loss_probability(YEAR, self.inputs);
        let changed = |change: &dyn Fn(&mut Options, &mut Facts)| {
            let (mut options, mut facts) = (self.options.clone(), self.facts.clone());
            change(&mut options, &mut facts);
            let inputs = facts.inputs(&options).1;
            if inputs == *self.inputs { now } else { self.exposure.loss_probability(YEAR, &inputs) }
        };
        let (is_whole, has_spare) = (self.layout.is_whole(), self.reported.spare_disks.value > 0.0);
        let renewal = self.renewed.map(|(member, exposure)| {
            let path = member.options.path.display();
            let action = format!(
                "replace disk {path}: add a new one, and run `stripewise disk drain {path}`"
            );
            (action, exposure.loss_probability(YEAR, self.inputs))
        });
        let mut actions = vec![
            (
                match has_spare {
                    true => {
                        "add a disk with `stripewise disk add`, so that one more dead disk can be rebuilt at once"
                    }
                    false => {
                        "add a disk with `stripewise disk add`, so that a rebuild need not wait for one"
                    }
                },
                changed(&|_, facts| {
                    (facts.spare_disks, facts.disks) = (facts.spare_disks + 1, facts.disks + 1);
                    if let Some(votes) = &mut facts.votes {
                        (votes.voters, votes.online) = (votes.voters + 1, votes.online + 1);
                    }
                }),
            ),
            (
                "set `grace = \"0s\"` under [repair], so that rebuilds start at once",
                changed(&|options, _| options.repair_grace = Duration::ZERO),
            ),
            (
                match self.facts.speed.value >= self.options.repair_rate.as_u64() as f64
                    && self.options.repair_rate.as_u64() > 0
                {
                    true => "double `rate` under [repair], if the disks can go that fast",
                    false => "make rebuilds twice as fast, with faster disks or less on each",
                },
                changed(&|_, facts| facts.speed.value *= 2.0),
            ),
            (
                "scrub everything every 14 days, with `interval` and `rate` under [scrub]",
                changed(&|options, facts| {
                    (options.scrub_interval, options.scrub_rate) =
                        (USUAL_SCRUB_PERIOD, Default::default());
                    facts.unscrubbed = Duration::ZERO;
                }),
            ),
        ];
        actions.extend(renewal.as_ref().map(|(action, chance)| (action.as_str(), *chance)));
        if let Some(most) = self.facts.max_spare_disks {
            actions.push((
                "add a host, so that the others can stand in for one that dies",
                changed(&|_, facts| {
                    facts.disks += most + 1;
                    (facts.spare_disks, facts.max_spare_disks) =
                        (facts.spare_disks + most + 1, None)
                }),
            ));
        }
        if self.fatal_domain(Basis::Repaired).is_some() {
            actions.push((
                "spread the data over more failure domains, so that no single one is fatal",
                changed(&|options, _| {
                    (options.reliability.domain_mttf, options.cluster) = (None, None)
                }),
            ));
        }
        if !is_whole {
            let repaired = self.exposure.mttdl_hours(Basis::Repaired, self.inputs);
            let action = match has_spare {
                true => "bring back what is missing, or let repair finish",
                false => {
                    "bring back what is missing, or replace the disk with `stripewise disk add`"
                }
            };
            // While something is missing, the other actions only shorten the same wait.
            let chance = -(-YEAR.as_secs_f64() / 3600.0 / repaired).exp_m1();
            actions.retain(|_| now < chance * MIN_GAIN);
            actions.push((action, chance));
        }
        let (action, chance) = actions.into_iter().min_by(|a, b| a.1.total_cmp(&b.1))?;
        (chance * MIN_GAIN <= now).then(|| Advice {
            action: action.into(),
            loss_probability_1y: reported * (chance / now),
        })
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let fatal = self.exposure.fatal_domains(Basis::Repaired);
        if !fatal.is_empty() {
            let names: Vec<&str> =
                fatal.iter().map(|&number| self.domains[number].as_str()).collect();
            let counted = match self.inputs.domain_mttf {
                Some(_) => "",
                None => ", which the durability figures leave out until domain_mttf is set",
            };
            warnings.push(format!(
                "losing failure domain {} would lose data{counted}",
                names.join(" or ")
            ));
        }
        let percent = 100.0 * self.reported.repair_load.value;
        match self.reported.repair_load.value {
            1.0.. => warnings.push(format!(
                "rebuilds can't keep up with failures: they would need {percent:.0}% of the time"
            )),
            HIGH_LOAD.. => warnings.push(format!(
                "rebuilds barely keep up with failures: they need {percent:.0}% of the time"
            )),
            _ => {}
        }
        warnings
    }
}
