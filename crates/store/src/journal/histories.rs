//! Adopts the history that the disks elect, and keeps disks of any other from being written to.
//!
//! A disk that is set aside counts as missing, but may still supply a segment of the journal. That is
//! safe because segments have random ids, and only the opening that made one ever appends to it.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures::future::join_all;

use super::Journal;
use super::ballot::Ballot;
use super::election::{Candidate, elect};
use super::lineage::{Kinship, Trace};
use crate::api::History;
use crate::base::{DiskId, Error, JOURNAL_DIR, Result, SegmentId, Stamp};
use crate::disk::{Attached, DiskError, Role};

/// The name of the history that only the index holds.
pub(crate) const INDEX_HISTORY: &str = "index";

const UNREADABLE: &str = "its journal directory can't be read";

/// The operator's answer, which stands until a manifest has recorded it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Choice {
    /// A disk that has the manifest to go on from.
    pub(super) disk: DiskId,
    /// That manifest's stamp and last segment. If a disk fails some of its reads, the next election
    /// may find the same manifest on another.
    pub(super) end: (Stamp, Option<SegmentId>),
    /// Whether the index is to replace that manifest's segments.
    pub(crate) from_index: bool,
}

/// What the disks that are present say.
#[derive(Default)]
pub(super) struct Poll {
    /// The disks that know of no newer manifest than the one adopted.
    pub(super) vouchers: BTreeSet<DiskId>,
    /// The history adopted, and then any that may as well be the true one.
    pub(super) histories: Vec<(Choice, History)>,
}

fn end_of(it: &Candidate) -> (Stamp, Option<SegmentId>) {
    (it.manifest.stamp, it.manifest.segments.last().map(|last| last.id))
}

fn reason(kinship: Kinship) -> &'static str {
    match kinship {
        Kinship::Unknown => {
            "it may be from another history of this pool. Its manifest is damaged, or is older than \
             all that the pool remembers, as happens in format 1, whose first release kept no \
             ancestry. If it was never part of a copy of the pool, `stripewise disk add` takes it back"
        }
        _ => {
            "it holds another history of this pool, with writes or starts that the other disks \
             lack. Unless `stripewise history list` offers a choice, put the right disk back or \
             replace this one"
        }
    }
}

impl Journal {
    async fn ballots(&self) -> Vec<Ballot> {
        let disks = self.disks.readable();
        let ballots = join_all(disks.iter().map(|disk| self.ballot(disk))).await;
        let mut ballots = Vec::from_iter(ballots.into_iter().flatten());
        let only_stale = self.only_stale.lock();
        for ballot in ballots.iter_mut().filter(|ballot| only_stale.contains(&ballot.disk)) {
            ballot.found.iter_mut().for_each(|(_, trace)| *trace = Trace::default());
        }
        ballots
    }

    /// Takes the list of disks from the likeliest manifest, so that they can all be looked for.
    pub(crate) async fn find_member_list(&self) {
        let (ballots, given_up) = (self.ballots().await, self.given_up.lock().clone());
        if let Some(likeliest) = elect(&ballots, &given_up, None).first() {
            self.disks.enrol(&likeliest.manifest.disks);
            *self.manifest.lock() = likeliest.manifest.clone();
        }
    }

