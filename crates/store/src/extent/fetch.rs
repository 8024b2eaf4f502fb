//! Reads the bytes of a span: only the blocks that hold them, and others to decode from when those
//! are missing, bad or slow.

use std::ops::Range;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use stripewise_codes::Plan;
use tokio::time::{Instant, timeout};

use super::Extents;
use super::reach::Reach;
use super::stripe::data_blocks;
use crate::base::{Error, Meter, Result};
use crate::catalog::{Extent, Span};
use crate::disk::{DiskError, Miss, PATIENCE, Source};

/// The most that one fetch should read.
pub(crate) const FETCH_BYTES: u64 = 1 << 20;

/// Cuts a span into the parts that are fetched at once, even if each must be decoded.
pub(crate) fn first_fetch(span: &Span, k: usize) -> (Span, Option<Span>) {
    span.split(FETCH_BYTES * span.width(k) / k as u64, k)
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

/// How to make the wanted blocks of a stripe that are not simply read.
struct Decoding {
    pieces: Vec<usize>,
    plan: Arc<Plan>,
}

struct Answer {
    piece: usize,
    stripes: Range<usize>,
    source: Source,
    result: Result<Bytes, DiskError>,
}

struct Fetch<'a> {
    extents: &'a Extents,
    extent: &'a Extent,
    span: Span,
    account: Account<'a>,
    /// By stripe, then by piece.
    blocks: Vec<Vec<Block>>,
    /// Pieces to do without if the rest will do. Asked of the pool when first needed.
    avoided: Vec<Option<bool>>,
    /// Pieces where a read of several blocks failed, which may be the fault of just one.
    one_by_one: Vec<usize>,
    pending: FuturesUnordered<BoxFuture<'static, Answer>>,
}

pub(crate) fn unreadable(extent: &Extent) -> Error {
    Error::Unreadable(format!(
        "too many fragments of extent {} are missing or damaged: bring back the disks that are away",
        extent.id
    ))
}

impl Extents {
    /// The bytes of one part of a span. The caller holds a pin on the extent.
    pub(crate) async fn fetch(
        self: &Arc<Self>,
        span: Span,
        account: Account<'_>,
    ) -> Result<Vec<Bytes>> {
        // In this order: once a stripe is no longer logged, every file of the extent has it.
        let logged = self.catalog.state().logged.of(span.extent).unwrap_or_default();
        let extent = self.catalog.extent(span.extent)?;
        let (n, k) = (extent.piecewise.n(), extent.piecewise.k());
        let mut fetch = Fetch {
            extents: self,
            extent: &extent,
            span,
            account,
            blocks: vec![vec![Block::Unread; n]; span.stripes(k) as usize],
            avoided: vec![None; n],
            one_by_one: Vec::new(),
            pending: FuturesUnordered::new(),
        };
        for (offset, stripe) in logged.range(span.offset..span.end(k)) {
            let blocks = &mut fetch.blocks[((offset - span.offset) / span.pitch()) as usize];
            blocks.splice(..k, data_blocks(&extent.piecewise, stripe).into_iter().map(Block::Good));
        }
        drop(logged);
        let fetched = fetch.run().await;
        if !fetch.pending.is_empty() {
            // Seen through, so that a disk that never answers is found out.
            let pending = fetch.pending;
            self.workers.spawn(pending.for_each(|_| async {}));
        }
        fetched
    }
}

