//! One stripe with each fragment on a disk of its own, which is how papers compare codes.

use stripewise_codes::Code;

use crate::chain::Chain;
use crate::shape::Shape;
use crate::shares::{Budget, Shares};
use crate::{Inputs, Repair};

const BUDGET: Budget = Budget(300_000_000);
const CENSUS_STEPS: u64 = 150_000_000;

/// The reliability and repair cost of one stripe of a code.
#[derive(Clone, Debug)]
pub struct Stripe {
    shares: Shares,
    survivable: Vec<f64>,
    repair_reads: f64,
}

impl Stripe {
    /// Assesses `code`. This takes a few seconds if it has too many patterns of loss to try them all.
    pub fn new(code: &Code) -> Self {
        let n = code.n();
        let slots: Vec<Option<u32>> = (0..n as u32).map(Some).collect();
        let shape = Shape::new(Some(code.clone()), code.k(), &slots).expect("nothing is missing");
        let shares = Shares::of_shape(&shape, 0, BUDGET, || {
            let mut steps = CENSUS_STEPS;
            (0..=n - code.k()).map_while(|size| code.census(size, &mut steps)).collect()
        });
        let survivable = (0..=n).map(|lost| {
            // Rounding must not turn a rare fatal loss into none.
            let most = if lost <= shares.tolerance() { 1.0 } else { 1_f64.next_down() };
            (1.0 - shares.fatal(lost)).min(most)
        });
        Self { survivable: survivable.collect(), repair_reads: repair_reads(code), shares }
    }

    /// A number of lost fragments that is always survived. It is the largest such number whenever it
    /// is below [`exact_up_to`](Self::exact_up_to), and wherever the code's own is.
    pub fn tolerance(&self) -> usize {
        self.shares.tolerance()
    }

    /// Element `i`, from 0 to `n`, is the share of the losses of `i` fragments that are survived.
    pub fn survivable(&self) -> &[f64] {
        &self.survivable
    }

    /// The size up to which every share is exact, which is `n` if all are. Larger ones err low.
    pub fn exact_up_to(&self) -> usize {
        self.shares.exact_up_to()
    }

    /// Fragments read to rebuild one, averaged over all positions. A piece counts as its fraction.
    pub fn repair_reads(&self) -> f64 {
        self.repair_reads
    }

    /// The mean time to data loss. It saturates at or just below 1e300.
    pub fn mttdl_hours(&self, inputs: &Inputs, repair: Repair) -> f64 {
        Chain::new(&self.shares, inputs).mttdl_hours(repair)
    }
}

fn repair_reads(code: &Code) -> f64 {
    let (piecewise, pieces) = (code.piecewise(), code.pieces());
    let positions: Vec<usize> = (0..piecewise.n()).collect();
    // A fragment that no plan can rebuild is charged as a whole stripe.
    let reads = positions
        .chunks(pieces)
        .map(|lost| piecewise.plan(lost, lost).map_or(positions.len(), |plan| plan.reads().len()));
    reads.sum::<usize>() as f64 / positions.len() as f64
}
