//! Finding an object, and the spans that hold a range of it.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use super::stream::ByteStream;
use super::{check_name, object_info};
use crate::catalog::keys::{self, Key};
use crate::catalog::rows::{ContentRow, Span};
use crate::extent::damage::Hole;
use crate::extent::fetch::unreadable;
use crate::extent::pins::{Pin, Use};
use crate::pool::Pool;
use crate::tiering::level::Level;
use crate::{Error, ObjectInfo, Store};

/// One version of an object, which stays readable however the key is overwritten or deleted.
pub struct Reader {
    pool: Arc<Pool>,
    info: ObjectInfo,
    spans: Vec<Span>,
    pins: Vec<Pin>,
    /// Its key in the catalog, if its class has a hot level.
    tiered: Option<Key<ContentRow>>,
}

fn find(pool: &Pool, bucket: &str, key: &str) -> Result<ContentRow, Error> {
    check_name(bucket, key)?;
    let index = pool.catalog.index()?;
    match index.get(&keys::object(bucket, key))? {
        Some(row) => Ok(row),
        None => {
            Err(index.get(&keys::bucket(bucket))?.map_or(Error::NoSuchBucket, |_| Error::NoSuchKey))
        }
    }
}

impl Store {
    /// An object's size, time and attributes.
    pub async fn object(&self, bucket: &str, key: &str) -> Result<ObjectInfo, Error> {
        self.pool().fresh().await?;
        Ok(object_info(key, find(self.pool(), bucket, key)?))
    }

    /// Opens an object for reading.
    pub async fn reader(&self, bucket: &str, key: &str) -> Result<Reader, Error> {
        let pool = self.pool();
        pool.fresh().await?;
        let no_commit = pool.catalog.state();
        let mut row = find(pool, bucket, key)?;
        let tiered = pool.has_hot_level(&row.class).then(|| keys::object(bucket, key));
        if let Some(copy) = tiered.as_ref().and_then(|key| pool.hot_copy(&no_commit, key, &row)) {
            row.spans = copy;
        }
        let extents: BTreeSet<_> = row.spans.iter().map(|span| span.extent).collect();
        let pins = extents.into_iter().map(|extent| pool.pins.pin(extent, Use::Reading)).collect();
        Ok(Reader {
            pool: pool.clone(),
            spans: row.spans.clone(),
            info: object_info(key, row),
            pins,
            tiered,
        })
    }
}

impl Reader {
    /// The object that is being read.
    pub fn info(&self) -> &ObjectInfo {
        &self.info
    }

    /// Streams a range of the object. Fails at once if lost disks make it undecodable.
    pub fn read(self, range: Range<u64>) -> Result<ByteStream, Error> {
        if range.start > range.end || range.end > self.info.size {
            return Err(Error::Invalid(format!(
                "the range {range:?} is not within the object's {} bytes",
                self.info.size
            )));
        }
        let (mut spans, mut start) = (VecDeque::new(), 0);
        let class = self.pool.options.classes.get(&self.info.class);
        let (cools, mut is_hit) = (class.is_some_and(|class| !class.colder.is_empty()), true);
        for span in &self.spans {
            let (first, end) = (range.start.max(start), range.end.min(start + span.length));
            if first < end {
                let extent = self.pool.extent(span.extent)?;
                let (k, lost) = (extent.piecewise.k(), self.pool.lost(&extent));
                let part = span.slice(first - start, end - first, k);
                if !extent.code.survives(&lost)
                    && (Hole { range: 0..u64::MAX, lost }).spoils(&self.pool, &extent, &part)
                {
                    return Err(unreadable(&extent));
                }
                is_hit &= self.tiered.is_some() && extent.level() == Level::Hot;
                if cools {
                    self.pool.moves.read.lock().insert(extent.id);
                }
                spans.push_back((part, k));
            }
            start += span.length;
        }
        if let Some(key) = self.tiered.filter(|_| !range.is_empty()) {
            self.pool.note_hot_read(&key, range.end - range.start, is_hit);
        }
        Ok(ByteStream::new(self.pool, spans, self.pins))
    }
}
