//! The versions of one key, as rows.
//!
//! The current object stays in the table of objects, so reading or listing it costs the same however
//! many versions it has. Every other version, and every delete marker, is in the table of versions,
//! the newest first. If a key has versions and no object, the first of them is a delete marker.

use serde::de::DeserializeOwned;

use super::{Objects, check_precondition, lock, modified, object_info};
use crate::api::{LostObject, Precondition, VersionId, VersionInfo};
use crate::base::{Error, Result};
use crate::catalog::protection::VersionRow;
use crate::catalog::{ContentRow, Index, Key, Txn, keys};
use crate::moves::reclass;

/// A transaction, or the index while the catalog's state is held.
pub(super) trait Rows {
    fn row<R: DeserializeOwned>(&self, key: &Key<R>) -> Result<Option<R>>;
    fn first(&self, prefix: &Key<ContentRow>) -> Result<Option<Key<ContentRow>>>;
}

impl Rows for Txn<'_> {
    fn row<R: DeserializeOwned>(&self, key: &Key<R>) -> Result<Option<R>> {
        self.get(key)
    }

    fn first(&self, prefix: &Key<ContentRow>) -> Result<Option<Key<ContentRow>>> {
        Ok(self.keys(prefix, 1)?.pop())
    }
}

impl Rows for Index {
    fn row<R: DeserializeOwned>(&self, key: &Key<R>) -> Result<Option<R>> {
        Ok(self.get(key)?)
    }

    fn first(&self, prefix: &Key<ContentRow>) -> Result<Option<Key<ContentRow>>> {
        Ok(self.page(&prefix.bytes, &[], 1)?.pop().map(|(key, _)| Key::raw(key)))
    }
}

impl ContentRow {
    pub(super) fn position(&self) -> u128 {
        self.protection.version.map_or(0, |version| version.position)
    }

    pub(super) fn version_id(&self) -> VersionId {
        VersionId(self.protection.version.filter(|it| !it.is_null).map(|it| it.position))
    }

    pub(super) fn is_delete_marker(&self) -> bool {
        self.protection.version.is_some_and(|version| version.is_delete_marker)
    }
}

pub(super) struct Version {
    pub(super) at: Key<ContentRow>,
    pub(super) row: ContentRow,
    pub(super) is_latest: bool,
}

impl Version {
    pub(super) fn object(&self) -> Option<&ContentRow> {
        Some(&self.row).filter(|row| !row.is_delete_marker())
    }
}

pub(super) fn version_info(key: &str, row: ContentRow, is_latest: bool) -> VersionInfo {
    let is_delete_marker = row.is_delete_marker();
    VersionInfo { object: object_info(key, row), is_latest, is_delete_marker }
}

/// Counts an object that is being removed as lost, if it can't be decoded now.
pub(super) fn note_removal(
    objects: &Objects,
    txn: &mut Txn,
    at: &Key<ContentRow>,
    row: &ContentRow,
) -> Result<()> {
    if !objects.extents.is_undecodable(&row.spans) {
        return Ok(());
    }
    let (name, size) = (keys::object_name(at).unwrap_or_default(), row.plain_size());
    let removed_unix_seconds = objects.environment.unix_millis() / 1000;
    txn.record_loss(LostObject { name, size, removed_unix_seconds })
}

#[derive(Clone)]
pub(super) struct Chain {
    pub(super) bucket: String,
    pub(super) key: String,
    pub(super) current: Key<ContentRow>,
}

impl Chain {
    pub(super) fn new(bucket: &str, key: &str) -> Result<Self> {
        super::check_name(bucket, key)?;
        Ok(Self { bucket: bucket.into(), key: key.into(), current: keys::object(bucket, key) })
    }

    /// The newest row in the table of versions.
    fn first_kept(&self, rows: &impl Rows) -> Result<Option<Version>> {
        let Some(at) = rows.first(&keys::versions(&self.bucket, &self.key))? else {
            return Ok(None);
        };
        Ok(rows.row(&at)?.map(|row| Version { at, row, is_latest: true }))
    }

    pub(super) fn latest(&self, rows: &impl Rows) -> Result<Option<Version>> {
        match rows.row(&self.current)? {
            Some(row) => Ok(Some(Version { at: self.current.clone(), row, is_latest: true })),
            None => self.first_kept(rows),
        }
    }

    pub(super) fn find(&self, rows: &impl Rows, id: VersionId) -> Result<Option<Version>> {
        let Some(latest) = self.latest(rows)? else { return Ok(None) };
        if latest.row.version_id() == id {
            return Ok(Some(latest));
        }
        let position = match id.0 {
            None => rows.row(&keys::null_version(&self.current))?,
            given => given,
        };
        let Some(at) = position.map(|it| keys::version(&self.bucket, &self.key, it)) else {
            return Ok(None);
        };
        let row = rows.row(&at)?.filter(|row| row.version_id() == id);
        Ok(row.map(|row| Version { at, row, is_latest: false }))
    }

