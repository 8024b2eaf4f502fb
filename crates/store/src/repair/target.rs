//! The files that a rebuild writes: where they go, and filling them.

use std::collections::BTreeMap;

use bytes::BytesMut;
use futures::future::try_join_all;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use tokio_util::task::AbortOnDropHandle;

use super::ailing::trial;
use super::seal::{Unsteady, seal_blocks};
use crate::catalog::rows::{Condition, FragmentFile};
use crate::catalog::state::Stored;
use crate::disk::attached::{DiskError, OpenFile};
use crate::disk::block::Chain;
use crate::disk::cursor::Source;
use crate::disk::health::Standing;
use crate::environment::{Run, joined};
use crate::extent::{file_name, files_for};
use crate::ids::DiskId;
use crate::placement::choose;
use crate::placement::complete::{Offer, complete};
use crate::placement::room::{Charge, Claim};
use crate::pool::Pool;
use crate::throttle::{CONTENDED_BYTES, Throttle};
use crate::traffic::Meter;
use crate::upkeep::sweep::Doubt;

const FLUSH_BYTES: usize = 1 << 20;

/// New files for as many of `positions` as there are disks for.
pub(super) fn place(pool: &Pool, stored: &Stored, positions: &[usize]) -> Vec<FragmentFile> {
    let (extent, mut candidates) = (&stored.extent, pool.candidates(Claim::Upkeep));
    let mut room: BTreeMap<DiskId, usize> = candidates
        .iter()
        .map(|disk| {
            (
                disk.id,
                (disk.free_bytes / (stored.usage.length * extent.code.pieces() as u64)) as usize,
            )
        })
        .collect();
    let mut disks: Vec<_> =
        extent.positions().map(|position| extent.file_of(position).map(|file| file.disk)).collect();
    for &position in positions {
        // A damaged fragment stays on its disk if it can, which leaves the placement as it was.
        match disks[position].and_then(|disk| room.get_mut(&disk)) {
            Some(room @ 1..) => *room -= 1,
            _ => disks[position] = None,
        }
    }
    let members = pool.disks.members();
    let domains =
        disks.iter().flatten().filter_map(|disk| members.get(disk)?.options.domain.clone());
    // A disk of the other kind comes last, though before a domain that has a fragment already.
    if choose::suited(&candidates, &extent.row.class).is_some() {
        let unsuited = candidates.iter_mut().filter(|disk| !disk.suits(&extent.row.class));
        unsuited.for_each(|disk| disk.free_bytes = 0);
    }
    // Hosts must come to the same choice, or they could not agree on which of them is to do it.
    let mut rng = match pool.cluster() {
        Some(_) => ChaCha8Rng::seed_from_u64(
            extent.row.files.iter().fold(0, |seed, file| seed ^ file.id.0),
        ),
        None => pool.environment.rng(),
    };
    // A disk that has a fragment already must not take its domain's turn from one that has none.
    let (holders, others): (Vec<_>, Vec<_>) =
        candidates.into_iter().partition(|disk| disks.contains(&Some(disk.id)));
    let taken: Vec<_> = domains.collect();
    let ordered = [others, holders].map(|disks| choose::order(&disks, &taken, &mut rng)).concat();
    let offers: Vec<_> =
        ordered.iter().map(|disk| Offer { disk: disk.id, room: room[&disk.id] }).collect();
    let mut disks = complete(&extent.code, extent.row.tolerance, &disks, &offers, &mut rng);
    // With no other disk to go to, a damaged fragment is still worth mending on an ailing one.
    let can_be_mended = |file: &&FragmentFile| {
        let bytes = file.pieces() * stored.usage.length;
        let member = members.get(&file.disk).filter(|member| member.is_in_service());
        file.condition == Condition::Damaged
            && member.is_some_and(|member| {
                matches!(member.standing, Standing::Ailing { reads_back: true, .. })
                    && pool.room(member).free(Claim::Upkeep) >= bytes
            })
    };
    for &position in positions {
        let in_place = || extent.file_of(position).filter(can_be_mended).map(|file| file.disk);
        disks[position] = disks[position].or_else(in_place);
    }
    files_for(
        pool,
        &extent.code,
        positions.iter().filter_map(|&position| Some((position, disks[position]?))),
    )
}

pub(super) struct Target<'a> {
    stored: &'a Stored,
    files: &'a [FragmentFile],
    open: Vec<OpenFile>,
    meter: &'a Meter,
    /// The pieces being written, ascending, and for each its blocks since the last flush.
    pub(super) pieces: Vec<usize>,
    chains: Vec<Chain>,
    buffers: Vec<BytesMut>,
    scratch: Vec<u8>,
    flushed: u64,
    /// The last flush, which goes on while the next blocks are made.
    writing: Option<AbortOnDropHandle<Result<Vec<()>, DiskError>>>,
    _charges: Vec<Charge>,
}

