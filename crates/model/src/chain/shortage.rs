//! The chain of another way to lose data: so many disks await replacement that the spare room is
//! used up, and the next ones can't be rebuilt.

use super::staged::{MAX_STATES, set_stays};
use super::{Level, Risk};
use crate::Stages;
use crate::inputs::hours;

/// `None` where spare room can't run out, because there is none or replacements come at once.
pub(super) fn levels(whole: &[Level], stages: &Stages) -> Option<Vec<Level>> {
    if stages.spare_disks == 0 || stages.replacement.is_zero() {
        return None;
    }
    let (used, spares) = (whole.len(), stages.spare_disks.min(MAX_STATES));
    let all = stages.disks.unwrap_or(used + spares).max(used).max(spares + 1);
    let harmless = |dead: usize| {
        let risk = Risk { hazard: 0.0, passes: 1.0, spoiled: 0.0 };
        // Disks that hold nothing are taken to fail at the usual rate.
        let pace = (whole[0].pace + (all - used) as f64) * (all - dead) as f64 / all as f64;
        Level { pace, risk, at_once: risk, ..whole[0] }
    };
    let mut levels: Vec<Level> = (0..spares).map(harmless).collect();

    // The same fatal sets now lie on fewer disks, and are a larger share of their sets.
    let (left, mut denser) = (used.min(all - spares), 1.0);
    for (failed, level) in whole[..left].iter().enumerate() {
        let (working, before) = ((left - failed) as f64 / (used - failed) as f64, denser);
        denser /= working;
        let hazard = if failed + 1 == left { 1.0 } else { (level.risk.hazard * denser).min(1.0) };
        let spoiled = (level.risk.spoiled * before).min(1.0);
        let risk = Risk { hazard, passes: 1.0 - hazard, spoiled };
        levels.push(Level { pace: level.pace * working, risk, at_once: risk, ..*level });
    }
    // The shortage lasts until a new disk has come and been filled.
    set_stays(&mut levels, hours(stages.replacement) + hours(stages.rebuild), 0.0);
    Some(levels)
}
