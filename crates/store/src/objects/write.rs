//! Writing, changing and deleting objects.

use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::multipart::{MOST_PARTS, Upload, part_info};
use super::{check_attributes, check_name, object_info, replace_object, require_class};
use crate::catalog::keys;
use crate::catalog::rows::ContentRow;
use crate::catalog::state::Class;
use crate::catalog::txn::Txn;
use crate::disk::pauses::timeout;
use crate::extent::allocator::Need;
use crate::extent::appender::Appender;
use crate::extent::growth::Placed;
use crate::pool::Pool;
use crate::tiering::hot::Reservation;
use crate::{Attributes, Error, ObjectInfo, PartInfo, Precondition, Store, UploadInfo};

/// A write of up to this is held in memory and packed with others.
const SMALL_BYTES: usize = 256 << 10;
pub(crate) const MOST_WRITERS: usize = 256;
/// Writers of more than that, each of which holds an extent and a few megabytes.
pub(crate) const MOST_STREAMS: usize = 32;
const LONGEST_WAIT: Duration = Duration::from_secs(30);

async fn admit(places: &Arc<Semaphore>) -> Result<OwnedSemaphorePermit, Error> {
    timeout(LONGEST_WAIT, places.clone().acquire_owned())
        .await
        .and_then(Result::ok)
        .ok_or(Error::Busy)
}

enum Body {
    Small(BytesMut),
    Streamed {
        appender: Box<Appender>,
        _place: OwnedSemaphorePermit,
    },
    /// Some bytes are unaccounted for, so what is left must never be stored.
    Failed(Error),
}

/// The bytes of one object or part on their way in. Dropping it stores nothing.
///
/// It holds a few megabytes at most, however much is written. Once a call has failed or been
/// cancelled, every later one fails.
pub struct Writer {
    pool: Arc<Pool>,
    class: Arc<Class>,
    body: Body,
    hot: Option<Reservation>,
    /// What landed hot, if the stream has outgrown the room there and gone on in the class's code.
    head: Option<Placed>,
    _place: OwnedSemaphorePermit,
}

impl Writer {
    /// Adds bytes, and waits while the disks are behind.
    pub async fn write(&mut self, bytes: Bytes) -> Result<(), Error> {
        self.pool.note_client();
        let cancelled = Body::Failed(Error::Invalid("an earlier write was cancelled".into()));
        let body = std::mem::replace(&mut self.body, cancelled);
        let written = self.extend(body, bytes).await;
        let outcome = written.as_ref().map(drop).map_err(Error::clone);
        self.body = written.unwrap_or_else(Body::Failed);
        outcome
    }

    async fn extend(&mut self, body: Body, bytes: Bytes) -> Result<Body, Error> {
        let (mut appender, place) = match body {
            Body::Failed(error) => return Err(error),
            Body::Small(mut held) if held.len() + bytes.len() <= SMALL_BYTES => {
                held.extend_from_slice(&bytes);
                return Ok(Body::Small(held));
            }
            Body::Small(held) => {
                let place = admit(&self.pool.streams).await?;
                self.hot =
                    self.pool.reserve_hot(&self.class.name, (held.len() + bytes.len()) as u64);
                let mut appender =
                    self.appender(self.hot.as_ref().map_or(&self.class, |hot| &hot.level));
                appender.write(held.freeze()).await?;
                appender.write(bytes).await?;
                return Ok(Body::Streamed { appender, _place: place });
            }
            Body::Streamed { appender, _place: place } => (appender, place),
        };
        if let (Some(hot), None) = (&mut self.hot, &self.head)
            && !hot.grow(&self.pool, bytes.len() as u64)
        {
            let head = std::mem::replace(&mut appender, self.appender(&self.class));
            self.head = Some(head.finish().await?.0);
        }
        appender.write(bytes).await?;
        Ok(Body::Streamed { appender, _place: place })
    }

    fn appender(&self, level: &Arc<Class>) -> Box<Appender> {
        let meter = self.pool.meters.client.clone();
        Box::new(Appender::new(self.pool.clone(), level.clone(), Need::CLIENT, meter))
    }

