//! Finds the newest journal on the disks that are present, and where it ends.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use futures::future::join_all;

use super::copy::{Shortfall, has_room};
use super::frame::{self, MAX_FRAME_BYTES};
use super::histories::{Choice, INDEX_HISTORY, Poll};
use super::lineage::{Kinship, Trace};
use super::manifest::{Kind, Manifest, Segment, segment_file};
use super::{Journal, LastFrame, Position};
use crate::api::History;
use crate::base::{DiskId, Error, Result};
use crate::disk::{Attached, Chain, HEADER_BYTES, Label, Miss, ballast, claimed_length};

/// How far past a bad frame to look for a good one.
const SEARCH_BYTES: usize = 1 << 20;

/// How far the journal that was found can be trusted.
pub(crate) enum Recovered {
    /// It holds everything that was ever acknowledged.
    Newest,
    /// It is whole, but absent disks may know of more.
    Unproven(Error),
    /// Acknowledged commits may be missing from it.
    Broken(Error),
}

/// What an index that an earlier run left says of the pool's history.
pub(crate) struct IndexTestimony {
    pub(crate) trace: Trace,
    /// It was last used with disks at other paths.
    pub(crate) is_from_elsewhere: bool,
}

const CHOOSE: &str = "see `stripewise history list`, and run `stripewise history choose`";

/// A cheap test before a hash. Objects' bytes can claim a long frame at every offset.
fn is_frame_like(bytes: &Bytes, at: usize) -> bool {
    let end = claimed_length(&bytes[at..]).map(|length| at + HEADER_BYTES + length);
    let end = end.filter(|&end| end <= bytes.len());
    end.is_some_and(|end| frame::decode(bytes.slice(at + HEADER_BYTES..end)).is_some())
}

impl Journal {
    /// Adopts the newest journal on the disks present. Writes nothing.
    ///
    /// If it is not `Broken` and lacks what the index has seen, the index is to be set aside.
    pub(crate) async fn recover(&self, index: Option<&IndexTestimony>) -> Recovered {
        let shortages = self.disks.shortages.load(Relaxed);
        let poll = self.find_manifest(index.map(|index| &index.trace)).await;
        let (recovered, dispute) = self.judge(poll, index).await;
        // A disk that went unheard has not failed, and may be the only one with the true history.
        if self.disks.shortages.load(Relaxed) != shortages {
            let sentence = "the process ran out of memory or file descriptors while it looked for \
                            the newest journal: it will look again";
            return Recovered::Broken(Error::Unavailable(sentence.into()));
        }
        *self.dispute.lock() = dispute;
        self.changed.raise();
        recovered
    }

