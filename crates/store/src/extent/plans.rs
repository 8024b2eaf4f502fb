//! Asks the planner, and remembers its answers: a lost disk raises the same question many times.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use stripewise_codes::Plan;

use crate::base::CodeId;
use crate::catalog::Extent;

const MAX_PLANS: usize = 256;

type Question = (CodeId, Vec<usize>, Vec<usize>);

#[derive(Default)]
pub(crate) struct Plans(Mutex<BTreeMap<Question, Option<Arc<Plan>>>>);

impl Plans {
    pub(crate) fn get(
        &self,
        extent: &Extent,
        lost: &[usize],
        wanted: &[usize],
    ) -> Option<Arc<Plan>> {
        let question = (extent.row.code, lost.to_vec(), wanted.to_vec());
        if let Some(known) = self.0.lock().get(&question) {
            return known.clone();
        }
        let plan = extent.piecewise.plan(lost, wanted).ok().map(Arc::new);
        let mut plans = self.0.lock();
        if plans.len() >= MAX_PLANS {
            plans.clear();
        }
        plans.insert(question, plan.clone());
        plan
    }

    /// A plan that does without the `avoided` pieces if there is one, and else one that uses them.
    pub(crate) fn avoiding(
        &self,
        extent: &Extent,
        lost: &[usize],
        avoided: &[usize],
        wanted: &[usize],
    ) -> Option<Arc<Plan>> {
        let mut both = [lost, avoided].concat();
        both.sort_unstable();
        both.dedup();
        self.get(extent, &both, wanted).or_else(|| self.get(extent, lost, wanted))
    }
}
