//! Writes a stream of any length into extents, encoding one batch while the last is being written.

use std::sync::Arc;

use bytes::Bytes;
use futures::future::BoxFuture;
use tokio::task::JoinHandle;

use super::Extents;
use super::growth::Placed;
use super::open::{Layout, OpenExtent};
use super::staged::Staged;
use super::stripe::Writes;
use crate::base::{Meter, Result, joined};
use crate::catalog::{Class, Span};
use crate::disk::{DiskError, full_block};
use crate::placement::Need;

/// The size of a batch with its parity.
const BATCH_BYTES: u64 = 3 << 19;
/// The same for columns, which are no taller than a batch allows.
const COLUMN_BATCH_BYTES: u64 = 24 << 20;

/// After an error, or a call that was cancelled, it must be dropped.
pub(crate) struct Appender {
    extents: Arc<Extents>,
    class: Arc<Class>,
    need: Need,
    meter: Meter,
    layout: Layout,
    staged: Staged,
    extent: Option<OpenExtent>,
    writing: Option<JoinHandle<Vec<Result<(), DiskError>>>>,
    placed: Placed,
    lost_a_file: bool,
}

impl Appender {
    pub(crate) fn new(extents: Arc<Extents>, class: Arc<Class>, need: Need, meter: Meter) -> Self {
        let block = full_block(&class.piecewise);
        Self {
            layout: Layout::Striped,
            extents,
            class,
            need,
            meter,
            staged: Staged::new(block as usize),
            extent: None,
            writing: None,
            placed: Placed::default(),
            lost_a_file: false,
        }
    }

    /// For objects of up to a few megabytes, each of which is then on one or two disks, if the pool's
    /// format allows that.
    pub(crate) fn in_columns(self) -> Self {
        let is_allowed = self.extents.backend.format().has_packed_layouts();
        Self { layout: if is_allowed { Layout::Columns } else { Layout::Striped }, ..self }
    }

    /// Ends the columns, for the larger objects that follow.
    pub(crate) async fn end_columns(&mut self) -> Result<()> {
        if self.layout == Layout::Columns {
            self.flush().await?;
            self.layout = Layout::Striped;
        }
        Ok(())
    }

    /// For a few small objects, which the journal then carries if their extent is whole.
    pub(super) fn logged(self) -> Self {
        Self { layout: Layout::Logged, ..self }
    }

    /// The data of one batch: a whole number of full stripes.
    fn batch_bytes(&self) -> usize {
        let (code, block) = (&self.class.piecewise, full_block(&self.class.piecewise));
        let bytes = if self.layout == Layout::Columns { COLUMN_BATCH_BYTES } else { BATCH_BYTES };
        ((bytes / (block * code.n() as u64)).max(1) * block) as usize * code.k()
    }

    pub(crate) async fn write(&mut self, mut bytes: Bytes) -> Result<()> {
        let batch_bytes = self.batch_bytes();
        while !bytes.is_empty() {
            self.staged.push(bytes.split_to(bytes.len().min(batch_bytes - self.staged.len())));
            if self.staged.len() == batch_bytes {
                self.flush().await?;
            }
        }
        Ok(())
    }

    /// Makes the stream durable, and says whether a disk failed while it was being written.
    pub(crate) fn finish(mut self) -> BoxFuture<'static, Result<(Placed, bool)>> {
        Box::pin(async move {
            let last = self.encode().await?;
            if let Some(extent) = self.sync(last).await? {
                self.extents.give_back(extent);
            }
            Ok((self.placed, self.lost_a_file))
        })
    }

    /// Boxed, like `finish`, or every crate that writes an object would compile all of this again.
    fn flush(&mut self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async {
            let writes = self.encode().await?;
            self.start(writes).await
        })
    }

    /// Starts writes to the present extent, once those before them are done.
    async fn start(&mut self, writes: Writes) -> Result<()> {
        if !writes.is_empty() {
            self.settle().await?;
            let extent = self.extent.as_ref().expect("the writes are of its making");
            self.writing = Some(tokio::spawn(extent.write(writes, self.meter.clone())));
        }
        Ok(())
    }

    /// Appends what is staged, and leaves its last writes to the caller, who may sync in the same trip.
    async fn encode(&mut self) -> Result<Writes> {
        let mut last = Writes::new();
        while !self.staged.is_empty() {
            self.start(last).await?;
            let fits = |extent: &OpenExtent| {
                extent.is_current(&self.extents)
                    && extent.has_room(&self.extents, self.staged.len(), self.need.claim)
            };
            if !self.extent.as_ref().is_some_and(fits) {
                self.move_on(self.staged.len()).await?;
            }
            let extent = self.extent.as_mut().expect("one has just been leased");
            let (spans, writes) = extent.append(&self.extents, &mut self.staged, self.layout);
            spans.into_iter().for_each(|span| self.add(span));
            last = writes;
        }
        Ok(last)
    }

    fn add(&mut self, span: Span) {
        let k = self.class.piecewise.k();
        match self.placed.spans.last_mut() {
            Some(last)
                if (last.extent, last.block_bytes, last.column, last.end(k))
                    == (span.extent, span.block_bytes, span.column, span.offset)
                    && last.length.is_multiple_of(last.block_bytes * last.width(k)) =>
            {
                last.length += span.length;
            }
            _ => self.placed.spans.push(span),
        }
    }

    async fn move_on(&mut self, data_bytes: usize) -> Result<()> {
        if self.sync(Writes::new()).await?.is_some() {
            // Recorded now, so that repair looks after it for the rest of a long write.
            let growth = self.placed.growths.last().expect("the sync made one").clone();
            let (extents, margin) = (self.extents.clone(), self.need.margin);
            self.extents.catalog.commit(move |txn| growth.commit(&extents, txn, margin)).await?;
        }
        self.extent = Some(self.extents.lease(&self.class, data_bytes, self.need).await?);
        Ok(())
    }

    async fn settle(&mut self) -> Result<()> {
        match (self.writing.take(), &mut self.extent) {
            (Some(writing), Some(extent)) => extent.record(joined(writing).await),
            _ => Ok(()),
        }
    }

    async fn sync(&mut self, last: Writes) -> Result<Option<OpenExtent>> {
        self.settle().await?;
        let Some(mut extent) = self.extent.take() else { return Ok(None) };
        // A stripe that some fragment lacks would stay in the journal until repair has run.
        let growth = if self.layout == Layout::Logged && extent.is_whole() && !extent.is_behind() {
            extent.log(&self.extents, last, &self.meter).await?
        } else {
            extent.sync(last, &self.meter).await?
        };
        self.placed.growths.push(Arc::new(growth));
        self.lost_a_file |= extent.has_failed_file();
        Ok(Some(extent))
    }
}