    async fn judge(
        &self,
        Poll { vouchers, mut histories }: Poll,
        index: Option<&IndexTestimony>,
    ) -> (Recovered, Vec<(Choice, History)>) {
        let broken = |sentence: String| Recovered::Broken(Error::Unavailable(sentence));
        if let Some(ceded) = self.ceded() {
            return (Recovered::Broken(ceded), Vec::new());
        }
        if histories.is_empty() {
            let sentence = "no disk that is present has a readable manifest: bring back the others";
            return (broken(sentence.into()), Vec::new());
        }
        if histories.len() > 1 {
            let sides = Vec::from_iter(histories.iter().map(|(_, it)| it.disks.join(", ")));
            let sentence = format!(
                "the disks hold different histories of this pool ({}), as after some were restored \
                 from images or swapped with those of a copy. Nothing is served or changed until \
                 the right disks are back, or you choose: {CHOOSE}",
                sides.join(" against ")
            );
            return (broken(sentence), histories);
        }
        let (mut manifest, mut recovered, mut is_short) =
            (self.manifest(), Recovered::Newest, false);
        if let Some(open) = manifest.open_segment() {
            recovered = self.find_end(open).await;
            is_short = self.witnessed_length(open).await > open.length;
            *self.manifest.lock() = manifest.clone();
        }
        if let Recovered::Broken(_) = recovered {
            return (recovered, Vec::new());
        }
        // Half of the voters overlap every majority that a manifest was written to.
        let given_up = self.given_up.lock().clone();
        let voters = manifest.voters(&given_up);
        let mut present = self.disks.readable();
        present.retain(|disk| !disk.is_set_aside());
        let present: BTreeSet<DiskId> = present.iter().map(|disk| disk.id).collect();
        let is_vouched = 2 * voters.intersection(&vouchers).count() >= voters.len();
        let majority = self.check_votes(&manifest, if is_vouched { &present } else { &vouchers });

        let holders = manifest.open_segment().map(|open| open.holders.clone()).unwrap_or_default();
        let awaited =
            Vec::from_iter(voters.difference(&present).filter(|id| holders.contains(id)).copied());
        let ahead = index.filter(|index| {
            let is_stranger = index.is_from_elsewhere && self.are_at_home(&manifest, &voters);
            !is_stranger && manifest.kinship(&index.trace) == Kinship::Foreign
        });
        // Giving up the absent holders by force gives up what only they knew of, but not what the
        // index knows.
        is_short &= given_up.is_empty() || !awaited.is_empty();
        if self.choice().is_some() || (ahead.is_none() && !is_short) {
            return (majority.map_or_else(Recovered::Unproven, |()| recovered), Vec::new());
        }
        let witness = if ahead.is_some() { "the index" } else { "a note on another disk" };
        if let Err(reason) = majority {
            let sentence = format!(
                "the disks that are present are older than {witness}, so nothing is served without \
                 `--salvage`, and {reason}"
            );
            return (broken(sentence), Vec::new());
        }
        // Within one epoch the index names only files that these disks were given.
        let epoch = manifest.tip().map(|tip| tip.epoch);
        let (choice, of_disks) = &mut histories[0];
        of_disks.has_index &= ahead.is_none();
        if ahead.and_then(|index| index.trace.settled).is_some_and(|it| Some(it.epoch) == epoch) {
            let (name, disks) = (INDEX_HISTORY.into(), Vec::new());
            let history = History { name, disks, has_index: true, ..of_disks.clone() };
            let choice = Choice { from_index: true, ..*choice };
            histories.push((choice, history));
        }
        let cure = match &awaited[..] {
            [] => "Put the right disks back".into(),
            _ => format!("Bring back {}, which should have the rest", self.paths(awaited)),
        };
        let sentence = format!(
            "the journal on these disks lacks writes that {witness} shows, as after a disk or the \
             whole pool was restored from an image or swapped with a copy. Nothing is served or \
             changed meanwhile. {cure}, or else {CHOOSE}"
        );
        (broken(sentence), histories)
    }

    /// Whether every voter is present at the path where the manifest last saw it.
    fn are_at_home(&self, manifest: &Manifest, voters: &BTreeSet<DiskId>) -> bool {
        manifest.disks.iter().filter(|disk| voters.contains(&disk.id)).all(|disk| {
            let path = self.disks.with(disk.id, |member| Some(member.readable()?.path.clone()));
            path == Some(disk.options().path)
        })
    }

