//! Writing objects and parts.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::chain::Chain;
use super::cipher::Encryptor;
use super::multipart::{MAX_PARTS, Upload, part_info};
use super::{Objects, check_attributes, keyring, lock, object_info, replace_object, require_class};
use crate::api::{
    self, Attributes, DEFAULT_CLASS, Encrypt, Encryption, EncryptionKey, ObjectInfo, PartInfo,
    Precondition, UploadInfo, WriteOptions,
};
use crate::base::{Error, Result, timeout};
use crate::catalog::protection::Protection;
use crate::catalog::{Class, ContentRow, Txn, keys};
use crate::extent::{Appender, Held, Placed};
use crate::placement::Need;
use crate::tiering::Reservation;

/// Any writer may hold this much in memory, to be packed with others.
const SMALL_BYTES: usize = 256 << 10;
/// What all writers together may hold beyond that. One that finds none of it left is streamed.
const MAX_HELD_BYTES: usize = 48 << 20;
const MAX_WRITERS: usize = 256;
/// Streamed writers, each of which holds an extent and a few megabytes.
const MAX_STREAMS: usize = 32;
const MAX_WAIT: Duration = Duration::from_secs(30);

pub(super) struct Admission {
    writers: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    held_bytes: Arc<Semaphore>,
}

impl Default for Admission {
    fn default() -> Self {
        let [writers, streams, held_bytes] =
            [MAX_WRITERS, MAX_STREAMS, MAX_HELD_BYTES].map(Semaphore::new).map(Arc::new);
        Self { writers, streams, held_bytes }
    }
}

async fn admit(places: &Arc<Semaphore>) -> Result<OwnedSemaphorePermit> {
    timeout(MAX_WAIT, places.clone().acquire_owned()).await.and_then(Result::ok).ok_or(Error::Busy)
}

enum Body {
    Small(Held),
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
    objects: Arc<Objects>,
    class: Arc<Class>,
    body: Body,
    hot: Option<Reservation>,
    /// What landed hot, if the stream has outgrown the room there and gone on in the class's code.
    head: Option<Placed>,
    encryptor: Option<Box<Encryptor>>,
    /// The key that it encrypts under, if that is a customer's.
    customer_key: Option<EncryptionKey>,
    protection: Protection,
    _place: OwnedSemaphorePermit,
}

impl Writer {
    /// Adds bytes, and waits while the disks are behind.
    pub async fn write(&mut self, bytes: Bytes) -> Result<(), api::Error> {
        let bytes = match &mut self.encryptor {
            Some(encryptor) => encryptor.push(&bytes),
            None => bytes,
        };
        Ok(self.store(bytes).await?)
    }

    async fn store(&mut self, bytes: Bytes) -> Result<()> {
        self.objects.extents.activity.note_client();
        let cancelled = Body::Failed(Error::Invalid("an earlier write was cancelled".into()));
        let body = std::mem::replace(&mut self.body, cancelled);
        let written = self.extend(body, bytes).await;
        let outcome = written.as_ref().map(drop).map_err(Error::clone);
        self.body = written.unwrap_or_else(Body::Failed);
        outcome
    }

    async fn extend(&mut self, body: Body, bytes: Bytes) -> Result<Body> {
        let (mut appender, place) = match body {
            Body::Failed(error) => return Err(error),
            Body::Small(mut held) => {
                let (length, budget) =
                    (held.len() + bytes.len(), &self.objects.admission.held_bytes);
                if length <= self.objects.environment.max_packed_bytes
                    && (length <= SMALL_BYTES || held.reserve(budget, bytes.len()))
                {
                    held.push(bytes);
                    return Ok(Body::Small(held));
                }
                let place = admit(&self.objects.admission.streams).await?;
                self.hot =
                    self.objects.hot.reserve(&self.class.name, (held.len() + bytes.len()) as u64);
                let mut appender =
                    self.appender(self.hot.as_ref().map_or(&self.class, |hot| &hot.level));
                for piece in held.pieces() {
                    appender.write(piece).await?;
                }
                appender.write(bytes).await?;
                return Ok(Body::Streamed { appender, _place: place });
            }
            Body::Streamed { appender, _place: place } => (appender, place),
        };
        if let (Some(hot), None) = (&mut self.hot, &self.head)
            && !hot.grow(&self.objects.hot, bytes.len() as u64)
        {
            let head = std::mem::replace(&mut appender, self.appender(&self.class));
            self.head = Some(head.finish().await?.0);
        }
        appender.write(bytes).await?;
        Ok(Body::Streamed { appender, _place: place })
    }

    fn appender(&self, level: &Arc<Class>) -> Box<Appender> {
        let meter = self.objects.meters.client.clone();
        Box::new(Appender::new(self.objects.extents.clone(), level.clone(), Need::CLIENT, meter))
    }

