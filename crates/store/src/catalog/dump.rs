//! A whole catalog on its way from one place to another: every row, in key order.

use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use super::index::{Digest, FIRST_KEY, Index};
use crate::base::{Error, HistoryId, Result, SegmentId, after};
use crate::journal::Position;

const PAGE_ROWS: usize = 1024;

/// Keys and values. It ends with an error, and not just early, if they are not the whole catalog.
pub(crate) type Rows = BoxStream<'static, Result<(Bytes, Bytes)>>;

/// A point in the life of a cluster's catalog.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct CatalogVersion {
    pub(crate) history: HistoryId,
    /// Raised by one at each commit.
    pub(crate) serial: u64,
}

/// An index records its version where it would record its place in a journal.
impl CatalogVersion {
    pub(crate) fn of(index: &Index) -> Option<Self> {
        let marker = index.marker();
        let Position { segment, offset } = marker.position?;
        (marker.stamp == Default::default())
            .then_some(Self { history: HistoryId(segment.0), serial: offset })
    }

    pub(super) fn position(self) -> Option<Position> {
        Some(Position { segment: SegmentId(self.history.0), offset: self.serial })
    }
}

pub(crate) struct Dump {
    pub(crate) version: CatalogVersion,
    pub(crate) digest: Digest,
    pub(crate) rows: Rows,
}

impl Dump {
    /// The `rows` are held to the `digest` once they end.
    pub(crate) fn new(
        version: CatalogVersion,
        digest: Digest,
        rows: impl Stream<Item = Result<(Bytes, Bytes)>> + Send + 'static,
    ) -> Self {
        let verdict = move |found| {
            let wrong = || Error::Unavailable("the catalog's rows don't match its digest".into());
            (found == digest).then_some(()).ok_or_else(wrong)
        };
        Self { version, digest, rows: checked(rows.boxed(), verdict) }
    }

    /// `None` unless it is the index of a cluster.
    pub(crate) fn of_index(index: Arc<Index>) -> Option<Self> {
        Some(Self::new(CatalogVersion::of(&index)?, index.marker().digest, pages(index)))
    }
}

/// The rows of an index that does not change meanwhile. If they are wrong, it is no longer trusted.
pub(crate) fn of_index(index: Arc<Index>) -> Rows {
    checked(pages(index.clone()), move |found| Ok(index.check(found)?))
}

fn pages(index: Arc<Index>) -> Rows {
    let pages = stream::try_unfold((index, FIRST_KEY.to_vec()), |(index, from)| async move {
        let page = index.page(&[], &from, PAGE_ROWS)?;
        tokio::task::yield_now().await;
        let next = page.last().map(|(last, _)| (index, after(last)));
        Ok::<_, Error>(next.map(|next| (stream::iter(page).map(Ok), next)))
    });
    pages.try_flatten().boxed()
}

fn checked(rows: Rows, verdict: impl FnOnce(Digest) -> Result<()> + Send + 'static) -> Rows {
    let start = (rows, Digest::default(), verdict);
    let rows = stream::try_unfold(start, |(mut rows, mut digest, verdict)| async move {
        let Some((key, value)) = rows.try_next().await? else {
            return verdict(digest).map(|()| None);
        };
        digest.replace(&key, None, Some(&value));
        Ok(Some(((key, value), (rows, digest, verdict))))
    });
    rows.boxed()
}
