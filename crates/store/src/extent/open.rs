//! An extent that is open for appending: turns data into stripes, and stripes into writes.

use std::sync::Arc;

use bytes::Bytes;
use futures::future::join_all;
use stripewise_codes::Code;

use super::Extents;
use super::garbage::Garbage;
use super::growth::Growth;
use super::pins::Pin;
use super::reach::Reach;
use super::staged::Staged;
use super::stripe::{Stripes, Writes};
use crate::base::{Error, ExtentId, Meter, Result, file_name};
use crate::catalog::{Class, ExtentRow, FragmentFile, Span, StripeRow};
use crate::disk::{DiskError, HEADER_BYTES, MIN_FULL_BLOCK, OpenFile, full_block};
use crate::environment::Run;
use crate::placement::{Charge, Claim};

const MAX_UNLOGGED: usize = 32;

/// How data is laid into stripes, and how it is made durable.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    /// Along the stripes.
    Striped,
    /// Down each data piece in turn.
    Columns,
    /// Along the stripes, and into the journal too, so that the fragments need no sync yet.
    Logged,
}

pub(crate) struct OpenExtent {
    pub(super) id: ExtentId,
    pub(super) class: Arc<Class>,
    /// The extent that it is a compacted copy of, on the same disks. It takes nothing else.
    pub(super) replaces: Option<ExtentId>,
    row: ExtentRow,
    /// One for each file of the row, until a write to it fails.
    files: Vec<Option<OpenFile>>,
    length: u64,
    /// The stripes since the last sync that no commit is known to have logged, by offset. If their own
    /// commit is refused the next must take them, or a power cut would leave a gap in the fragments.
    unlogged: Vec<(u64, StripeRow)>,
    /// The disks' count of changes when it was placed.
    placed_at: u64,
    charges: Vec<Charge>,
    garbage: Garbage,
    pin: Pin,
}

impl OpenExtent {
    /// Creates the files of an extent that the catalog has just recorded.
    pub(super) async fn create(
        extents: &Extents,
        class: Arc<Class>,
        (id, pin): (ExtentId, Pin),
        row: ExtentRow,
        placed_at: u64,
        replaces: Option<ExtentId>,
    ) -> Result<Self> {
        let create = async |file: &FragmentFile| {
            let disk = extents.disks.online(file.disk).ok_or(DiskError::Offline)?;
            disk.create_durable(&file_name(id, file.id)).await
        };
        let created = join_all(row.files.iter().map(create)).await;
        let files = created.iter().map(|file| file.clone().ok()).collect();
        let garbage = extents.garbage.clone();
        let mut extent = Self {
            id,
            class,
            replaces,
            row,
            files,
            length: 0,
            unlogged: Vec::new(),
            placed_at,
            charges: Vec::new(),
            garbage,
            pin,
        };
        extent.record(created.into_iter().map(|file| file.map(drop)).collect())?;
        Ok(extent)
    }

    fn block_bytes(&self) -> u64 {
        full_block(&self.class.piecewise).min(1 << (self.row.stride - HEADER_BYTES as u64).ilog2())
    }

    /// The most that `data_bytes` can add to each piece.
    pub(super) fn piece_bytes(code: &Code, data_bytes: usize) -> u64 {
        let payload = data_bytes.div_ceil(code.k()) as u64;
        payload
            + (payload / MIN_FULL_BLOCK + 1) * HEADER_BYTES as u64
            + code.block_multiple() as u64
    }

    /// Whether every fragment has a disk.
    pub(super) fn is_whole(&self) -> bool {
        self.row.files.iter().map(|file| file.lanes.len()).sum::<usize>()
            == self.class.piecewise.n()
    }

    pub(super) fn has_failed_file(&self) -> bool {
        self.files.iter().any(|file| file.as_ref().is_none_or(|file| !file.disk.is_writable()))
    }

    /// Whether it is still as good a place for new data as a new extent would be.
    pub(super) fn is_current(&self, extents: &Extents) -> bool {
        let is_copy = self.replaces.is_some();
        let unchanged = {
            let state = extents.catalog.state();
            let class = state.classes.get(&self.class.name);
            state.extents.get(&self.id).is_some_and(|stored| stored.extent.row == self.row)
                && (is_copy || class.is_some_and(|class| class.row == self.class.row))
        };
        // It may be whole and yet crowd the domains that were up.
        let has_domain =
            |disk| extents.disks.with(disk, |member| member.options.domain.as_ref().map(drop));
        let is_best =
            self.is_whole() && self.row.files.iter().all(|file| has_domain(file.disk).is_none());
        unchanged
            && self.pin.holds()
            && !self.has_failed_file()
            && self.length + self.block_bytes() + HEADER_BYTES as u64 <= self.row.stride
            && (is_best || self.placed_at == extents.disks.changes())
            && self.row.files.iter().all(|file| {
                extents.reach_of_file(self.id, file) == Reach::InPlace
                    && (is_copy
                        || extents
                            .disks
                            .with(file.disk, |member| member.accepting().map(drop))
                            .is_some())
            })
    }

    /// Whether every write to it was refused at its commit, so that it holds only garbage.
    pub(super) fn is_forsaken(&self, extents: &Extents) -> bool {
        // In this order, since a write keeps its pin until its commit shows.
        self.pin.is_alone()
            && extents
                .catalog
                .state()
                .extents
                .get(&self.id)
                .is_some_and(|now| now.usage.length == 0)
    }

    pub(super) fn has_room(&self, extents: &Extents, data_bytes: usize, claim: Claim) -> bool {
        let bytes =
            Self::piece_bytes(&self.class.piecewise, data_bytes).min(self.row.stride - self.length);
        let fits = |file: &FragmentFile| {
            extents.placer.has_room(file.disk, bytes * file.lanes.len() as u64, claim)
        };
        self.row.files.iter().all(fits)
    }

