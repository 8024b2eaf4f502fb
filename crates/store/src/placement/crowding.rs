//! Finds the extents that one failure domain has too much of, as after a repair while another was away.

use std::collections::BTreeMap;

use stripewise_codes::Code;

use super::Placer;
use super::choose::{self, Candidate};
use super::domains::can_span;
use crate::base::{CodeId, DiskId, Level, Result};
use crate::catalog::{Class, Extent, Stored};
use crate::disk::{Member, Members, Role};

/// A disk that has no named domain is one by itself.
pub(crate) type Domain<'a> = Result<&'a str, DiskId>;

pub(crate) struct Domains(BTreeMap<DiskId, String>);

impl Domains {
    /// `None` if no disk has one.
    pub(crate) fn of(members: &Members) -> Option<Self> {
        let named = |member: &Member| Some((member.id, member.options.domain.clone()?));
        Some(Self(members.values().filter_map(named).collect())).filter(|all| !all.0.is_empty())
    }

    pub(crate) fn of_disk(&self, disk: DiskId) -> Domain<'_> {
        self.0.get(&disk).map(String::as_str).ok_or(disk)
    }

    pub(crate) fn of_disks(&self, disks: &[DiskId]) -> Vec<Domain<'_>> {
        disks.iter().map(|&disk| self.of_disk(disk)).collect()
    }
}

/// The positions in each domain, given the domain of each position.
pub(crate) fn by_domain<D: Ord + Copy>(domains: &[D]) -> BTreeMap<D, Vec<usize>> {
    let mut positions = BTreeMap::<D, Vec<usize>>::new();
    for (position, &domain) in domains.iter().enumerate() {
        positions.entry(domain).or_default().push(position);
    }
    positions
}

/// How many of the domains would take data with them.
pub(crate) fn fatal_domains<D: Ord + Copy>(code: &Code, domains: &[D]) -> usize {
    by_domain(domains).values().filter(|positions| !code.survives(positions)).count()
}

impl Placer {
    /// Those of the disks that the class's spread is judged by. On one machine the hot level is not
    /// sent to slow disks for the sake of a domain, but any other level goes to fast ones if it must.
    pub(crate) fn disks_for(&self, class: &Class, disks: &[Candidate]) -> Vec<Candidate> {
        let suited = choose::suited(disks, &class.name).filter(|_| !self.coordinator.is_shared());
        let will_do = |suited: &Vec<Candidate>| {
            suited.len() >= class.code.n()
                && (Level::split(&class.name).1 == Level::Hot
                    || can_span(&self.patterns, class, suited)
                    || !can_span(&self.patterns, class, disks))
        };
        suited.filter(will_do).unwrap_or_else(|| disks.to_vec())
    }

    /// Whether there are failure domains, and these disks can hold the class so that it survives
    /// the loss of any one.
    pub(crate) fn spans_domains(&self, class: &Class, disks: &[Candidate]) -> bool {
        disks.iter().any(|disk| disk.domain.is_some())
            && can_span(&self.patterns, class, &self.disks_for(class, disks))
    }
}

/// Remembers [`Placer::spans_domains`] for each kind of extent.
pub(crate) struct Spans {
    disks: Vec<Candidate>,
    known: BTreeMap<(String, CodeId, usize), bool>,
}

impl Spans {
    pub(crate) fn over(disks: Vec<Candidate>) -> Self {
        Self { disks, known: BTreeMap::new() }
    }

    pub(crate) fn could_hold(&mut self, placer: &Placer, extent: &Extent) -> bool {
        let kind = (extent.row.class.clone(), extent.row.code, extent.row.tolerance);
        let ask = || placer.spans_domains(&extent.as_class(), &self.disks);
        *self.known.entry(kind).or_insert_with(ask)
    }
}

/// The extents that have a disk for every fragment and would not survive the loss of some domain,
/// though the pool's disks allow that. A disk that is away counts until the operator gives it up.
pub(crate) fn crowded_extents(placer: &Placer, members: &Members, stored: &[Stored]) -> u64 {
    let Some(domains) = Domains::of(members) else { return 0 };
    let expected = members.values().filter(|member| member.role() == Role::Active);
    let candidate = |member: &Member| Candidate {
        id: member.id,
        domain: member.options.domain.clone(),
        free_bytes: 1,
        capacity_bytes: 1,
        fast: member.options.fast,
    };
    let mut spans = Spans::over(expected.map(candidate).collect());
    let is_crowded = |Stored { extent, .. }: &&Stored| {
        let domain = |position| Some(domains.of_disk(extent.file_of(position)?.disk));
        let placed: Option<Vec<_>> = extent.positions().map(domain).collect();
        placed.is_some_and(|placed| fatal_domains(&extent.code, &placed) > 0)
            && spans.could_hold(placer, extent)
    };
    stored.iter().filter(is_crowded).count() as u64
}