    /// Why a look-up found nothing.
    pub(super) fn absence(&self, rows: &impl Rows, id: Option<VersionId>) -> Error {
        match (rows.row(&keys::bucket(&self.bucket)), id) {
            (Err(error), _) => error,
            (Ok(None), _) => Error::NoSuchBucket,
            (_, None) => Error::NoSuchKey,
            (_, Some(_)) => Error::NoSuchVersion,
        }
    }

    /// The version with this id, or else the current object. It is never a delete marker.
    pub(super) fn object(&self, rows: &impl Rows, id: Option<VersionId>) -> Result<Version> {
        let current = |row| Version { at: self.current.clone(), row, is_latest: true };
        let found = match id {
            None => rows.row(&self.current)?.map(current),
            Some(id) => self.find(rows, id)?,
        };
        match found {
            None => Err(self.absence(rows, id)),
            Some(found) if found.row.is_delete_marker() => Err(Error::DeleteMarker),
            Some(found) => Ok(found),
        }
    }

    /// Writes a row where its rank and its kind put it, and returns that place.
    fn place(&self, txn: &mut Txn, row: &ContentRow, is_latest: bool) -> Result<Key<ContentRow>> {
        let at = if is_latest && !row.is_delete_marker() {
            self.current.clone()
        } else {
            if row.version_id() == VersionId::NULL {
                txn.put(&keys::null_version(&self.current), &row.position());
            }
            keys::version(&self.bucket, &self.key, row.position())
        };
        txn.set_content(&at, Some(row)).map(|_| at)
    }

    fn unlink(&self, txn: &mut Txn, version: &Version) -> Result<()> {
        if version.at.bytes != self.current.bytes && version.row.version_id() == VersionId::NULL {
            txn.delete(&keys::null_version(&self.current));
        }
        txn.set_content(&version.at, None).map(drop)
    }

    fn relocate(&self, txn: &mut Txn, version: &Version, is_latest: bool) -> Result<()> {
        self.unlink(txn, version)?;
        let to = self.place(txn, &version.row, is_latest)?;
        reclass::follow(txn, &version.at, &to)
    }

    /// The only way in which a version ceases to exist, so its lock is checked here.
    fn destroy(&self, objects: &Objects, txn: &mut Txn, old: &Version, bypass: bool) -> Result<()> {
        lock::check_removal(objects, &old.row.protection.lock, bypass)?;
        note_removal(objects, txn, &old.at, &old.row)?;
        self.unlink(txn, old)
    }

    /// Removes a version for good. If it was the latest, the next takes its place.
    pub(super) fn remove(
        &self,
        objects: &Objects,
        txn: &mut Txn,
        version: &Version,
        bypass_governance: bool,
    ) -> Result<()> {
        self.destroy(objects, txn, version, bypass_governance)?;
        match if version.is_latest { self.first_kept(txn)? } else { None } {
            Some(next) if !next.row.is_delete_marker() => self.relocate(txn, &next, true),
            _ => Ok(()),
        }
    }

    /// Makes `new`, or else a delete marker, the latest version, and returns its id. It gives the
    /// new one its time and its position.
    pub(super) fn push(
        &self,
        objects: &Objects,
        txn: &mut Txn,
        new: Option<&mut ContentRow>,
        is_null: bool,
        precondition: &Precondition,
    ) -> Result<VersionId> {
        let (latest, now) = (self.latest(txn)?, objects.environment.unix_millis());
        check_precondition(precondition, latest.as_ref().and_then(Version::object))?;
        let last = latest.as_ref().map(|latest| &latest.row);
        let order = last.map_or(0, |last| (last.position() >> 64) + 1).max(now.into());
        let position = order << 64 | u128::from(objects.environment.random());
        let (is_delete_marker, mut marker) = (new.is_none(), ContentRow::default());
        let row = new.unwrap_or(&mut marker);
        row.protection.version = Some(VersionRow { position, is_null, is_delete_marker });
        row.modified_millis =
            modified::advance(txn, &self.current, last.map(|last| last.modified_millis), now)?;

        let replaced = if is_null { self.find(txn, VersionId::NULL)? } else { None };
        if let Some(replaced) = &replaced {
            self.destroy(objects, txn, replaced, false)?;
        }
        let is_kept = replaced.is_none_or(|replaced| !replaced.is_latest);
        if let Some(current) = latest.filter(|latest| is_kept && latest.object().is_some()) {
            self.relocate(txn, &current, false)?;
        }
        self.place(txn, row, true).map(|_| row.version_id())
    }
}
