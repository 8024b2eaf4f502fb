//! Reads the bytes of a span: only the blocks that hold them, and others to decode from when those
//! are missing, bad or slow.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use stripewise_codes::Plan;
use tokio::time::timeout;

use super::{Extent, Reach};
use crate::Error;
use crate::catalog::rows::Span;
use crate::disk::attached::DiskError;
use crate::disk::cursor::{Miss, Source};
use crate::pool::Pool;
use crate::traffic::Meter;

/// How long a read may take before the other fragments are tried as well.
const PATIENCE: Duration = Duration::from_millis(500);
/// The data of one fetch.
const FETCH_BYTES: u64 = 1 << 20;

/// Cuts a span into the pieces that are fetched at once, each ending with a stripe.
pub(crate) fn first_piece(span: &Span, k: usize) -> (Span, Option<Span>) {
    let stripe_bytes = span.block_bytes * k as u64;
    let length = ((FETCH_BYTES / stripe_bytes).max(1) * stripe_bytes - span.skip).min(span.length);
    (
        span.slice(0, length, k),
        (length < span.length).then(|| span.slice(length, span.length - length, k)),
    )
}

#[derive(Clone)]
enum Block {
    Unread,
    Pending,
    Good(Bytes),
    Bad,
}

/// Whose traffic a fetch is.
#[derive(Clone, Copy)]
pub(crate) struct Account<'a> {
    /// For the blocks that hold the bytes.
    pub(crate) wanted: &'a Meter,
    /// For those read only to decode from.
    pub(crate) extra: &'a Meter,
}

struct Answer {
    position: usize,
    stripes: Range<usize>,
    source: Source,
    result: Result<Bytes, DiskError>,
}

struct Fetch<'a> {
    pool: &'a Pool,
    extent: &'a Extent,
    span: Span,
    account: Account<'a>,
    /// By stripe, then by position.
    blocks: Vec<Vec<Block>>,
    /// Positions to do without if the rest will do. Asked of the pool when first needed.
    avoided: Vec<Option<bool>>,
    /// Positions where a read of several blocks failed, which may be the fault of just one.
    one_by_one: Vec<usize>,
    pending: FuturesUnordered<BoxFuture<'static, Answer>>,
}

pub(crate) fn unreadable(extent: &Extent) -> Error {
    Error::Unreadable(format!(
        "too many fragments of extent {} are missing or damaged: bring back the disks that are away",
        extent.id
    ))
}

impl Pool {
    /// The bytes of one piece of a span. The caller holds a pin on the extent.
    pub(crate) async fn fetch(
        self: &Arc<Self>,
        span: Span,
        account: Account<'_>,
    ) -> Result<Vec<Bytes>, Error> {
        let extent = self.extent(span.extent)?;
        let (n, k) = (extent.code.n(), extent.code.k());
        let mut fetch = Fetch {
            pool: self,
            extent: &extent,
            span,
            account,
            blocks: vec![vec![Block::Unread; n]; span.stripes(k) as usize],
            avoided: vec![None; n],
            one_by_one: Vec::new(),
            pending: FuturesUnordered::new(),
        };
        let fetched = fetch.run().await;
        if !fetch.pending.is_empty() {
            // Seen through, so that a disk that never answers is found out.
            let pending = fetch.pending;
            self.spawn(|_| pending.for_each(|_| async {}));
        }
        fetched
    }
}

