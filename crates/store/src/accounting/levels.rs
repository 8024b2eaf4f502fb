//! Each class's part of the status, summed over its levels.

use std::collections::BTreeMap;

use super::{Accounting, Assessment};
use crate::api::{ClassStatus, Durability, LevelStatus, TargetStatus};
use crate::base::Level;
use crate::catalog::State;

/// With more extents than this, adding them up would slow a scrape, so the assessment's sums serve.
const MAX_COUNTED_LIVE: usize = 4096;

#[derive(Default, Clone, Copy)]
pub(super) struct Totals {
    extents: u64,
    live_bytes: u64,
    stored_bytes: u64,
    /// The live bytes that are in another code than the level now has.
    outdated_bytes: u64,
}

/// The sums over each level's extents, by its recorded name.
pub(super) fn totals(state: &State) -> BTreeMap<String, Totals> {
    let mut totals: BTreeMap<_, _> = state
        .classes
        .iter()
        .map(|(name, class)| (name, (class.row.code, Totals::default())))
        .collect();
    for stored in state.extents.values() {
        if let Some((code, level)) = totals.get_mut(&stored.extent.row.class) {
            level.extents += 1;
            level.live_bytes += stored.usage.live_bytes;
            level.stored_bytes += stored.stored_bytes();
            level.outdated_bytes +=
                u64::from(*code != stored.extent.row.code) * stored.usage.live_bytes;
        }
    }
    totals.into_iter().map(|(name, (_, totals))| (name.clone(), totals)).collect()
}

/// The chance that a target is held against: the full pool's, or the present one while damage makes
/// that higher.
fn judged(durability: &Durability) -> f64 {
    durability.full_loss_probability_1y.max(durability.loss_probability_1y)
}

impl Accounting {
    /// The classes, and the bytes that re-coding has yet to move for a change of code or class.
    pub(crate) fn class_statuses(&self, assessment: &Assessment) -> (Vec<ClassStatus>, u64) {
        let state = self.catalog.state();
        let counted = (state.extents.len() <= MAX_COUNTED_LIVE).then(|| totals(&state));
        let mut statuses = BTreeMap::new();
        for (name, durability) in &assessment.figures.classes {
            let Some(class) = state.classes.get(name) else { continue };
            let target = self.settings.classes.get(name).and_then(|class| class.target);
            let status = ClassStatus {
                name: name.clone(),
                code: class.code.name().into(),
                code_picked: class.row.picked,
                promised_tolerance: class.row.tolerance,
                extents: 0,
                live_bytes: 0,
                stored_bytes: 0,
                fragments_missing: assessment.fragments_missing.get(name).copied().unwrap_or(0),
                durability: durability.clone(),
                target: target.map(|target| TargetStatus {
                    loss_probability_1y: target.loss_probability_1y(),
                    met: judged(durability) <= target.loss_probability_1y()
                        && assessment.shared_devices.is_empty(),
                }),
                free_bytes: assessment.room.free_bytes.get(name).copied().unwrap_or(0),
                levels: Vec::new(),
            };
            statuses.insert(name.as_str(), status);
        }
        let mut left = state.arrivals.values().map(|arrivals| arrivals.bytes).sum::<u64>();
        let mut levels = Vec::from_iter(&state.classes);
        levels.sort_by_key(|(name, _)| Level::split(name));
        for (name, recorded) in levels {
            let (class, level) = Level::split(name);
            let sums = counted.as_ref().unwrap_or(&assessment.totals).get(name);
            let Totals { extents, live_bytes, stored_bytes, outdated_bytes } =
                sums.copied().unwrap_or_default();
            let in_use = self.settings.level(&state, class, level).is_some();
            left += if in_use { outdated_bytes } else { live_bytes };
            if let Some(status) = statuses.get_mut(class).filter(|_| in_use || extents > 0) {
                let copied = state.copied.get(class).filter(|_| level == Level::Hot);
                status.extents += extents;
                status.live_bytes += live_bytes.saturating_sub(copied.copied().unwrap_or(0));
                status.stored_bytes += stored_bytes;
                let (name, code) = (level.to_string(), recorded.code.name().into());
                status.levels.push(LevelStatus { name, code, live_bytes, stored_bytes });
            }
        }
        (statuses.into_values().collect(), left)
    }

    pub(crate) fn class_warnings(&self, class: &ClassStatus) -> Vec<String> {
        let (name, mut warnings) = (&class.name, Vec::new());
        let Some(options) = self.settings.classes.get(name) else { return warnings };
        if let Some(target) = class.target.as_ref().filter(|target| !target.met) {
            let (chance, most) = (judged(&class.durability), target.loss_probability_1y);
            let is_for_damage = class.fragments_missing > 0
                && (class.durability.full_loss_probability_1y <= most
                    || class.durability.disk_tolerance.is_none());
            let remedy = match (is_for_damage, options.is_planned) {
                (true, _) => "bring back what is missing, or let repair finish",
                (_, false) => "give it a stronger code",
                (_, true) if self.settings.recode_to_target => {
                    "unless re-coding is under way, add disks"
                }
                (_, true) => "set recode_to_target, and add disks if that finds no stronger code",
            };
            let when = if is_for_damage { "" } else { " when full" };
            warnings.push(if chance <= most {
                format!("class {name} can't be held to its target while disks share a device: give each disk its own")
            } else {
                format!("class {name} misses its target, with a chance of loss{when} of {chance:.1e} a year against {most:.1e}: {remedy}")
            });
        }
        for (level, colder) in (1..).map(Level::Cold).zip(&options.colder) {
            if self.settings.level(&self.catalog.state(), name, level).is_none() {
                warnings.push(format!(
                    "class {name} does not use its colder level {}, which survives fewer lost disks than it must",
                    colder.code
                ));
            }
        }
        warnings
    }
}
