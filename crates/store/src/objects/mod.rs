//! Buckets, objects and multipart uploads, as rows of the catalog that point into extents.

mod buckets;
mod chain;
mod change;
mod cipher;
mod expiry;
mod keyring;
mod list;
mod list_versions;
mod lock;
mod modified;
mod multipart;
mod pace;
pub(crate) mod plain;
pub(crate) mod read;
mod settings;
mod stream;
mod versions;
pub(crate) mod write;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, SystemTime};

use self::chain::Chain;
use self::pace::Streams;
pub(crate) use self::read::Reader;
use self::write::Admission;
pub(crate) use self::write::Writer;
use crate::api::{Attributes, ObjectInfo, Precondition, VersionId};
use crate::base::{Error, Format, Meters, Result, component};
use crate::catalog::{Catalog, CatalogBackend, Clock, ContentRow, Txn, keys};
use crate::classes::Classes;
use crate::coordination::Coordinator;
use crate::environment::Environment;
use crate::extent::{Extents, Packer, Pins};
use crate::placement::Placer;
use crate::settings::Settings;
use crate::tiering::Hot;

const MAX_KEY_BYTES: usize = 1024;
const MAX_ATTRIBUTE_BYTES: usize = 64 << 10;

component! {
    /// Serves requests, and admits only so many writers at once.
    pub(crate) struct Objects;
    uses {
        catalog: Catalog, environment: Environment, meters: Meters, pins: Pins, settings: Settings,
        backend: dyn CatalogBackend, coordinator: dyn Coordinator, clock: Clock, packer: Packer,
        classes: Classes, placer: Placer, extents: Extents, hot: Hot,
    }
    owns { admission: Admission, streams: Arc<Streams>, is_key_adopted: AtomicBool }
}

impl Objects {
    /// The first release would ignore the rows of these features, and so delete or misread data.
    fn check_format_2(&self, feature: &str) -> Result<()> {
        if self.backend.format().version > Format::FIRST.version {
            return Ok(());
        }
        Err(Error::Invalid(format!(
            "{feature} needs format 2, and the pool is in format 1: run `stripewise upgrade`"
        )))
    }

    pub(crate) async fn require_format_2(&self, feature: &str) -> Result<()> {
        if self.check_format_2(feature).is_err() {
            // Another host may have just upgraded the pool.
            self.coordinator.fresh().await?;
        }
        self.check_format_2(feature)
    }
}

fn time(unix_millis: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(unix_millis)
}

/// A name that no bucket can have must not be used in a key, where NUL ends the bucket's name.
fn check_bucket_name(name: &str) -> Result<()> {
    let valid = (1..=255).contains(&name.len()) && !name.contains('\0');
    valid.then_some(()).ok_or(Error::NoSuchBucket)
}

fn check_name(bucket: &str, key: &str) -> Result<()> {
    check_bucket_name(bucket)?;
    let valid = (1..=MAX_KEY_BYTES).contains(&key.len());
    valid
        .then_some(())
        .ok_or_else(|| Error::Invalid(format!("a key has 1 to {MAX_KEY_BYTES} bytes")))
}

fn check_attributes(attributes: &Attributes) -> Result<()> {
    let entries = attributes.metadata.iter().map(|(name, value)| name.len() + value.len());
    let valid = attributes.etag.len() + entries.sum::<usize>() <= MAX_ATTRIBUTE_BYTES;
    valid
        .then_some(())
        .ok_or_else(|| Error::Invalid("an object's metadata may take up to 64 KiB".into()))
}

fn require_bucket(txn: &Txn, bucket: &str) -> Result<()> {
    txn.get(&keys::bucket(bucket))?.map(drop).ok_or(Error::NoSuchBucket)
}

/// The class of a write may have been removed while the write was under way.
fn require_class(txn: &Txn, class: &str) -> Result<()> {
    txn.get(&keys::class(class))?.map(drop).ok_or_else(|| Error::NoSuchClass(class.into()))
}

fn check_precondition(precondition: &Precondition, old: Option<&ContentRow>) -> Result<()> {
    match (precondition, old) {
        (Precondition::None, _)
        | (Precondition::Absent, None)
        | (Precondition::Present, Some(_)) => Ok(()),
        (Precondition::Etag(etag), Some(old)) if old.etag == *etag => Ok(()),
        (_, None) => Err(Error::NoSuchKey),
        (_, Some(_)) => Err(Error::PreconditionFailed),
    }
}

/// Sets or deletes an object, if its bucket exists and the one in place meets the precondition.
/// It gives the new one its time, version and lock. If the bucket has versions, it returns the new id.
fn replace_object(
    objects: &Objects,
    txn: &mut Txn,
    chain: &Chain,
    mut new: Option<&mut ContentRow>,
    precondition: &Precondition,
) -> Result<Option<VersionId>> {
    let bucket = buckets::protection(txn, &chain.bucket)?;
    let (key, now) = (&chain.current, objects.environment.unix_millis());
    if let Some(new) = &mut new {
        require_class(txn, &new.class)?;
        lock::admit(objects, txn, &bucket, &mut new.protection.lock)?;
        new.modified_millis = now;
    }
    if let Some(is_enabled) = bucket.versioning {
        if new.is_none() {
            // This deletion frees nothing, and adds a row.
            objects.placer.check_catalog_space()?;
        }
        return chain.push(objects, txn, new, !is_enabled, precondition).map(Some);
    }
    // An error undoes the whole transaction, this change included.
    let old = txn.set_content(key, new.as_deref())?;
    if let Some(old) = &old {
        chain::note_removal(objects, txn, key, old)?;
    }
    let millis = modified::advance(txn, key, old.as_ref().map(|old| old.modified_millis), now)?;
    if let Some(new) = new.filter(|_| millis != now) {
        new.modified_millis = millis;
        txn.put(key, new);
    }
    check_precondition(precondition, old.as_ref()).map(|()| None)
}

fn object_info(key: &str, row: ContentRow) -> ObjectInfo {
    ObjectInfo {
        key: key.into(),
        size: row.plain_size(),
        modified: time(row.modified_millis),
        version: row.version_id(),
        lock: lock::lock_info(row.protection.lock),
        encryption: keyring::encryption(&row.protection.streams),
        class: row.class,
        attributes: Attributes { etag: row.etag, metadata: row.metadata },
        part_sizes: row.part_sizes,
    }
}