    /// Makes the bytes durable, then lets `name` record them in the same commit as their extents.
    pub(super) async fn finish<T: Send + 'static>(
        mut self,
        attributes: Attributes,
        name: impl FnOnce(&mut Txn, ContentRow) -> Result<T> + Clone + Send + 'static,
    ) -> Result<T> {
        check_attributes(&attributes)?;
        if let Some((last, stream)) = self.encryptor.take().map(|encryptor| encryptor.finish()) {
            self.store(last).await?;
            self.protection.streams.push(stream);
        }
        let Self { objects, class, body, mut hot, head, protection, _place: place, .. } = self;
        let placed = match body {
            Body::Failed(error) => return Err(error),
            Body::Small(held) if held.is_empty() => {
                objects.placer.check_catalog_space().map(|()| Placed::default())?
            }
            Body::Small(held) => {
                hot = objects.hot.reserve(&class.name, held.len() as u64);
                let level = hot.as_ref().map_or(&class, |hot| &hot.level);
                objects.packer.place(level.clone(), held).await?
            }
            Body::Streamed { appender, _place } => {
                head.unwrap_or_default().then(appender.finish().await?.0)
            }
        };
        let row = ContentRow {
            modified_millis: objects.environment.unix_millis(),
            class: class.name.clone(),
            etag: attributes.etag,
            metadata: attributes.metadata,
            part_sizes: Vec::new(),
            spans: placed.spans.clone(),
            protection,
        };
        let (extents, held) = (objects.extents.clone(), Arc::new((placed, place, hot)));
        let commit = objects.catalog.submit_again_on_new_index(move |txn| {
            // The pins ride along, so that the extents are held until the commit has been applied.
            held.0.commit(&extents, txn, Need::CLIENT.margin)?;
            Ok((name(txn, row)?, held))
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
    ) -> Result<ObjectInfo, api::Error> {
        let (chain, objects) = (Chain::new(bucket, key)?, self.objects.clone());
        let name = move |txn: &mut Txn, mut row| {
            replace_object(&objects, txn, &chain, Some(&mut row), &precondition)?;
            Ok(object_info(&chain.key, row))
        };
        Ok(self.finish(attributes, name).await?)
    }

    /// Stores the bytes as a part of an upload, in place of any with that number. The writer must
    /// be of the upload's class and encryption, as one from [`part_writer`](crate::Store::part_writer) is.
    pub async fn finish_part(
        self,
        upload: &UploadInfo,
        number: u32,
        attributes: Attributes,
    ) -> Result<PartInfo, api::Error> {
        if !(1..=MAX_PARTS).contains(&number) {
            return Err(api::Error::Invalid(format!("parts are numbered from 1 to {MAX_PARTS}")));
        }
        let (upload, customer_key) = (Upload::of(upload)?, self.customer_key.clone());
        let name = move |txn: &mut Txn, row: ContentRow| {
            if upload.require(txn)?.class != row.class {
                return Err(Error::Invalid("a part must be written in its upload's class".into()));
            }
            let wanted = txn.get(&keys::upload_protection(upload.id))?.unwrap_or_default();
            let is_alike = match (keyring::encryption(&wanted.streams), &customer_key) {
                (Some(Encryption::Customer(check)), Some(key)) => check.matches(key),
                (wanted, _) => wanted == keyring::encryption(&row.protection.streams),
            };
            if !is_alike {
                return Err(Error::Invalid("a part must be encrypted as its upload is".into()));
            }
            require_class(txn, &row.class)?;
            txn.set_content(&keys::part(upload.id, number), Some(&row))?;
            Ok(part_info(number, row))
        };
        Ok(self.finish(attributes, name).await?)
    }
}

impl Objects {
    pub(crate) async fn writer(
        self: &Arc<Self>,
        class: &str,
        options: &WriteOptions,
    ) -> Result<Writer> {
        let mut writer = self.plain_writer(class).await?;
        writer.protection.lock = lock::requested(self, options.lock)?;
        writer.encryptor = self.encryptor(options.encrypt.as_ref()).await?.map(Box::new);
        if let Some(Encrypt::Customer(key)) = &options.encrypt {
            writer.customer_key = Some(key.clone());
        }
        Ok(writer)
    }

    pub(crate) async fn part_writer(
        self: &Arc<Self>,
        upload: &UploadInfo,
        customer_key: Option<&EncryptionKey>,
    ) -> Result<Writer> {
        let encrypt = match (&upload.encryption, customer_key) {
            (Some(Encryption::Customer(check)), Some(key)) if check.matches(key) => {
                Encrypt::Customer(key.clone())
            }
            (Some(Encryption::Customer(_)), _) => return Err(keyring::wrong_customer_key()),
            (_, Some(_)) => {
                return Err(Error::Invalid(
                    "the upload was not started with a customer's key".into(),
                ));
            }
            (Some(Encryption::Pool), None) => Encrypt::Pool,
            (None, None) => return self.plain_writer(&upload.class).await,
        };
        let options = WriteOptions { encrypt: Some(encrypt), ..WriteOptions::default() };
        self.writer(&upload.class, &options).await
    }

    /// Stores bytes as it is given them, even if the pool encrypts all objects.
    pub(super) async fn plain_writer(self: &Arc<Self>, class: &str) -> Result<Writer> {
        let objects = self.clone();
        if let Some(reason) =
            objects.catalog.read_only_reason().filter(|_| !objects.catalog.is_proven())
        {
            return Err(reason);
        }
        let (class, place) =
            (objects.classes.get(class)?, admit(&objects.admission.writers).await?);
        Ok(Writer {
            objects,
            class,
            body: Body::Small(Held::default()),
            hot: None,
            head: None,
            encryptor: None,
            customer_key: None,
            protection: Protection::default(),
            _place: place,
        })
    }

    pub(crate) fn default_class(&self, bucket: &str) -> &str {
        let options = self.settings.follow(&self.catalog.state());
        options.bucket_classes.get(bucket).map_or(DEFAULT_CLASS, String::as_str)
    }
}
