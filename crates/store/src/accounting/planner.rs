//! Tries codes against a target, on the pool's own disks and with what it has measured.

use bytesize::ByteSize;
use stripewise_codes::{Code, CodeName};

use super::candidates::candidate_codes;
use super::forecast::Outlook;
use super::history::HistoryRow;
use super::{Accounting, YEAR, speed};
use crate::api::{DiskOptions, Options, Target};
use crate::placement::Draw;

/// A code is picked to last until the disks are this full, and repair that much slower.
const FILL: f64 = 0.8;

pub(crate) struct Planner {
    options: Options,
    outlook: Outlook,
    target: Target,
}

impl Planner {
    pub(crate) fn of(accounting: &Accounting, target: Target) -> Self {
        let members = accounting.disks.members();
        let online = members.values().filter(|member| member.accepting().is_some());
        let mut disks: Vec<DiskOptions> = online
            .map(|member| DiskOptions {
                capacity: Some(ByteSize::b(accounting.placer.room(member).capacity_bytes)),
                ..member.options.clone()
            })
            .collect();
        if disks.iter().filter(|disk| !disk.fast).count() >= 2 {
            disks.retain(|disk| !disk.fast);
        }
        let outlook = Outlook {
            disk_bytes_per_second: speed::of_disks(accounting),
            fill: FILL,
            history: HistoryRow::now(accounting, &members),
            draw: Draw::Scattered,
        };
        Self { options: Options { disks, ..Options::clone(&accounting.settings) }, outlook, target }
    }

    pub(crate) fn meets(&self, code: &Code) -> bool {
        self.outlook.forecast(&self.options, code).is_some_and(|forecast| {
            forecast.durability.loss_probability_1y <= self.target.loss_probability_1y()
                && forecast.inputs.repair_load.value < 1.0
                && (forecast.fatal_domains.is_empty()
                    || self.domains().is_none()
                    || self.options.reliability.domain_mttf.is_some())
        })
    }

    /// How many failure domains there are, if that is enough to spread over.
    fn domains(&self) -> Option<usize> {
        let named = self.options.disks.iter().filter_map(|disk| disk.domain.as_ref());
        Some(std::collections::BTreeSet::from_iter(named).len()).filter(|&count| count > 1)
    }

    /// Of codes that take the same room, the narrowest, and then a plain one.
    pub(crate) fn cheapest(&self, min_tolerance: usize) -> Option<CodeName> {
        let disks = self.options.disks.len();
        let build = |name: String| {
            let name: CodeName = name.parse().ok()?;
            Some((Code::new(&name).ok()?, name))
        };
        let mut codes: Vec<_> = (candidate_codes(disks, self.domains()).into_iter())
            .filter_map(build)
            .filter(|(code, _)| code.n() <= disks && code.guaranteed_tolerance() >= min_tolerance)
            .collect();
        let rank = |code: &Code| (code.n(), !code.is_mds(), code.pieces());
        codes.sort_by(|(a, _), (b, _)| {
            (a.n() * b.k()).cmp(&(b.n() * a.k())).then(rank(a).cmp(&rank(b)))
        });
        codes.into_iter().find(|(code, _)| self.meets(code)).map(|(_, name)| name)
    }
}

/// Whether the class would miss its target even with every fragment in place.
pub(crate) fn misses_when_repaired(accounting: &Accounting, class: &str, target: Target) -> bool {
    let latest = accounting.latest.lock().clone();
    latest.as_ref().and_then(|latest| latest.figures.classes.get(class)).is_some_and(|figures| {
        let chance = -(-YEAR.as_secs_f64() / figures.mttdl_repaired_seconds).exp_m1();
        // With data lost there is no such figure, and another code would not bring it back.
        figures.disk_tolerance.is_some() && chance > target.loss_probability_1y()
    })
}
