//! The risk that a set of placements runs, now and once repaired.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::chain::{Chain, MAX_HOURS};
use crate::inputs::hours;
use crate::layout::Layout;
use crate::shares::{self, Shares};
use crate::{Basis, Inputs, Placement, Repair};

/// Which failures of disks would lose any of a set of placements.
///
/// Building one is the expensive step. Its figures are then cheap for any [`Inputs`].
#[derive(Clone, Debug)]
pub struct Exposure(State);

#[derive(Clone, Debug)]
enum State {
    Empty,
    Lost,
    Whole(Shares),
    Damaged {
        current: Shares,
        repaired: Shares,
        damaged_disks: usize,
    },
}

impl Exposure {
    /// Assesses `placements` over the disks that appear in them. Beyond reading each placement, the
    /// work has a fixed bound, past which the figures get more pessimistic and not slower.
    pub fn new(placements: &[Placement]) -> Self {
        if placements.is_empty() {
            return Self(State::Empty);
        }
        let assess = |basis| Layout::new(placements, basis).map(|layout| shares::of_pool(&layout));
        let state = assess(Basis::Current).and_then(|current| match damaged_disks(placements) {
            0 => Some(State::Whole(current)),
            damaged_disks => Some(State::Damaged {
                current,
                repaired: assess(Basis::Repaired)?,
                damaged_disks,
            }),
        });
        Self(state.unwrap_or(State::Lost))
    }

    /// How many more disks can be lost, whichever they are. It is never overstated.
    ///
    /// It is `None` if something cannot be decoded now, and zero if there are no placements.
    pub fn tolerance(&self) -> Option<usize> {
        match self.0 {
            State::Lost => None,
            _ => Some(self.shares(Basis::Current).map_or(0, Shares::tolerance)),
        }
    }

    /// Whether every share of fatal failures was counted, on both bases. If not, some were bounded or
    /// estimated from above.
    pub fn is_exact(&self) -> bool {
        [Basis::Current, Basis::Repaired]
            .into_iter()
            .filter_map(|basis| self.shares(basis))
            .all(Shares::is_exact)
    }

    /// The mean time to data loss, with disks repaired one at a time.
    ///
    /// It is zero on both bases once data is lost. It is at most 1e300, which is also the answer when
    /// there are no placements.
    pub fn mttdl_hours(&self, basis: Basis, inputs: &Inputs) -> f64 {
        match self.shares(basis) {
            Some(shares) => Chain::new(shares, inputs).mttdl_hours(Repair::OneAtATime),
            None if matches!(self.0, State::Lost) => 0.0,
            None => MAX_HOURS,
        }
    }

    /// The chance of any loss within `horizon`, from the present state with repair under way.
    ///
    /// It is one once data is lost, and zero only when there are no placements.
    pub fn loss_probability(&self, horizon: Duration, inputs: &Inputs) -> f64 {
        let chain = |shares| Chain::new(shares, inputs);
        match &self.0 {
            State::Empty => 0.0,
            State::Lost => 1.0,
            State::Whole(shares) => chain(shares).loss_probability(None, hours(horizon)),
            State::Damaged {
                current,
                repaired,
                damaged_disks,
            } => chain(repaired)
                .loss_probability(Some((&chain(current), *damaged_disks)), hours(horizon)),
        }
    }

    fn shares(&self, basis: Basis) -> Option<&Shares> {
        match (&self.0, basis) {
            (State::Empty | State::Lost, _) => None,
            (State::Whole(shares), _)
            | (
                State::Damaged {
                    current: shares, ..
                },
                Basis::Current,
            )
            | (
                State::Damaged {
                    repaired: shares, ..
                },
                Basis::Repaired,
            ) => Some(shares),
        }
    }
}

/// How many repair times the present damage takes: one for each disk that has nothing readable left,
/// and at least one for each damaged disk of the worst placement.
fn damaged_disks(placements: &[Placement]) -> usize {
    let worst = placements
        .iter()
        .map(Placement::damaged_disks)
        .max()
        .unwrap_or(0);
    if worst == 0 {
        return 0;
    }
    let mut in_use = BTreeMap::new();
    for fragment in placements.iter().flat_map(|placement| &placement.fragments) {
        if let Some(disk) = fragment.disk {
            *in_use.entry(disk).or_insert(false) |= fragment.present;
        }
    }
    worst.max(in_use.values().filter(|&&readable| !readable).count())
}
