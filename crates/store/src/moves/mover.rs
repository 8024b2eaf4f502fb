//! Copies spans into a level of their owners' class, and repoints the owners.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use tokio::time::Instant;

use super::Moves;
use crate::base::{Error, ExtentId, Level, Meter, Result, Throttle};
use crate::catalog::{Class, ContentRow, Key, Span, Txn, keys};
use crate::disk::RUN_BYTES;
use crate::extent::{Account, Appender, Use, first_fetch};
use crate::placement::{Claim, Need};

/// One span to move.
pub(crate) struct MoveTask {
    pub(crate) owner: Key<ContentRow>,
    /// The owner's class. If that changes meanwhile, the span stays where it is.
    class: String,
    level: Level,
    pub(crate) span: Span,
}

impl MoveTask {
    /// If the class does not have that level in use, they go to its main one.
    pub(crate) fn all(
        owner: &Key<ContentRow>,
        row: &ContentRow,
        spans: Vec<Span>,
        level: Level,
    ) -> impl Iterator<Item = Self> + use<> {
        let (owner, class) = (owner.clone(), row.class.clone());
        let task = move |span| Self { owner: owner.clone(), class: class.clone(), level, span };
        spans.into_iter().map(task)
    }
}

/// What becomes of the old spans and the new.
#[derive(Clone, Copy)]
pub(crate) enum MoveKind {
    /// The new take the place of the old.
    Move,
    /// The new become the hot copy, if they are a whole object.
    Promote,
}

/// By owner: its class, and for each span where its bytes start in the stream of copies.
type Copies = BTreeMap<Bytes, (String, BTreeMap<Span, u64>)>;

pub(crate) struct Mover {
    pub(super) moves: Arc<Moves>,
    meter: Meter,
    throttle: Throttle,
    /// What compaction asks of the copy. Every other move waits until it can have the level's full
    /// tolerance, and is held to the rate.
    compacting: Option<Need>,
    is_tracked: bool,
    pub(crate) owners_moved: u64,
}

impl Mover {
    pub(crate) fn new(moves: &Arc<Moves>, meter: &Meter) -> Self {
        Self {
            moves: moves.clone(),
            meter: meter.clone(),
            throttle: Throttle::new(),
            compacting: None,
            is_tracked: false,
            owners_moved: 0,
        }
    }

    pub(crate) fn compacting(self, margin: usize) -> Self {
        Self { compacting: Some(Need { claim: Claim::Upkeep, margin, replaces: None }), ..self }
    }

    /// Compacts an extent into one of the same code on the same disks, whatever its owners' class.
    pub(crate) fn compacting_in_place(self, extent: ExtentId, margin: usize) -> Self {
        Self {
            compacting: Some(Need { claim: Claim::Loan, margin, replaces: Some(extent) }),
            ..self
        }
    }

    /// Its work counts as the progress of re-coding.
    pub(crate) fn tracked(self) -> Self {
        Self { is_tracked: true, ..self }
    }

    /// Moves all that it can, and then gives the last error if there was one.
    pub(crate) async fn move_spans(&mut self, tasks: Vec<MoveTask>, kind: MoveKind) -> Result<()> {
        if let Some(replaced) = self.compacting.and_then(|need| need.replaces) {
            let class = Arc::new(self.moves.catalog.extent(replaced)?.as_class());
            return self.move_spans_to(class, tasks, kind).await;
        }
        let mut by_level = BTreeMap::<String, (Arc<Class>, Vec<MoveTask>)>::new();
        for task in tasks {
            let level = self.moves.classes.level(&task.class, task.level);
            let level = level.map_or_else(|| self.moves.classes.get(&task.class), Ok)?;
            by_level.entry(level.name.clone()).or_insert((level, Vec::new())).1.push(task);
        }
        let mut outcome = Ok(());
        for (level, tasks) in by_level.into_values() {
            outcome = self.move_spans_to(level, tasks, kind).await.and(outcome);
        }
        if self.is_tracked && outcome.is_err() {
            self.moves.recoding.hold_up(outcome.as_ref().err());
        }
        outcome
    }

    /// A move that takes more room than it gives back must leave the reserve alone.
    fn need(&self, level: &Class, tasks: &[MoveTask]) -> Need {
        let shrinks = |task: &MoveTask| {
            self.moves
                .catalog
                .extent(task.span.extent)
                .is_ok_and(|from| level.code.n() * from.code.k() <= from.code.n() * level.code.k())
        };
        self.compacting.unwrap_or_else(|| Need {
            claim: if tasks.iter().all(shrinks) { Claim::Upkeep } else { Claim::Client },
            margin: level.row.tolerance,
            replaces: None,
        })
    }