impl Fetch<'_> {
    async fn run(&mut self) -> Result<Vec<Bytes>, Error> {
        loop {
            let plans: Vec<_> =
                (0..self.blocks.len()).map(|stripe| self.plan(stripe)).collect::<Result<_, _>>()?;
            let mut needed = Vec::new();
            for (stripe, plan) in plans.iter().enumerate() {
                let reads = plan
                    .as_ref()
                    .map_or_else(|| self.wanted(stripe).collect(), |plan| plan.reads().to_vec());
                let lacking = reads
                    .into_iter()
                    .filter(|&position| !matches!(self.blocks[stripe][position], Block::Good(_)));
                needed.extend(lacking.map(|position| (position, stripe)));
            }
            if needed.is_empty() {
                return Ok(plans
                    .iter()
                    .enumerate()
                    .flat_map(|(stripe, plan)| self.assemble(stripe, plan.as_deref()))
                    .collect());
            }
            if self.request(needed) {
                self.wait().await?;
            }
        }
    }

    fn wanted(&self, stripe: usize) -> Range<usize> {
        self.span.positions(stripe as u64, self.extent.code.k())
    }

    fn is_avoided(&mut self, position: usize) -> bool {
        let (pool, extent) = (self.pool, self.extent);
        *self.avoided[position].get_or_insert_with(|| {
            let slow = |disk| {
                pool.disks.with(disk, |member| Some(member.readable()?.is_slow())) == Some(true)
            };
            pool.reach(extent, position) != Reach::InPlace
                || extent.file_of(position).is_some_and(|file| slow(file.disk))
        })
    }

    /// How to get the wanted blocks of a stripe: `None` if by just reading them.
    fn plan(&mut self, stripe: usize) -> Result<Option<Arc<Plan>>, Error> {
        let trouble = |fetch: &mut Self, position: usize| match fetch.blocks[stripe][position] {
            Block::Good(_) => false,
            Block::Bad => true,
            Block::Unread | Block::Pending => fetch.is_avoided(position),
        };
        if !self.wanted(stripe).any(|position| trouble(self, position)) {
            return Ok(None);
        }
        let troubled: Vec<usize> =
            self.extent.positions().filter(|&position| trouble(self, position)).collect();
        let (lost, avoided): (Vec<usize>, Vec<usize>) =
            troubled.into_iter().partition(|&position| {
                matches!(self.blocks[stripe][position], Block::Bad)
                    || self.pool.reach(self.extent, position) == Reach::Lost
            });
        let wanted: Vec<usize> = self.wanted(stripe).collect();
        self.pool
            .plans
            .avoiding(self.extent, &lost, &avoided, &wanted)
            .map(Some)
            .ok_or_else(|| unreadable(self.extent))
    }

    /// Starts the reads that are not under way. Returns false if the plans must be made again.
    fn request(&mut self, mut needed: Vec<(usize, usize)>) -> bool {
        needed.retain(|&(position, stripe)| matches!(self.blocks[stripe][position], Block::Unread));
        needed.sort_unstable();
        let one_by_one = self.one_by_one.clone();
        let mut all_started = true;
        for run in
            needed.chunk_by(|one, next| (one.0, one.1 + 1) == *next && !one_by_one.contains(&one.0))
        {
            let (position, stripes) = (run[0].0, run[0].1..run[0].1 + run.len());
            let source = self.pool.source(self.extent, position);
            let state = if source.is_some() { Block::Pending } else { Block::Bad };
            stripes.clone().for_each(|stripe| self.blocks[stripe][position] = state.clone());
            let Some(source) = source else {
                all_started = false;
                continue;
            };
            let is_wanted = self.wanted(stripes.start).contains(&position);
            let meter = if is_wanted { self.account.wanted } else { self.account.extra }.clone();
            let (offset, length) = (
                source.base + self.offset(stripes.start),
                stripes.len() * self.span.pitch() as usize,
            );
            self.pending.push(Box::pin(async move {
                let result = source.disk.read(&source.file, offset, length, &meter).await;
                Answer { position, stripes, source, result }
            }));
        }
        all_started
    }

    fn offset(&self, stripe: usize) -> u64 {
        self.span.offset + stripe as u64 * self.span.pitch()
    }

    /// Takes answers until there is reason to plan again.
    async fn wait(&mut self) -> Result<(), Error> {
        let mut hedged = false;
        loop {
            match timeout(PATIENCE, self.pending.next()).await {
                Ok(Some(answer)) => {
                    hedged |= self.avoided.contains(&Some(true));
                    if !self.take(answer)? || hedged {
                        return Ok(());
                    }
                }
                Ok(None) => return Ok(()),
                Err(_) => break,
            }
        }
        for position in self.extent.positions() {
            if self.blocks.iter().any(|stripe| matches!(stripe[position], Block::Pending)) {
                self.avoided[position] = Some(true);
                self.pool.source(self.extent, position).inspect(|source| source.disk.mark_slow());
            }
        }
        Ok(())
    }

    /// Returns whether every block of the answer was good.
    fn take(
        &mut self,
        Answer { position, stripes, source, result }: Answer,
    ) -> Result<bool, Error> {
        match result {
            Err(DiskError::Exhausted) => return Err(Error::Busy),
            Err(DiskError::Io(_)) if stripes.len() > 1 => self.one_by_one.push(position),
            _ => {}
        }
        let (pitch, mut all_good) = (self.span.pitch() as usize, true);
        for (number, stripe) in stripes.clone().enumerate() {
            let block = result.clone().map_err(Miss::from).and_then(|bytes| {
                let payload = source
                    .chain
                    .open(self.offset(stripe), &bytes.slice(bytes.len().min(number * pitch)..));
                payload
                    .filter(|payload| payload.len() as u64 == self.span.block_bytes)
                    .ok_or(Miss::Corrupt)
            });
            self.blocks[stripe][position] = match block {
                Ok(payload) => Block::Good(payload),
                Err(miss) => {
                    all_good = false;
                    self.extent
                        .file_of(position)
                        .map(|file| self.pool.note_miss(self.extent.id, file, miss));
                    if stripes.len() > 1 && matches!(result, Err(DiskError::Io(_))) {
                        Block::Unread
                    } else {
                        Block::Bad
                    }
                }
            };
        }
        Ok(all_good)
    }

    /// The span's bytes in one stripe.
    fn assemble(&self, stripe: usize, plan: Option<&Plan>) -> Vec<Bytes> {
        let good = |position: usize| match &self.blocks[stripe][position] {
            Block::Good(payload) => payload,
            _ => unreachable!("every block that the plan reads has arrived"),
        };
        let (wanted, block_bytes) = (self.wanted(stripe), self.span.block_bytes);
        let pieces = match plan {
            None => wanted.clone().map(|position| good(position).clone()).collect(),
            Some(plan) => {
                let inputs: Vec<&[u8]> =
                    plan.reads().iter().map(|&position| &good(position)[..]).collect();
                let mut decoded = BytesMut::zeroed(wanted.len() * block_bytes as usize);
                plan.run(
                    &inputs,
                    &mut decoded.chunks_mut(block_bytes as usize).collect::<Vec<_>>(),
                );
                vec![decoded.freeze()]
            }
        };
        let mut start = (stripe * self.extent.code.k() + wanted.start) as u64 * block_bytes;
        let trim = |piece: Bytes| {
            let within = |at: u64| at.saturating_sub(start).min(piece.len() as u64) as usize;
            let trimmed =
                piece.slice(within(self.span.skip)..within(self.span.skip + self.span.length));
            start += piece.len() as u64;
            trimmed
        };
        pieces.into_iter().map(trim).collect()
    }
}
