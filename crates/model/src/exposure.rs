//! The risk that a set of placements runs, now and once repaired.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use crate::chain::{Chain, Damage, MAX_HOURS};
use crate::domains::Domains;
use crate::inputs::hours;
use crate::layout::Layout;
use crate::profile::Profile;
use crate::queue::Windows;
use crate::{Basis, Bursts, Fleet, Inputs, Placement, Queue, Repair};

/// Which failures of disks would lose any of a set of placements.
///
/// Building one is the expensive step. Its figures are then cheap for any [`Inputs`].
#[derive(Clone, Debug)]
pub struct Exposure {
    state: State,
    /// All the data at stake, once a queue has told.
    live_bytes: f64,
}

#[derive(Clone, Debug)]
enum State {
    Empty,
    Lost,
    Whole(View),
    Damaged { current: View, repaired: View, damaged_disks: usize },
}

/// The placements on one basis.
#[derive(Clone, Debug)]
struct View {
    profile: Profile,
    domains: Domains,
    windows: Arc<Windows>,
}

impl View {
    /// Gives `None` if some placement cannot be decoded.
    fn new(placements: &[Placement], basis: Basis, fleet: &Fleet) -> Option<Self> {
        Some(Self {
            profile: Profile::new(&Layout::new(placements, basis)?, fleet),
            domains: Domains::new(placements, basis, fleet),
            windows: Arc::default(),
        })
    }

    fn domain_losses_per_hour(&self, inputs: &Inputs) -> f64 {
        self.domains.losses_per_hour(self.profile.disks(), self.profile.pace[0], inputs)
    }

    fn chain(&self, inputs: &Inputs) -> Chain {
        Chain::of(&self.profile, &self.windows, inputs)
            .also_losing(self.domain_losses_per_hour(inputs))
    }
}

impl Exposure {
    /// Assesses `placements` over the disks that appear in them, taken to be all alike. Beyond
    /// reading each placement, the work has a fixed bound, past which the figures get more
    /// pessimistic and not slower.
    pub fn new(placements: &[Placement]) -> Self {
        Self::of_fleet(placements, &Fleet::default(), None)
    }

    /// The same for disks that differ. It saves half of the work to give the `earlier` exposure of
    /// the same fleet and placements, if only the fragments' presence has changed since.
    pub fn of_fleet(placements: &[Placement], fleet: &Fleet, earlier: Option<&Self>) -> Self {
        let repaired = || {
            let earlier = earlier.and_then(|earlier| earlier.view(Basis::Repaired)).cloned();
            earlier.or_else(|| View::new(placements, Basis::Repaired, fleet))
        };
        let assess = || match damaged_disks(placements) {
            _ if placements.is_empty() => Some(State::Empty),
            0 => repaired().map(State::Whole),
            damaged_disks => Some(State::Damaged {
                current: View::new(placements, Basis::Current, fleet)?,
                repaired: repaired()?,
                damaged_disks,
            }),
        };
        Self { state: assess().unwrap_or(State::Lost), live_bytes: 0.0 }
    }

    /// Adds the order of repair and the sizes. `members` says where in `queue` the placements of
    /// this exposure are. The order counts only for inputs with [`Stages`](crate::Stages).
    pub fn served_by(&self, queue: &Queue, members: &[usize]) -> Self {
        let mut served = self.map(|view, basis| View {
            windows: Arc::new(queue.windows(members, basis, view.profile.tolerance)),
            ..view.clone()
        });
        served.live_bytes = queue.live_bytes(members);
        served
    }

    /// A bound on the exposure of `times` as many placements, drawn as these were.
    pub fn multiplied(&self, times: f64) -> Self {
        self.map(|view, _| View {
            profile: view.profile.multiplied(times.max(1.0)),
            ..view.clone()
        })
    }

    fn map(&self, change: impl Fn(&View, Basis) -> View) -> Self {
        let state = match &self.state {
            State::Whole(view) => State::Whole(change(view, Basis::Repaired)),
            State::Damaged { current, repaired, damaged_disks } => State::Damaged {
                current: change(current, Basis::Current),
                repaired: change(repaired, Basis::Repaired),
                damaged_disks: *damaged_disks,
            },
            other => other.clone(),
        };
        Self { state, live_bytes: self.live_bytes }
    }

    /// How many more disks can be lost, whichever they are. It is never overstated.
    ///
    /// It is `None` if something cannot be decoded now, and zero if there are no placements.
    pub fn tolerance(&self) -> Option<usize> {
        match self.state {
            State::Lost => None,
            _ => Some(self.view(Basis::Current).map_or(0, |view| view.profile.tolerance)),
        }
    }