    async fn move_spans_to(
        &mut self,
        level: Arc<Class>,
        mut tasks: Vec<MoveTask>,
        kind: MoveKind,
    ) -> Result<()> {
        let (moves, need, started) =
            (self.moves.clone(), self.need(&level, &tasks), Instant::now());
        // Short spans keep to one disk each, as when they were packed. Each column is read in order.
        let is_long = |span: &Span| span.length > moves.extents.max_packed_bytes();
        tasks.sort_by_key(|MoveTask { span, .. }| (is_long(span), span.extent, span.column, *span));
        let mut appender =
            Appender::new(moves.extents.clone(), level.clone(), need, self.meter.clone())
                .in_columns();
        let (mut copies, mut written, mut outcome) = (Copies::new(), 0, Ok(()));
        for MoveTask { owner, class, span, .. } in tasks {
            if is_long(&span) {
                appender.end_columns().await?;
            }
            let from = written;
            match self.copy(span, &mut appender, &mut written).await? {
                Ok(true) => {
                    copies
                        .entry(owner.bytes)
                        .or_insert((class, BTreeMap::new()))
                        .1
                        .insert(span, from);
                }
                Ok(false) => {}
                Err(error) => outcome = Err(error),
            }
        }
        if copies.is_empty() {
            return outcome;
        }
        let ((placed, _), committing) = (appender.finish().await?, moves.extents.clone());
        let commit = moves.catalog.commit(move |txn| {
            placed.commit(&committing, txn, need.margin)?;
            let mut owners = 0;
            for (owner, (class, moved)) in copies {
                let copy = |span: &Span| {
                    Some(placed.slice(*moved.get(span)?, span.length, level.piecewise.k()).spans)
                };
                owners += u64::from(repoint(txn, &Key::raw(owner), &class, copy, kind)?);
            }
            // The pins ride along, so that the extents are held until the commit has been applied.
            Ok((owners, placed))
        });
        self.owners_moved += commit.await?.0;
        if self.is_tracked {
            moves.recoding.moved(written, started.elapsed());
        }
        outcome
    }

    /// The outer error is the appender's, and the inner one the source's. False if the span has
    /// gone, with its extent.
    async fn copy(
        &mut self,
        span: Span,
        appender: &mut Appender,
        written: &mut u64,
    ) -> Result<Result<bool, Error>> {
        let (moves, meter) = (&self.moves, &self.meter);
        let Some((source, _pin)) = moves.extents.pinned(span.extent, Use::Reading) else {
            return Ok(Ok(false));
        };
        let dispute = moves.catalog.state().disputes.get(&span.extent).cloned();
        if dispute.is_some_and(|dispute| dispute.touches(&span, source.extent.piecewise.k())) {
            let sentence = "an object's data and parity disagree: write it again, or delete it";
            return Ok(Err(Error::Unreadable(sentence.into())));
        }
        let rate = if self.compacting.is_some() { 0 } else { moves.settings.move_rate.as_u64() };
        let (k, mut rest, mut cached_bytes) = (source.extent.piecewise.k(), Some(span), 0);
        while let Some(left) = rest {
            let part;
            (part, rest) = first_fetch(&left, k);
            if cached_bytes < part.length && rest.is_some() {
                let (run, _) = left.split(RUN_BYTES * left.width(k), k);
                moves.extents.clone().prefetch(vec![run]).await;
                cached_bytes = run.length;
            }
            cached_bytes = cached_bytes.saturating_sub(part.length);
            let fetched =
                match moves.extents.fetch(part, Account { wanted: meter, extra: meter }).await {
                    Ok(fetched) => fetched,
                    Err(error) => return Ok(Err(error)),
                };
            for bytes in fetched {
                appender.write(bytes).await?;
            }
            *written += part.length;
            self.throttle.give_way(moves.extents.activity.is_busy()).await;
            self.throttle.pace(part.length, || rate).await;
        }
        Ok(Ok(true))
    }
}

/// `copy` gives the new place of each span that has one. Returns whether anything changed.
fn repoint(
    txn: &mut Txn,
    owner: &Key<ContentRow>,
    class: &str,
    copy: impl Fn(&Span) -> Option<Vec<Span>>,
    kind: MoveKind,
) -> Result<bool> {
    let Some(old) = txn.get(owner)?.filter(|row| row.class == class) else { return Ok(false) };
    // A span's address is its identity, so an owner overwritten meanwhile has none of these.
    let (mut spans, mut moved) = (Vec::new(), 0);
    for span in &old.spans {
        let copied = copy(span).inspect(|_| moved += 1);
        spans.extend(copied.unwrap_or_else(|| vec![*span]));
    }
    let is_whole_object = moved == old.spans.len() && owner.bytes.starts_with(&[keys::OBJECT]);
    let hot_spans = match kind {
        _ if moved == 0 => return Ok(false),
        MoveKind::Promote if !is_whole_object => return Ok(false),
        MoveKind::Promote => return txn.set_copy(owner, Some(&old.copy_in(spans))).map(|_| true),
        MoveKind::Move => {
            txn.get(&keys::copy(owner))?.filter(|copy| copy.is_copy_of(&old)).map(|copy| copy.spans)
        }
    };
    let new = ContentRow { spans, ..old };
    txn.set_content(owner, Some(&new))?;
    if let Some(hot_spans) = hot_spans {
        txn.set_copy(owner, Some(&new.copy_in(hot_spans)))?;
    }
    Ok(true)
}