    /// Makes the bytes durable, then lets `name` record them in the same commit as their extents.
    async fn finish<T: Send + 'static>(
        self,
        attributes: Attributes,
        name: impl FnOnce(&mut Txn, ContentRow) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        check_attributes(&attributes)?;
        let Self { pool, class, body, mut hot, head, _place: place } = self;
        let placed = match body {
            Body::Failed(error) => return Err(error),
            Body::Small(held) if held.is_empty() => {
                pool.check_catalog_room().map(|()| Placed::default())?
            }
            Body::Small(held) => {
                hot = pool.reserve_hot(&class.name, held.len() as u64);
                let level = hot.as_ref().map_or(&class, |hot| &hot.level);
                pool.packer.place(level.clone(), held.freeze()).await?
            }
            Body::Streamed { appender, _place } => {
                head.unwrap_or_default().then(appender.finish().await?.0)
            }
        };
        let row = ContentRow {
            modified_millis: pool.environment.unix_millis(),
            class: class.name.clone(),
            etag: attributes.etag,
            metadata: attributes.metadata,
            part_sizes: Vec::new(),
            spans: placed.spans.clone(),
        };
        let committing = pool.clone();
        let commit = pool.catalog.submit(move |txn| {
            // The pins ride along, so that the extents are held until the commit has been applied.
            placed.commit(&committing, txn, Need::CLIENT.margin)?;
            Ok((name(txn, row)?, placed, place, hot))
        });
        Ok(commit.await?.0)
    }

    /// Stores the bytes as an object. Once this returns, they survive a power cut.
    pub async fn finish_object(
        self,
        bucket: &str,
        key: &str,
        attributes: Attributes,
        precondition: Precondition,
    ) -> Result<ObjectInfo, Error> {
        check_name(bucket, key)?;
        let (bucket, key) = (bucket.to_owned(), key.to_owned());
        let pool = self.pool.clone();
        let name = move |txn: &mut Txn, mut row| {
            replace_object(&pool, txn, &bucket, &key, Some(&mut row), &precondition)?;
            Ok(object_info(&key, row))
        };
        self.finish(attributes, name).await
    }

    /// Stores the bytes as a part of an upload, in place of any with that number. The writer must
    /// be of the upload's class.
    pub async fn finish_part(
        self,
        upload: &UploadInfo,
        number: u32,
        attributes: Attributes,
    ) -> Result<PartInfo, Error> {
        if !(1..=MOST_PARTS).contains(&number) {
            return Err(Error::Invalid(format!("parts are numbered from 1 to {MOST_PARTS}")));
        }
        let upload = Upload::of(upload)?;
        let name = move |txn: &mut Txn, row: ContentRow| {
            if upload.require(txn)?.class != row.class {
                return Err(Error::Invalid("a part must be written in its upload's class".into()));
            }
            require_class(txn, &row.class)?;
            txn.set_content(&keys::part(upload.id, number), Some(&row))?;
            Ok(part_info(number, row))
        };
        self.finish(attributes, name).await
    }
}

impl Store {
    /// Starts writing in a storage class, whose name may be in any letter case.
    pub async fn writer(&self, class: &str) -> Result<Writer, Error> {
        let pool = self.pool().clone();
        if let Some(refusal) = pool.catalog.refusal().filter(|_| !pool.catalog.is_proven()) {
            return Err(refusal);
        }
        let (class, place) = (pool.class(class)?, admit(&pool.writers).await?);
        Ok(Writer {
            pool,
            class,
            body: Body::Small(BytesMut::new()),
            hot: None,
            head: None,
            _place: place,
        })
    }

    /// The class of a bucket's objects that name none.
    pub fn default_class(&self, bucket: &str) -> &str {
        let options = self.pool().options.follow(&self.pool().catalog.state());
        options.bucket_classes.get(bucket).map_or(crate::DEFAULT_CLASS, String::as_str)
    }

    /// Deletes an object. With no precondition, it is no error if there is none.
    pub async fn delete_object(
        &self,
        bucket: &str,
        key: &str,
        precondition: Precondition,
    ) -> Result<(), Error> {
        check_name(bucket, key)?;
        let (bucket, key) = (bucket.to_owned(), key.to_owned());
        let pool = self.pool().clone();
        self.pool()
            .catalog
            .commit(move |txn| replace_object(&pool, txn, &bucket, &key, None, &precondition))
            .await
    }
}
