//! The figures that the pool will have once it has filled up.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytesize::ByteSize;

use super::forecast::{Filled, Outlook};
use super::history::HistoryRow;
use super::inputs::{self, Facts};
use super::{Accounting, speed};
use crate::api::{DiskOptions, Forecast, Options};
use crate::base::{CodeId, DiskId, Level};
use crate::catalog::Class;
use crate::disk::{Member, Members};
use crate::placement::Draw;

/// The last pools that were laid out. That is the costly step, and it needs doing again only when
/// the disks change.
#[derive(Default)]
pub(super) struct FullPools(Vec<(CodeId, Vec<DiskOptions>, Arc<Option<Filled>>)>);

impl Accounting {
    /// The options, with the disks that will hold the data in the long run. Those that are out are
    /// taken to be replaced, as far as it takes to have `least` in all.
    pub(super) fn lasting_options(&self, members: &Members, least: usize) -> Options {
        let (wear, capacity) =
            (self.placer.wear(), |member| self.placer.room(member).capacity_bytes);
        let (mut serving, mut out): (Vec<&Member>, Vec<&Member>) =
            members.values().partition(|member| member.is_in_service());
        if serving.iter().filter(|member| !member.options.fast).count() >= 2.max(least) {
            serving.retain(|member| !member.options.fast);
        }
        out.truncate(least.saturating_sub(serving.len()));
        let largest = serving.iter().map(|&member| capacity(member)).max().unwrap_or(0);
        let disk = |member: &Member, bytes: u64, wear: &BTreeMap<DiskId, f64>| DiskOptions {
            capacity: Some(ByteSize::b(bytes)),
            ..inputs::worn(&self.settings, member, wear)
        };
        let serving = serving.into_iter().map(|member| disk(member, capacity(member), &wear));
        let replaced = out.into_iter().map(|member| disk(member, largest, &BTreeMap::new()));
        Options { disks: serving.chain(replaced).collect(), ..Options::clone(&self.settings) }
    }

    /// What the pool has measured, for forecasts on its own disks.
    pub(super) fn outlook(&self, history: HistoryRow) -> Outlook {
        let write_overlap = self.catalog.state().overlap.share();
        Outlook { speed: speed::of_pool(self), history, write_overlap, max_spare_disks: None }
    }

    /// For each class, the forecast of its riskiest level as if that had filled the disks. A hot
    /// level is left out, since it has a budget.
    pub(super) fn forecasts(&self, members: &Members, facts: &Facts) -> BTreeMap<String, Forecast> {
        let (fill, mut forecasts) = (self.environment.planned_fill, BTreeMap::<_, Forecast>::new());
        let levels: Vec<Arc<Class>> = {
            let state = self.catalog.state();
            let can_fill = |class: &&Arc<Class>| {
                let (name, level) = Level::split(&class.name);
                level != Level::Hot && self.settings.level(&state, name, level).is_some()
            };
            state.classes.values().filter(can_fill).filter(|_| fill > 0.0).cloned().collect()
        };
        let outlook = self.outlook(facts.history.clone());
        let outlook = Outlook { max_spare_disks: facts.max_spare_disks, ..outlook };
        let mut pools = self.full_pools.lock();
        let before = std::mem::take(&mut pools.0);
        for class in levels {
            let options = self.lasting_options(members, class.code.n().min(class.row.disks));
            // With no disk to go by, the pool's present figures stand.
            if options.disks.len() < 2
                || options.disks.iter().any(|it| it.capacity == Some(ByteSize(0)))
            {
                continue;
            }
            let known = before.iter().chain(&pools.0);
            let mut known =
                known.filter(|(code, disks, _)| (*code, disks) == (class.row.code, &options.disks));
            let filled = known.next().map_or_else(
                || Arc::new(Filled::new(&options, &class.code, fill, Draw::Scattered)),
                |(.., filled)| filled.clone(),
            );
            if let Some(filled) = &*filled {
                let (name, forecast) =
                    (Level::split(&class.name).0, filled.forecast(&options, &outlook));
                let risk = |forecast: &Forecast| forecast.durability.loss_probability_1y;
                if forecasts.get(name).is_none_or(|other| risk(other) < risk(&forecast)) {
                    forecasts.insert(name.to_owned(), forecast);
                }
            }
            pools.0.push((class.row.code, options.disks, filled));
        }
        forecasts
    }
}