    /// Adopts the manifest of the true history, or of the likeliest. Writes nothing.
    pub(super) async fn find_manifest(&self, index: Option<&Trace>) -> Poll {
        let mut writer = self.writer.lock().await;
        let outvoted = std::mem::take(&mut *self.outvoted.lock());
        self.given_up.lock().retain(|disk| !outvoted.contains(disk));
        let (mut ballots, given_up) = (self.ballots().await, self.given_up.lock().clone());
        let heard = BTreeSet::from_iter(ballots.iter().map(|ballot| ballot.disk));
        self.recall_disputants(&mut ballots, &given_up);
        let terms = ballots.iter().filter_map(|ballot| ballot.newest_name).map(|name| name.term);
        *writer = super::Writer::after(terms.fold(writer.highest_term, u64::max));
        let mut candidates = elect(&ballots, &given_up, index);
        if candidates.len() > 1 || !self.disputants.lock().is_empty() {
            self.disputants.lock().clone_from(&ballots);
        }
        let choice = *self.choice.lock();
        let is_chosen = |it: &Candidate| choice.is_some_and(|choice| choice.disk == it.disk);
        let is_same = |it: &Candidate| choice.is_some_and(|choice| choice.end == end_of(it));
        let chosen = candidates.iter().position(is_chosen);
        if let Some(at) = chosen.or_else(|| candidates.iter().position(is_same)) {
            candidates = vec![candidates.swap_remove(at)];
            // Retiring the other side records the choice, and leaves this side a majority.
            let voters = candidates[0].manifest.voters(&given_up);
            let others = candidates[0].dissenters.iter().map(|(disk, _)| *disk);
            *self.outvoted.lock() = others.filter(|disk| voters.contains(disk)).collect();
            self.given_up.lock().extend(self.outvoted.lock().iter());
        } else {
            // The disks have changed since the operator looked.
            *self.choice.lock() = None;
        }
        let Some(elected) = candidates.first() else { return Poll::default() };
        self.disks.enrol(&elected.manifest.disks);
        *self.manifest.lock() = elected.manifest.clone();
        let only_stale = self.only_stale.lock().clone();
        let is_suspect = |ballot: &Ballot| {
            !only_stale.contains(&ballot.disk) && ballot.is_unexplained(elected.manifest)
        };
        for disk in self.disks.readable() {
            match elected.dissenters.iter().find(|(id, _)| *id == disk.id) {
                Some(&(_, kinship)) => disk.set_aside(reason(kinship)),
                None if !heard.contains(&disk.id) => disk.stop_writes(UNREADABLE.into()),
                None if elected.followers.contains(&disk.id) => self.disks.reinstate(&disk),
                None if ballots.iter().any(|it| it.disk == disk.id && is_suspect(it)) => {
                    disk.set_aside(reason(Kinship::Unknown))
                }
                None => self.disks.reinstate(&disk),
            }
        }
        let describe = |it: &Candidate| self.describe(it, &candidates, &ballots);
        Poll {
            vouchers: &self.vouchers(elected, &ballots) & &heard,
            histories: candidates.iter().map(describe).collect(),
        }
    }

    /// Counts a disk that has fallen silent as it last spoke, so that a loose cable does not choose
    /// the history. Only another disk in its place, or the operator, takes its word back.
    fn recall_disputants(&self, ballots: &mut Vec<Ballot>, given_up: &BTreeSet<DiskId>) {
        for last in self.disputants.lock().iter().filter(|last| !given_up.contains(&last.disk)) {
            match ballots.iter_mut().find(|now| now.disk == last.disk) {
                Some(now) if now.found.is_none() && now.newest_name == last.newest_name => {
                    now.found.clone_from(&last.found)
                }
                Some(_) => {}
                None => ballots.push(last.clone()),
            }
        }
        ballots.sort_by_key(|ballot| ballot.disk);
    }

    fn vouchers(&self, elected: &Candidate, ballots: &[Ballot]) -> BTreeSet<DiskId> {
        let newest = elected.manifest;
        // No commit can be missing from a manifest that names every segment on every disk.
        let is_known = |id: &SegmentId| newest.segments.iter().any(|segment| segment.id == *id);
        let explains_all = newest.voters(&self.given_up.lock()).iter().all(|&voter| {
            ballots
                .iter()
                .any(|ballot| ballot.disk == voter && ballot.segments.iter().all(is_known))
        });
        // A damaged manifest still shows by its name that it was no newer.
        let vouches = |ballot: &&Ballot| match ballot.found {
            Some(_) => elected.followers.contains(&ballot.disk),
            None => explains_all || ballot.newest_name.is_some_and(|name| name <= newest.stamp),
        };
        ballots.iter().filter(vouches).map(|ballot| ballot.disk).collect()
    }

    fn describe(&self, it: &Candidate, all: &[Candidate], ballots: &[Ballot]) -> (Choice, History) {
        // A disk that follows several histories is listed under the one whose manifest it has.
        let is_its_own = |ballot: &&Ballot| {
            let own = ballot.found.as_ref().map(|(manifest, _)| manifest);
            let mut followed = all.iter().filter(|line| line.followers.contains(&ballot.disk));
            own == Some(it.manifest)
                || (it.followers.contains(&ballot.disk)
                    && followed.all(|line| line.disk == it.disk))
        };
        let opened_millis = it.manifest.lineage.opened_millis;
        let history = History {
            name: self.paths([it.disk]),
            disks: ballots.iter().filter(is_its_own).map(|own| self.paths([own.disk])).collect(),
            has_index: it.holds_index(),
            opened_unix_seconds: (opened_millis > 0).then_some(opened_millis / 1000),
        };
        (Choice { disk: it.disk, end: end_of(it), from_index: false }, history)
    }

