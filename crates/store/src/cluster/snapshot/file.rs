//! A snapshot: the whole catalog of a cluster, in one file on a data disk.
//!
//! ```text
//! file journal/catalog-<history>-<serial>-<id>, a chain of blocks as in a journal segment:
//! first   the version and the digest of the rows, in postcard's encoding
//! then    frames of rows, in key order
//! last    an empty block
//! ```

use std::sync::Arc;

use futures::future::join_all;
use futures::{StreamExt, TryStreamExt, stream};

use crate::base::{Error, HistoryId, JOURNAL_DIR, Meter, PoolId, Result, SegmentId, parse_hex};
use crate::catalog::{CatalogVersion, Digest, Dump};
use crate::disk::{Attached, Bounds, Chain, Cursor, DiskError, HEADER_BYTES, OpenFile, Source};
use crate::journal::{MAX_FRAME_BYTES, frame};

const FRAME_BYTES: usize = 1 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name {
    pub(crate) version: CatalogVersion,
    pub(super) id: SegmentId,
}

impl Name {
    pub(super) fn file(self) -> String {
        let CatalogVersion { history, serial } = self.version;
        format!("{JOURNAL_DIR}/catalog-{history}-{serial:016x}-{}", self.id)
    }

    pub(crate) fn parse(name: &str) -> Option<Self> {
        let numbers = name.strip_prefix("catalog-")?.split('-').map(parse_hex);
        let [history, serial, id] = numbers.collect::<Option<Vec<_>>>()?.try_into().ok()?;
        Some(Self {
            version: CatalogVersion { history: HistoryId(history), serial },
            id: SegmentId(id),
        })
    }
}

/// The copies that are being written. One that fails is left out from then on.
struct Copies<'a> {
    files: Vec<OpenFile>,
    chain: Chain,
    length: u64,
    meter: &'a Meter,
}

impl Copies<'_> {
    async fn push(&mut self, payload: &[u8]) {
        let (block, offset, meter) =
            (self.chain.seal(self.length, payload), self.length, self.meter);
        self.length += block.len() as u64;
        let block = &block;
        self.each(|file| async move { file.write_at(offset, block.clone(), meter).await }).await;
    }

    async fn each<F: Future<Output = Result<(), DiskError>>>(
        &mut self,
        call: impl Fn(OpenFile) -> F,
    ) {
        let outcomes = join_all(self.files.iter().cloned().map(call)).await;
        let mut outcomes = outcomes.into_iter();
        self.files.retain(|_| outcomes.next().is_some_and(|outcome| outcome.is_ok()));
    }
}

/// Returns the disks that have it whole and durable, and its length. An error is the dump's.
pub(super) async fn write(
    pool: PoolId,
    id: SegmentId,
    Dump { version, digest, mut rows }: Dump,
    disks: &[Arc<Attached>],
    meter: &Meter,
) -> Result<(Vec<Arc<Attached>>, u64)> {
    let name = Name { version, id }.file();
    let files = join_all(disks.iter().map(|disk| disk.create_durable(&name))).await;
    let files = files.into_iter().flatten().collect();
    let mut copies = Copies { files, chain: Chain::segment(pool, id), length: 0, meter };
    copies.push(&postcard::to_stdvec(&(version, digest)).expect("plain data always encodes")).await;
    let mut frame = Vec::new();
    while let Some((key, value)) = rows.try_next().await? {
        frame::push(&mut frame, &key, Some(&value));
        if frame.len() >= FRAME_BYTES {
            copies.push(&std::mem::take(&mut frame)).await;
        }
    }
    if !frame.is_empty() {
        copies.push(&frame).await;
    }
    copies.push(&[]).await;
    copies.each(|file| async move { file.sync().await }).await;
    Ok((copies.files.into_iter().map(|file| file.disk).collect(), copies.length))
}

pub(crate) async fn read(pool: PoolId, disk: Arc<Attached>, name: Name) -> Result<Dump> {
    let damaged =
        Error::Unreadable(format!("{} on {} is damaged", name.file(), disk.path.display()));
    let source = Source { disk, file: name.file(), base: 0, chain: Chain::segment(pool, name.id) };
    let bounds = Bounds { end: u64::MAX, max_payload: MAX_FRAME_BYTES, window: FRAME_BYTES };
    let blocks =
        stream::try_unfold((Cursor::new(source, bounds), 0), |(mut cursor, offset)| async move {
            let payload = cursor.block(offset, &Meter::default()).await.map_err(drop)?;
            let next = offset + (HEADER_BYTES + payload.len()) as u64;
            Ok::<_, ()>((!payload.is_empty()).then_some((payload, (cursor, next))))
        });
    let mut blocks = blocks.boxed();
    let first = blocks.next().await.and_then(Result::ok);
    let first =
        first.and_then(|first| postcard::from_bytes::<(CatalogVersion, Digest)>(&first).ok());
    let (version, digest) = first.filter(|first| first.0 == name.version).ok_or(damaged.clone())?;
    let frames = blocks.map(move |block| block.ok().and_then(frame::decode).ok_or(damaged.clone()));
    let rows = frames.map_ok(|changes| {
        stream::iter(changes).map(|change| Ok((change.key, change.value.unwrap_or_default())))
    });
    Ok(Dump::new(version, digest, rows.try_flatten()))
}