impl<'a> Target<'a> {
    pub(super) async fn create(
        pool: &Pool,
        stored: &'a Stored,
        files: &'a [FragmentFile],
        meter: &'a Meter,
    ) -> Result<Self, DiskError> {
        let (extent, length) = (stored.extent.id, stored.usage.length);
        let create = async |file: &FragmentFile| {
            // Swept away once the extent is unpinned, unless the catalog has taken it up by then.
            pool.doubts.add(extent, file.id, Doubt { disk: file.disk, written: Some(length) });
            pool.disks
                .online(file.disk)
                .ok_or(DiskError::Offline)?
                .create_durable(&file_name(extent, file.id))
                .await
        };
        let mut pieces: Vec<usize> =
            files.iter().flat_map(|file| &file.lanes).flatten().copied().collect();
        pieces.sort_unstable();
        let charge = |file: &FragmentFile| {
            pool.disks.with(file.disk, |member| {
                Some(Charge::new(member, length * file.lanes.len() as u64))
            })
        };
        Ok(Self {
            _charges: files.iter().filter_map(charge).collect(),
            open: try_join_all(files.iter().map(create)).await?,
            chains: pieces.iter().map(|&piece| Chain::fragment(pool.id, extent, piece)).collect(),
            buffers: vec![BytesMut::new(); pieces.len()],
            stored,
            files,
            meter,
            pieces,
            scratch: Vec::new(),
            flushed: 0,
            writing: None,
        })
    }

    /// Adds a block to each piece, whose payloads `fill` is given to write.
    pub(super) fn push(
        &mut self,
        block_bytes: usize,
        fill: impl Fn(&mut [&mut [u8]]),
    ) -> Result<(), Unsteady> {
        let offset = self.flushed + self.buffers[0].len() as u64;
        seal_blocks(&mut self.buffers, &self.chains, offset, block_bytes, &mut self.scratch, fill)
            .inspect_err(|_| {
                tracing::error!("the same computation gave two results: test this machine's memory")
            })
    }

    /// To be called after each stripe. Writes what has gathered, and holds the work to `rate`, in which
    /// zero is no limit. With `None` it does not even give way to clients.
    pub(super) async fn step(
        &mut self,
        pool: &Pool,
        throttle: &mut Throttle,
        rate: impl Fn() -> Option<u64>,
    ) -> Result<(), DiskError> {
        let contended = rate().is_some() && pool.clients_are_active();
        throttle.give_way(contended).await;
        let bytes = self.buffers[0].len() * self.buffers.len();
        let enough = if contended { CONTENDED_BYTES } else { FLUSH_BYTES };
        if bytes >= enough
            || self.flushed + self.buffers[0].len() as u64 >= self.stored.usage.length
        {
            self.flush().await?;
            throttle.pace(bytes as u64, || rate().unwrap_or(0)).await;
        }
        Ok(())
    }

    /// Starts writing what is buffered. A failure shows in the next call, or in `finish`.
    async fn flush(&mut self) -> Result<(), DiskError> {
        let (offset, stride) = (self.flushed, self.stored.extent.row.stride);
        self.flushed += self.buffers[0].len() as u64;
        let blocks = self.buffers.iter_mut().map(|buffer| {
            std::mem::replace(buffer, BytesMut::with_capacity(buffer.len())).freeze()
        });
        let blocks: BTreeMap<_, _> = self.pieces.iter().zip(blocks).collect();
        let writes: Vec<_> = (self.files.iter().zip(&self.open))
            .map(|(file, open)| {
                let run = |(lane, piece)| Run {
                    offset: lane as u64 * stride + offset,
                    pieces: vec![blocks[piece].clone()],
                };
                let runs = file.lanes.iter().flatten().enumerate().map(run).collect();
                let (open, meter) = (open.clone(), self.meter.clone());
                async move { open.write(runs, &meter).await }
            })
            .collect();
        self.settle().await?;
        self.writing = Some(AbortOnDropHandle::new(tokio::spawn(try_join_all(writes))));
        Ok(())
    }

    async fn settle(&mut self) -> Result<(), DiskError> {
        let Some(writing) = self.writing.take() else { return Ok(()) };
        joined(writing).await.map(drop)
    }

    /// Makes the files durable, and reads back those on disks that have got anything wrong lately.
    pub(super) async fn finish(&mut self, pool: &Pool) -> Result<(), DiskError> {
        self.flush().await?;
        self.settle().await?;
        try_join_all(self.open.iter().map(OpenFile::sync)).await?;
        let (old_files, scrubs) = (&self.stored.extent.row.files, pool.scrub.passes());
        // Another host may have found the damage, and not yet have added it to the disk's record.
        let is_doubtful = |(file, _): &(&FragmentFile, _)| {
            pool.disks.health(file.disk).is_doubtful(scrubs)
                || (old_files.iter())
                    .any(|old| old.disk == file.disk && old.condition == Condition::Damaged)
        };
        let doubtful = self.files.iter().zip(&self.open).filter(is_doubtful);
        let checks = Vec::from_iter(doubtful.map(|(file, open)| self.read_back(pool, file, open)));
        try_join_all(checks).await.map(drop)
    }

    async fn read_back(
        &self,
        pool: &Pool,
        file: &FragmentFile,
        open: &OpenFile,
    ) -> Result<(), DiskError> {
        let extent = &self.stored.extent;
        for (lane, &piece) in (0..).zip(file.lanes.iter().flatten()) {
            let source = Source {
                disk: open.disk.clone(),
                file: file_name(extent.id, file.id),
                base: lane * extent.row.stride,
                chain: Chain::fragment(pool.id, extent.id, piece),
            };
            if !trial::reads_back(pool, source, self.stored.usage.length).await? {
                pool.disks.health(file.disk).note(|news| news.strikes.bad_blocks += 1);
                return Err(DiskError::Io("it did not give back what was written".into()));
            }
        }
        Ok(())
    }
}