    /// How a disk that is about to be attached stands to the history in force.
    pub(crate) async fn examine(&self, disk: &Attached) -> Result<Kinship, DiskError> {
        let (ballot, manifest) = (self.ballot(disk).await?, self.manifest());
        Ok(match &ballot.found {
            Some((_, trace)) => manifest.kinship(trace),
            None if ballot.is_unexplained(&manifest) => Kinship::Unknown,
            None => Kinship::Ancestor,
        })
    }

    /// Sets a disk that is about to be attached aside, unless it is of the history in force.
    pub(crate) async fn vet(&self, disk: &Attached) -> Result<(), DiskError> {
        match self.examine(disk).await {
            Ok(Kinship::Ancestor) => {}
            Ok(other) => disk.set_aside(reason(other)),
            // Its fragments may still be needed.
            Err(DiskError::Io(error)) => disk.stop_writes(format!("{UNREADABLE}: {error}")),
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Lets the operator add a disk that bears this pool's label, and removes what it says of any
    /// other history. One that is known to be of another must have been failed first.
    pub(crate) async fn readmit(&self, disk: &Arc<Attached>) -> Result<()> {
        let shown = disk.path.display();
        let unusable =
            |error: DiskError| Error::invalid(format!("disk {shown} can't be used: "), error);
        let role = self.manifest().disks.iter().find(|it| it.id == disk.id).map(|it| it.role);
        let instead = match (self.examine(disk).await.map_err(unusable)?, role) {
            (Kinship::Ancestor, _) => return Ok(()),
            (Kinship::Foreign, None) => "empty it",
            (Kinship::Foreign, Some(Role::Active | Role::Draining)) => {
                "run `stripewise disk fail` on it, or empty it,"
            }
            _ => {
                for entry in disk.list(JOURNAL_DIR).await.map_err(unusable)? {
                    if let Some(name) = Stamp::of_name(&entry.name) {
                        disk.remove(&name.file()).await.map_err(unusable)?;
                    }
                }
                return disk.sync_dir(JOURNAL_DIR).await.map_err(unusable);
            }
        };
        Err(Error::Invalid(format!(
            "disk {shown} is from another history of this pool, and adding it would delete what \
             only that history holds: if that is not needed, {instead} and add it again"
        )))
    }

    /// Takes the operator's word, for the next recovery, that a disk which is too old to tell was
    /// only away. Says whether it is such a disk.
    pub(crate) fn take_for_stale(&self, disk: &Attached) -> bool {
        let is_unknown = disk.why_set_aside() == Some(reason(Kinship::Unknown));
        self.only_stale.lock().extend(is_unknown.then_some(disk.id));
        is_unknown
    }

    /// The operator's words are spent once a manifest has been written on them.
    pub(super) fn forget_choices(&self) {
        *self.choice.lock() = None;
        self.disputants.lock().clear();
        self.outvoted.lock().clear();
        self.only_stale.lock().clear();
    }

    /// The histories that the operator must choose among. As a rule there are none.
    pub(crate) fn histories(&self) -> Vec<History> {
        self.dispute.lock().iter().map(|(_, history)| history.clone()).collect()
    }

    /// Notes the operator's choice for the next recovery. A history goes by its name or by any of
    /// its disks.
    pub(crate) fn choose(&self, name: &str) -> Result<()> {
        let dispute = self.dispute.lock();
        let is_named = |history: &History| {
            history.name == name || history.disks.iter().any(|disk| disk == name)
        };
        let Some((choice, _)) = dispute.iter().find(|(_, history)| is_named(history)) else {
            let names = Vec::from_iter(dispute.iter().map(|(_, history)| &history.name[..]));
            return Err(Error::Invalid(match names[..] {
                [] => "the pool has one history, so there is nothing to choose".into(),
                _ => format!("there is no history {name:?}: choose {}", names.join(" or ")),
            }));
        };
        *self.choice.lock() = Some(*choice);
        Ok(())
    }

    /// Withdraws a choice that could not be recorded, and says whether there was one.
    pub(crate) fn withdraw_choice(&self) -> bool {
        self.choice.lock().take().is_some()
    }

    pub(crate) fn choice(&self) -> Option<Choice> {
        *self.choice.lock()
    }
}