    /// Encodes as much of `data` as fits, and takes that from it.
    pub(super) fn append(
        &mut self,
        extents: &Extents,
        data: &mut Staged,
        layout: Layout,
    ) -> (Vec<Span>, Writes) {
        let (code, mut spans) = (self.class.piecewise.clone(), Vec::new());
        let mut stripes = Stripes::at(extents.catalog.pool, self.id, self.length);
        while !data.is_empty() {
            let (height, room) =
                (data.len().div_ceil(code.k()) as u64, self.row.stride - stripes.end);
            let (full, is_columns) = (self.block_bytes(), layout == Layout::Columns);
            let rows = if is_columns { height.div_ceil(full) } else { 1 };
            // Columns that fit share their height out evenly, since a short last stripe would pad them all.
            let even = height.div_ceil(rows).next_multiple_of(code.block_multiple() as u64);
            let fitting = |block_bytes: u64| room / (block_bytes + HEADER_BYTES as u64);
            let block_bytes = if fitting(even) >= rows { even.min(full) } else { full };
            let rows = rows.min(fitting(block_bytes));
            if rows == 0 {
                break;
            }

            let length = (data.len() as u64).min(rows * block_bytes * code.k() as u64);
            let (extent, offset) = (self.id, stripes.end);
            let span = Span { extent, offset, block_bytes, column: None, skip: 0, length };
            let mut blocks = vec![Vec::new(); rows as usize];
            for _ in 0..code.k() {
                blocks.iter_mut().for_each(|row| row.push(data.take(block_bytes as usize)));
            }
            if layout == Layout::Logged {
                let data = Bytes::from(blocks[0].concat()).slice(..length as usize);
                self.unlogged.push((offset, StripeRow { block_bytes, data }));
            }
            blocks.into_iter().for_each(|row| stripes.push(&code, row));
            if rows == 1 {
                spans.push(span);
            } else {
                let starts = (0..length).step_by((rows * block_bytes) as usize).enumerate();
                spans.extend(starts.map(|(piece, start)| Span {
                    column: Some(piece),
                    length: (length - start).min(rows * block_bytes),
                    ..span
                }));
            }
        }
        for file in &self.row.files {
            let bytes = (stripes.end - self.length) * file.lanes.len() as u64;
            self.charges
                .extend(extents.disks.with(file.disk, |member| Some(Charge::new(member, bytes))));
        }
        self.length = stripes.end;
        (spans, stripes.into_writes(&self.row))
    }

    /// Does the writes of an append, and gives the outcome for each file.
    pub(super) fn write(
        &self,
        writes: Writes,
        meter: Meter,
    ) -> impl Future<Output = Vec<Result<(), DiskError>>> + use<> {
        join_all(self.files.iter().cloned().zip(writes).map(move |(file, runs)| {
            let meter = meter.clone();
            async move { file.ok_or(DiskError::Offline)?.write(runs, &meter).await }
        }))
    }

    /// Takes the outcome for each file. A disk that failed is done without, as if it had died a
    /// moment later. A full disk has not failed, so the write must not go on without it.
    pub(super) fn record(&mut self, results: Vec<Result<(), DiskError>>) -> Result<()> {
        let mut outcome = Ok(());
        for (file, error) in self
            .files
            .iter_mut()
            .zip(results)
            .filter_map(|(file, result)| Some((file, result.err()?)))
        {
            *file = None;
            match error {
                DiskError::Full => outcome = Err(Error::NoSpace),
                DiskError::Exhausted => outcome = Err(Error::Busy),
                DiskError::NotFound | DiskError::Offline | DiskError::Io(_) => {}
            }
        }
        outcome
    }

    /// Does the `last` writes, if there are any, and makes all that was appended durable. The journal
    /// must not name it before this, or a crash would leave a key that points at nothing.
    pub(super) async fn sync(&mut self, mut last: Writes, meter: &Meter) -> Result<Growth> {
        last.resize(self.files.len(), Vec::new());
        let sync = async |(file, runs): (&Option<OpenFile>, Vec<Run>)| {
            file.as_ref().ok_or(DiskError::Offline)?.write_synced(runs, meter).await
        };
        let results = join_all(self.files.iter().zip(last).map(sync)).await;
        self.record(results)?;
        self.unlogged.clear();
        Ok(self.growth())
    }

    /// Does the `last` writes, and leaves it to the commit to make them durable. All that has been
    /// appended since the last sync must have been [`Layout::Logged`].
    pub(super) async fn log(
        &mut self,
        extents: &Extents,
        last: Writes,
        meter: &Meter,
    ) -> Result<Growth> {
        let results = self.write(last, meter.clone()).await;
        self.record(results)?;
        let committed = extents.catalog.state().extents.get(&self.id).map(|now| now.usage.length);
        self.unlogged.retain(|&(offset, _)| Some(offset) >= committed);
        Ok(self.growth())
    }

    /// Whether so many commits have been refused that their stripes are better synced.
    pub(super) fn is_behind(&self) -> bool {
        self.unlogged.len() > MAX_UNLOGGED
    }

    fn growth(&mut self) -> Growth {
        let synced = self.row.files.iter().zip(&self.files).filter(|(_, open)| open.is_some());
        Growth {
            extent: self.id,
            length: self.length,
            synced: synced.map(|(file, _)| file.id).collect(),
            logged: self.unlogged.clone(),
            charges: std::mem::take(&mut self.charges).into(),
            pin: self.pin.clone(),
        }
    }
}

impl Drop for OpenExtent {
    fn drop(&mut self) {
        for file in &self.row.files {
            self.garbage.add(self.id, file.id, file.disk, Some(self.length));
        }
    }
}
