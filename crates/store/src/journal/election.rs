//! Decides which history the pool goes on with, when its disks and its index show more than one.
//!
//! Each manifest that is found is a candidate. Its cost is the number of disks that must have been
//! swapped for copies, or set back to images, if it is the true one. Crashes and absent disks cost
//! nothing, so as a rule the newest manifest costs nothing and wins. Otherwise a candidate wins only
//! if the others would take more faults than the pool tolerates, or if the index bears it out.

use std::collections::BTreeSet;

use super::ballot::Ballot;
use super::lineage::{Kinship, Trace};
use super::manifest::Manifest;
use crate::base::DiskId;

pub(super) struct Candidate<'a> {
    /// A disk that has the manifest.
    pub(super) disk: DiskId,
    pub(super) manifest: &'a Manifest,
    /// The disks present whose history it holds.
    pub(super) followers: BTreeSet<DiskId>,
    /// The other disks present that have a manifest.
    pub(super) dissenters: Vec<(DiskId, Kinship)>,
    cost: usize,
    voters: BTreeSet<DiskId>,
    /// Those of them that show no manifest.
    silent: BTreeSet<DiskId>,
    has_majority: bool,
    index: Testimony,
}

/// What the index says of a candidate, from worst to best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Testimony {
    /// The index has seen commits that the candidate lacks.
    Against,
    /// There is no index, or the candidate was opened without it since.
    Nothing,
    /// The index was last used in the candidate's own epoch.
    For,
}

impl<'a> Candidate<'a> {
    fn new(
        (disk, manifest): (DiskId, &'a Manifest),
        ballots: &[Ballot],
        given_up: &BTreeSet<DiskId>,
        index: Option<&Trace>,
    ) -> Self {
        let (history, voters) = (manifest.open_ended(), manifest.voters(given_up));
        let (mut followers, mut dissenters) = (BTreeSet::new(), Vec::new());
        let (mut silent, mut knowers) = (voters.clone(), 0);
        for ballot in ballots {
            let Some((own, trace)) = &ballot.found else { continue };
            let (kinship, votes) = (history.kinship(trace), voters.contains(&ballot.disk));
            silent.remove(&ballot.disk);
            if kinship != Kinship::Ancestor {
                dissenters.push((ballot.disk, kinship));
                continue;
            }
            followers.insert(ballot.disk);
            // A majority had the settled manifest. With no lineage, a majority had granted the term.
            let knows = match (manifest.lineage.settled, manifest.tip()) {
                (Some(settled), _) => own.knows_of(settled),
                (None, Some(_)) => true,
                (None, None) => ballot.newest_name.is_some_and(|it| it.term >= manifest.stamp.term),
            };
            knowers += usize::from(votes && knows);
        }
        let has_majority = followers.intersection(&voters).count() > voters.len() / 2;
        // A disk that is too old to tell is most likely just that, if the rest can do without it.
        let swapped = (dissenters.iter())
            .filter(|(id, kin)| voters.contains(id) && (*kin == Kinship::Foreign || !has_majority))
            .count();
        // A disk that has been given up may have been one of the majority that had the manifest.
        let enrolled = manifest.voters(&BTreeSet::new()).len();
        let unheard = silent.len() + swapped + (enrolled - voters.len());
        let set_back = (enrolled / 2 + 1).saturating_sub(knowers + unheard);
        let index = match index {
            Some(trace) if history.kinship(trace) == Kinship::Foreign => Testimony::Against,
            Some(trace) if is_of_last_epoch(trace, manifest) => Testimony::For,
            _ => Testimony::Nothing,
        };
        // Disks that joined after it speak against it too, or one old disk could outvote them all.
        let is_newcomer = |(id, _): &&(DiskId, Kinship)| id.0 >= manifest.next_disk;
        let newcomers = dissenters.iter().filter(is_newcomer).count();
        // Against a majority, only those count that could have been swapped for one of its disks.
        let newcomers = if has_majority { newcomers.min(silent.len()) } else { newcomers };
        let cost = swapped + set_back + newcomers;
        Self { disk, manifest, followers, dissenters, cost, voters, silent, has_majority, index }
    }

    pub(super) fn holds_index(&self) -> bool {
        self.index == Testimony::For
    }

    /// Whether the disks and the index leave no real doubt that this is true and `rival` is not.
    fn rules_out(&self, rival: &Self) -> bool {
        let tolerance = self.manifest.copies.max(rival.manifest.copies).saturating_sub(1);
        let alone_is_tolerated =
            |absent: usize| self.cost + absent <= tolerance && rival.cost + absent > tolerance;
        if self.index == Testimony::Against && rival.index != Testimony::Against {
            return alone_is_tolerated(0);
        }
        match (self.cost, rival.cost) {
            (0, 0) => self.index > rival.index || (self.has_majority && !rival.has_majority),
            (0, _) => true,
            (own, other) => {
                // A disk that the rival has done without is no fault in its history.
                alone_is_tolerated(0)
                    || alone_is_tolerated(self.silent.intersection(&rival.voters).count())
                    // An index that the rival has gone on from may have been set back with the disks.
                    || (self.index > rival.index && rival.index == Testimony::Against && own <= other)
            }
        }
    }
}

fn is_of_last_epoch(trace: &Trace, manifest: &Manifest) -> bool {
    match (trace.settled, manifest.lineage.settled) {
        (Some(own), Some(settled)) => own.epoch == settled.epoch,
        _ => trace.stamp.term == manifest.stamp.term,
    }
}

/// The histories that may be the true one, the likeliest first. There is one unless the operator
/// must choose, and none if no disk has a manifest.
pub(super) fn elect<'a>(
    ballots: &'a [Ballot],
    given_up: &BTreeSet<DiskId>,
    index: Option<&Trace>,
) -> Vec<Candidate<'a>> {
    let mut manifests: Vec<(DiskId, &Manifest)> = Vec::new();
    for ballot in ballots {
        if let Some((manifest, _)) = &ballot.found
            && manifests.iter().all(|(_, other)| *other != manifest)
        {
            manifests.push((ballot.disk, manifest));
        }
    }
    let mut all = Vec::from_iter(
        manifests.into_iter().map(|it| Candidate::new(it, ballots, given_up, index)),
    );
    all.sort_by_key(|candidate| {
        let manifest = candidate.manifest;
        // A claim repeats a manifest with the length that recovery found for its open segment.
        let length = manifest.segments.last().map(|last| last.length);
        (candidate.cost, std::cmp::Reverse((manifest.stamp, length)))
    });
    // Those that hold each other's acknowledged commits are one history, and the newest stands for it.
    let mut lines: Vec<Candidate> = Vec::new();
    for candidate in all {
        let is_part_of = |line: &Candidate| {
            line.followers.contains(&candidate.disk)
                && (line.index != Testimony::Against || candidate.index == Testimony::Against)
                && (line.cost == 0 || candidate.followers.contains(&line.disk))
        };
        if !lines.iter().any(is_part_of) {
            lines.push(candidate);
        }
    }
    let is_out = |line: &Candidate| {
        lines.iter().any(|other| other.disk != line.disk && other.rules_out(line))
    };
    let mut kept = Vec::from_iter(lines.iter().map(|line| !is_out(line)));
    if !kept.contains(&true) {
        kept.fill(true);
    }
    lines.into_iter().zip(kept).filter_map(|(line, is_kept)| is_kept.then_some(line)).collect()
}
