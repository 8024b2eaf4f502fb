//! Finding an object, and the spans that hold a range of it.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use super::stream::ByteStream;
use super::{Objects, check_name, object_info};
use crate::api::{self, ObjectInfo};
use crate::base::{Error, Level, Result};
use crate::catalog::{ContentRow, Key, Span, keys};
use crate::extent::{Hole, Pin, Use, unreadable};

/// One version of an object, which stays readable however the key is overwritten or deleted.
pub struct Reader {
    objects: Arc<Objects>,
    info: ObjectInfo,
    spans: Vec<Span>,
    pins: Vec<Pin>,
    /// Its key in the catalog, if its class has a hot level.
    tiered: Option<Key<ContentRow>>,
}

fn find(objects: &Objects, bucket: &str, key: &str) -> Result<ContentRow> {
    check_name(bucket, key)?;
    let index = objects.catalog.index()?;
    match index.get(&keys::object(bucket, key))? {
        Some(row) => Ok(row),
        None => {
            Err(index.get(&keys::bucket(bucket))?.map_or(Error::NoSuchBucket, |_| Error::NoSuchKey))
        }
    }
}

impl Objects {
    pub(crate) async fn object(&self, bucket: &str, key: &str) -> Result<ObjectInfo> {
        self.coordinator.fresh().await?;
        Ok(object_info(key, find(self, bucket, key)?))
    }

    pub(crate) async fn reader(self: &Arc<Self>, bucket: &str, key: &str) -> Result<Reader> {
        let objects = self;
        objects.coordinator.fresh().await?;
        let no_commit = objects.catalog.state();
        let mut row = find(objects, bucket, key)?;
        let tiered = objects.settings.has_hot_level(&row.class).then(|| keys::object(bucket, key));
        if let Some(copy) = tiered.as_ref().and_then(|key| objects.hot.copy(&no_commit, key, &row))
        {
            row.spans = copy;
        }
        let extents: BTreeSet<_> = row.spans.iter().map(|span| span.extent).collect();
        let pins =
            extents.into_iter().map(|extent| objects.pins.pin(extent, Use::Reading)).collect();
        Ok(Reader {
            objects: objects.clone(),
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
    pub fn read(self, range: Range<u64>) -> Result<ByteStream, api::Error> {
        if range.start > range.end || range.end > self.info.size {
            return Err(api::Error::Invalid(format!(
                "the range {range:?} is not within the object's {} bytes",
                self.info.size
            )));
        }
        let (mut spans, mut start) = (VecDeque::new(), 0);
        let class = self.objects.settings.classes.get(&self.info.class);
        let (cools, mut is_hit) = (class.is_some_and(|class| !class.colder.is_empty()), true);
        for span in &self.spans {
            let (first, end) = (range.start.max(start), range.end.min(start + span.length));
            if first < end {
                let extent = self.objects.catalog.extent(span.extent)?;
                let (k, lost) = (extent.piecewise.k(), self.objects.extents.lost(&extent));
                let part = span.slice(first - start, end - first, k);
                if !extent.code.survives(&lost)
                    && (Hole { range: 0..u64::MAX, lost }).spoils(
                        &self.objects.extents,
                        &extent,
                        &part,
                    )
                {
                    return Err(unreadable(&extent).into());
                }
                is_hit &= self.tiered.is_some() && extent.level() == Level::Hot;
                if cools {
                    self.objects.extents.activity.read_extents.lock().insert(extent.id);
                }
                spans.push_back((part, k));
            }
            start += span.length;
        }
        if let Some(key) = self.tiered.filter(|_| !range.is_empty()) {
            self.objects.hot.note_read(&key, range.end - range.start, is_hit);
        }
        Ok(ByteStream::new(self.objects, spans, self.pins))
    }
}