impl Fetch<'_> {
    async fn run(&mut self) -> Result<Vec<Bytes>> {
        loop {
            let plans: Vec<Option<Decoding>> =
                (0..self.blocks.len()).map(|stripe| self.plan(stripe)).collect::<Result<_, _>>()?;
            let mut needed = Vec::new();
            for (stripe, plan) in plans.iter().enumerate() {
                let (decoded, inputs) = plan.as_ref().map_or((&[][..], &[][..]), |decoding| {
                    (&decoding.pieces, decoding.plan.reads())
                });
                let direct = self.wanted(stripe).filter(|piece| !decoded.contains(piece));
                let lacking = direct
                    .chain(inputs.iter().copied())
                    .filter(|&piece| !matches!(self.blocks[stripe][piece], Block::Good(_)));
                needed.extend(lacking.map(|piece| (piece, stripe)));
            }
            if needed.is_empty() {
                return Ok(plans
                    .iter()
                    .enumerate()
                    .flat_map(|(stripe, plan)| self.assemble(stripe, plan.as_ref()))
                    .collect());
            }
            if self.request(needed) {
                self.wait().await?;
            }
        }
    }

    fn wanted(&self, stripe: usize) -> Range<usize> {
        self.span.pieces(stripe as u64, self.extent.piecewise.k())
    }

    fn is_avoided(&mut self, piece: usize) -> bool {
        *self.avoided[piece].get_or_insert_with(|| self.extents.is_avoided(self.extent, piece))
    }

    /// How to get the wanted blocks of a stripe: `None` if by just reading them.
    fn plan(&mut self, stripe: usize) -> Result<Option<Decoding>> {
        let trouble = |fetch: &mut Self, piece: usize| match fetch.blocks[stripe][piece] {
            Block::Good(_) => false,
            Block::Bad => true,
            Block::Unread | Block::Pending => fetch.is_avoided(piece),
        };
        let pieces: Vec<usize> =
            self.wanted(stripe).filter(|&piece| trouble(self, piece)).collect();
        if pieces.is_empty() {
            return Ok(None);
        }
        let troubled: Vec<usize> =
            self.extent.pieces().filter(|&piece| trouble(self, piece)).collect();
        let (lost, avoided): (Vec<usize>, Vec<usize>) = troubled.into_iter().partition(|&piece| {
            matches!(self.blocks[stripe][piece], Block::Bad)
                || self.extents.reach_of_piece(self.extent, piece) == Reach::Lost
        });
        let plan = self.extents.plans.avoiding(self.extent, &lost, &avoided, &pieces);
        Ok(Some(Decoding { pieces, plan: plan.ok_or_else(|| unreadable(self.extent))? }))
    }

    /// Starts the reads that are not under way. Returns false if the plans must be made again.
    fn request(&mut self, mut needed: Vec<(usize, usize)>) -> bool {
        needed.retain(|&(piece, stripe)| matches!(self.blocks[stripe][piece], Block::Unread));
        needed.sort_unstable();
        needed.dedup();
        let one_by_one = self.one_by_one.clone();
        let mut all_started = true;
        for run in
            needed.chunk_by(|one, next| (one.0, one.1 + 1) == *next && !one_by_one.contains(&one.0))
        {
            let (piece, stripes) = (run[0].0, run[0].1..run[0].1 + run.len());
            let source = self.extents.source(self.extent, piece);
            let state = if source.is_some() { Block::Pending } else { Block::Bad };
            stripes.clone().for_each(|stripe| self.blocks[stripe][piece] = state.clone());
            let Some(source) = source else {
                all_started = false;
                continue;
            };
            let is_wanted = self.wanted(stripes.start).contains(&piece);
            let meter = if is_wanted { self.account.wanted } else { self.account.extra }.clone();
            let (offset, length) = (
                source.base + self.offset(stripes.start),
                stripes.len() * self.span.pitch() as usize,
            );
            self.pending.push(Box::pin(async move {
                let result = source.disk.read(&source.file, offset, length, &meter).await;
                Answer { piece, stripes, source, result }
            }));
        }
        all_started
    }

    fn offset(&self, stripe: usize) -> u64 {
        self.span.offset + stripe as u64 * self.span.pitch()
    }

    /// Takes answers until there is reason to plan again.
    async fn wait(&mut self) -> Result<()> {
        let (mut hedged, asked_at) = (false, Instant::now());
        loop {
            match timeout(PATIENCE, self.pending.next()).await {
                Ok(Some(answer)) => {
                    hedged |= self.avoided.contains(&Some(true));
                    if !self.take(answer)? || hedged {
                        return Ok(());
                    }
                }
                Ok(None) => return Ok(()),
                Err(_) if self.avoid_slow_disks(asked_at) => return Ok(()),
                Err(_) => {}
            }
        }
    }

    /// Returns whether any that a read is waiting for is slow.
    fn avoid_slow_disks(&mut self, asked_at: Instant) -> bool {
        let mut any = false;
        for piece in self.extent.pieces() {
            if self.blocks.iter().any(|stripe| matches!(stripe[piece], Block::Pending))
                && (self.extents.source(self.extent, piece))
                    .is_none_or(|source| source.disk.proves_slow(asked_at))
            {
                (self.avoided[piece], any) = (Some(true), true);
            }
        }
        any
    }

    /// Returns whether every block of the answer was good.
    fn take(&mut self, Answer { piece, stripes, source, result }: Answer) -> Result<bool> {
        match result {
            Err(DiskError::Exhausted) => return Err(Error::Busy),
            Err(DiskError::Io(_)) if stripes.len() > 1 => self.one_by_one.push(piece),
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
            self.blocks[stripe][piece] = match block {
                Ok(payload) => Block::Good(payload),
                Err(miss) => {
                    all_good = false;
                    self.extent
                        .file_of_piece(piece)
                        .map(|file| self.extents.note_miss(self.extent.id, file, miss));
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
    fn assemble(&self, stripe: usize, decoding: Option<&Decoding>) -> Vec<Bytes> {
        let good = |piece: usize| match &self.blocks[stripe][piece] {
            Block::Good(payload) => payload,
            _ => unreachable!("every block that the plan reads has arrived"),
        };
        let (wanted, block_bytes) = (self.wanted(stripe), self.span.block_bytes);
        let (mut decoded, length) = (BytesMut::new(), block_bytes as usize);
        if let Some(Decoding { pieces, plan }) = decoding {
            let inputs: Vec<&[u8]> = plan.reads().iter().map(|&piece| &good(piece)[..]).collect();
            decoded.resize(pieces.len() * length, 0);
            plan.run(&inputs, &mut decoded.chunks_mut(length).collect::<Vec<_>>());
        }
        let payloads = wanted.clone().map(|piece| {
            if decoding.is_some_and(|decoding| decoding.pieces.contains(&piece)) {
                decoded.split_to(length).freeze()
            } else {
                good(piece).clone()
            }
        });
        let mut start =
            self.span.block_start(stripe as u64, wanted.start, self.extent.piecewise.k());
        let trim = |payload: Bytes| {
            let within = |at: u64| at.saturating_sub(start).min(payload.len() as u64) as usize;
            let trimmed =
                payload.slice(within(self.span.skip)..within(self.span.skip + self.span.length));
            start += payload.len() as u64;
            trimmed
        };
        payloads.map(trim).collect()
    }
}