    /// Whether every share of fatal failures was counted, on both bases. If not, some were bounded or
    /// estimated from above.
    pub fn is_exact(&self) -> bool {
        let views = [Basis::Current, Basis::Repaired].map(|basis| self.view(basis));
        views.into_iter().flatten().all(|view| view.profile.exact)
    }

    /// The failure domains whose loss alone would lose data.
    pub fn fatal_domains(&self, basis: Basis) -> BTreeSet<usize> {
        self.view(basis).map(|view| view.domains.fatal()).unwrap_or_default()
    }

    /// The mean time to data loss.
    ///
    /// It is zero on both bases once data is lost. It is at most 1e300, which is also the answer when
    /// there are no placements.
    pub fn mttdl_hours(&self, basis: Basis, inputs: &Inputs) -> f64 {
        self.solve(basis, inputs, |chain| chain.mttdl_hours(Repair::OneAtATime))
    }

    /// The same with every fragment in place, if disks die in bursts that may take any of them.
    pub fn mttdl_hours_with_bursts(&self, inputs: &Inputs, bursts: &Bursts) -> f64 {
        self.solve(Basis::Repaired, inputs, |chain| chain.mttdl_hours_with(bursts))
    }

    fn solve(&self, basis: Basis, inputs: &Inputs, hours: impl FnOnce(Chain) -> f64) -> f64 {
        match self.view(basis) {
            Some(view) => hours(view.chain(inputs)),
            None if matches!(self.state, State::Lost) => 0.0,
            None => MAX_HOURS,
        }
    }

    /// The chance of any loss within `horizon`, from the present state with repair under way.
    ///
    /// It is one once data is lost, and zero only when there are no placements.
    pub fn loss_probability(&self, horizon: Duration, inputs: &Inputs) -> f64 {
        match &self.state {
            State::Empty => 0.0,
            State::Lost => 1.0,
            State::Whole(view) => view.chain(inputs).loss_probability(None, hours(horizon)),
            State::Damaged { current, repaired, damaged_disks } => {
                let damage = Damage {
                    chain: current.chain(inputs),
                    repair_hours: inputs.hours_to_repair(*damaged_disks),
                    is_fixed: inputs.stages.is_some(),
                };
                repaired.chain(inputs).loss_probability(Some(damage), hours(horizon))
            }
        }
    }

    /// The live bytes that a loss takes on average: those of the placements that a sampled fatal
    /// set destroys, or all of them if a domain is lost or no set was found. It is zero until
    /// [`served_by`](Self::served_by) gives the sizes.
    pub fn bytes_per_loss(&self, inputs: &Inputs) -> f64 {
        let Some(view) = self.view(Basis::Repaired) else { return self.live_bytes };
        let by_domains =
            view.domain_losses_per_hour(inputs) * self.mttdl_hours(Basis::Repaired, inputs);
        let by_disks = view.windows.lost_bytes.unwrap_or(self.live_bytes);
        (by_disks + by_domains * self.live_bytes).min(self.live_bytes)
    }

    fn view(&self, basis: Basis) -> Option<&View> {
        match (&self.state, basis) {
            (State::Empty | State::Lost, _) => None,
            (State::Whole(view), _) => Some(view),
            (State::Damaged { current, .. }, Basis::Current) => Some(current),
            (State::Damaged { repaired, .. }, Basis::Repaired) => Some(repaired),
        }
    }
}

/// How many repair times the present damage takes: one for each disk that has nothing readable left,
/// and at least one for each damaged disk of the worst placement.
fn damaged_disks(placements: &[Placement]) -> usize {
    let worst = placements.iter().map(Placement::damaged_disks).max().unwrap_or(0);
    if worst == 0 {
        return 0;
    }
    let fragments = || placements.iter().flat_map(|placement| &placement.fragments);
    let damaged = fragments().filter(|fragment| !fragment.present);
    let mut in_use: BTreeMap<usize, bool> = BTreeMap::new();
    in_use.extend(damaged.filter_map(|fragment| Some((fragment.disk?, false))));
    for disk in fragments().filter(|fragment| fragment.present).filter_map(|fragment| fragment.disk)
    {
        in_use.entry(disk).and_modify(|readable| *readable = true);
    }
    worst.max(in_use.values().filter(|&&readable| !readable).count())
}