    /// Sets the open segment's length to the end of the last frame that any holder has.
    async fn find_end(&self, open: &mut Segment) -> Recovered {
        let (name, chain) = (segment_file(open.id), Chain::segment(self.pool, open.id));
        let read = async |&id: &DiskId| {
            let disk = self.disks.with(id, |member| member.readable().cloned())?;
            let bytes =
                disk.read(&name, 0, 16 * MAX_FRAME_BYTES, &self.meters.journal_copy).await.ok()?;
            Some((id, bytes))
        };
        let copies: Vec<(DiskId, Bytes)> =
            join_all(open.holders.iter().map(read)).await.into_iter().flatten().collect();
        let frame_at =
            |bytes: &Bytes, at: usize| chain.open(at as u64, &bytes.slice(at.min(bytes.len())..));

        let (mut end, mut lacking, mut last) = (0, Vec::new(), None);
        loop {
            let frames: Vec<_> = copies.iter().map(|(_, bytes)| frame_at(bytes, end)).collect();
            let Some(frame) = frames.iter().flatten().next() else { break };
            // Only the last frame can be one that a crash kept from some holders.
            for disk in lacking.drain(..) {
                self.note_miss(open, disk, Miss::Corrupt);
            }
            lacking.extend(
                copies.iter().zip(&frames).filter(|(_, own)| own.is_none()).map(|(copy, _)| copy.0),
            );
            last = Some((Position { segment: open.id, offset: end as u64 }, frame.clone()));
            end += HEADER_BYTES + frame.len();
        }
        *self.last_frame.lock() = (last.filter(|(at, _)| at.offset >= open.length))
            .map(|(at, frame)| LastFrame { at, payload: Bytes::copy_from_slice(&frame), lacking });
        let reached = std::mem::replace(&mut open.length, end as u64);
        // In format 2 a segment is written ahead with zeros.
        let written = |bytes: &Bytes| match self.format().has_packed_layouts() {
            true => bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1),
            false => bytes.len(),
        };
        let goes_on = |(_, bytes): &(DiskId, Bytes)| {
            (end + 1..written(bytes).min(end + SEARCH_BYTES))
                .any(|at| is_frame_like(bytes, at) && frame_at(bytes, at).is_some())
        };
        if open.length < reached || copies.iter().any(goes_on) {
            return Recovered::Broken(self.gap(open));
        }
        let given_up = self.given_up.lock().clone();
        let absent = open
            .holders
            .iter()
            .filter(|&id| !given_up.contains(id) && copies.iter().all(|copy| copy.0 != *id));
        match (&copies[..], absent.copied().collect::<Vec<_>>()) {
            ([(_, only)], absent) if written(only) > end && !absent.is_empty() => {
                Recovered::Unproven(Error::Unavailable(format!(
                    "the pool is read-only because the one copy of the journal that is present ends \
                     in a frame that may be torn or damaged: bring back {}, or give up each one \
                     that is dead or can't read its copy with `stripewise disk fail`",
                    self.paths(absent)
                )))
            }
            _ => Recovered::Newest,
        }
    }

    /// Opens a recovered journal for writing.
    pub(crate) async fn resume(&self) -> Result<()> {
        let mut writer = self.writer.lock().await;
        self.check_majority()?;
        self.relabel().await;
        join_all(self.rank(&[]).iter().map(|disk| self.remove_partial_copies(disk))).await;
        let mut manifest = self.manifest();
        if let Some(open) = manifest.segments.last().filter(|last| last.kind == Kind::Open).cloned()
        {
            let holders = self.spread(&open, manifest.copies).await?;
            // A holder that is away may lack that frame, so its copy is only a spare from now on.
            manifest.open_segment().expect("it was just found").holders = holders;
        }
        self.roll(&mut writer, manifest).await?;
        writer.reviewed = self.disks.changes();
        self.forget_choices();
        Ok(())
    }

    /// Writes the recovered open segment again, since its last frame may be on one holder only, or
    /// only in the page cache. Returns the disks that have it all.
    async fn spread(&self, open: &Segment, copies: usize) -> Result<Vec<DiskId>> {
        let lacking = self.last_frame.lock().as_ref().map(|last| last.lacking.clone());
        for _ in 0..2 {
            let mut disks: Vec<Arc<Attached>> = self.rank(&open.holders);
            disks.retain(|disk| open.holders.contains(&disk.id) || has_room(disk, open.length));
            let mut place = 0..;
            disks.retain(|disk| place.next() < Some(copies) || open.holders.contains(&disk.id));
            let holders =
                self.copy_cleanly(open, &disks).await.map_err(|shortfall| match shortfall {
                    Shortfall::Gap => self.gap(open),
                    Shortfall::Other(error) => error,
                })?;
            // A copy is given up for a disk that fails, but not for one with no room for that frame.
            disks.retain(|disk| {
                lacking.iter().flatten().any(|&id| id == disk.id && !holders.contains(&id))
                    && self.is_in_place(open, disk.id)
                    && self.disks.is_trusted(disk.id)
            });
            if holders.len() >= copies || disks.is_empty() {
                return Ok(holders);
            }
            join_all(disks.iter().map(|disk| ballast::release(disk))).await;
        }
        Err(Error::NoSpace)
    }

    /// A disk that was away during an upgrade gets its label before anything else.
    pub(super) async fn relabel(&self) {
        let (disks, format) = (self.rank(&[]), self.format());
        let label = |disk: &Attached| Label { pool: self.pool, disk: disk.id, format };
        join_all(disks.iter().map(|disk| label(disk).raise(disk, &self.meters.journal))).await;
    }
}
