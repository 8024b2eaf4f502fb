//! Tries codes against a target, on the pool's own disks and with what it has measured.

use super::history::HistoryRow;
use super::{Accounting, Chooser};
use crate::api::Target;

impl Accounting {
    pub(crate) fn chooser(&self, target: Target) -> Chooser {
        let members = self.disks.members();
        let outlook = self.outlook(HistoryRow::now(self, &members));
        Chooser::of_pool(self.lasting_options(&members, 0), outlook, target)
    }

    /// Whether the class would miss its target once full, even with every fragment in place.
    pub(crate) fn misses_when_full(&self, class: &str, target: Target) -> bool {
        self.latest().figures.classes.get(class).is_some_and(|figures| {
            // With data lost there is no such figure, and another code would not bring it back.
            figures.disk_tolerance.is_some()
                && figures.full_loss_probability_1y > target.loss_probability_1y()
        })
    }
}
