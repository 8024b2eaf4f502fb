//! Finding an object, and the spans that hold a range of it.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use super::chain::{Chain, Version};
use super::cipher::Decryptor;
use super::plain::ByteStream;
use super::{Objects, object_info, stream};
use crate::api::{self, EncryptionKey, ObjectInfo, VersionId};
use crate::base::{Level, Result};
use crate::catalog::protection::StreamRow;
use crate::catalog::{ContentRow, Key, Span};
use crate::extent::{Hole, Pin, Use, unreadable};

/// One version of an object, which stays readable however the key is overwritten or deleted.
pub struct Reader {
    objects: Arc<Objects>,
    info: ObjectInfo,
    spans: Vec<Span>,
    pins: Vec<Pin>,
    /// Its key in the catalog, if its class has a hot level.
    tiered: Option<Key<ContentRow>>,
    pub(super) streams: Vec<StreamRow>,
    customer_key: Option<EncryptionKey>,
}

impl Objects {
    pub(crate) async fn object(&self, bucket: &str, key: &str) -> Result<ObjectInfo> {
        self.coordinator.fresh().await?;
        Ok(object_info(key, Chain::new(bucket, key)?.object(&*self.catalog.index()?, None)?.row))
    }

    pub(crate) async fn reader(
        self: &Arc<Self>,
        bucket: &str,
        key: &str,
        version: Option<VersionId>,
    ) -> Result<Reader> {
        let objects = self;
        objects.coordinator.fresh().await?;
        let no_commit = objects.catalog.state();
        let Version { at, mut row, is_latest } =
            Chain::new(bucket, key)?.object(&*objects.catalog.index()?, version)?;
        // Old versions are seldom read, and get no hot copies.
        let tiered = (is_latest && objects.settings.has_hot_level(&row.class)).then_some(at);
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
            streams: row.protection.streams.clone(),
            customer_key: None,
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

    /// Gives the key that the object was written with, if that was not the pool's.
    pub fn with_customer_key(self, key: EncryptionKey) -> Self {
        Self { customer_key: Some(key), ..self }
    }

    /// Streams a range of the object. Fails at once if lost disks make it undecodable, or if it is
    /// encrypted and its key is not at hand.
    pub fn read(self, range: Range<u64>) -> Result<ByteStream, api::Error> {
        if range.start > range.end || range.end > self.info.size {
            return Err(api::Error::Invalid(format!(
                "the range {range:?} is not within the object's {} bytes",
                self.info.size
            )));
        }
        if self.streams.is_empty() {
            return Ok(ByteStream::new(self.read_stored(range)?, None));
        }
        let unseal = |key: &_| self.objects.data_key(key, self.customer_key.as_ref());
        let (decryptor, stored) = Decryptor::new(&self.streams, self.stored_size(), range, unseal)?;
        Ok(ByteStream::new(self.read_stored(stored)?, Some(decryptor)))
    }

    pub(super) fn stored_size(&self) -> u64 {
        self.spans.iter().map(|span| span.length).sum()
    }

    pub(super) fn read_stored(self, range: Range<u64>) -> Result<stream::ByteStream, api::Error> {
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
        Ok(stream::ByteStream::new(self.objects, spans, self.pins))
    }
}
