//! The catalog's keys. The first byte names the table, and numbers are big-endian so that they sort.

use std::collections::{BTreeMap, BTreeSet};
use std::marker::PhantomData;
use std::ops::Range;

use bytes::Bytes;

use super::protection::{KeyringRow, Protection, Sealed};
use super::rows::{
    AheadRow, Arrivals, BucketRow, ClassRow, ClockRow, CodeRow, ContentRow, ExtentRow, HostRow,
    IdleRow, LeaseRow, PlanRow, ReclassRow, ScrubRow, SettingsRow, SpeedRow, UploadRow, Usage,
    UsedRow,
};
use crate::base::{CodeId, DiskId, ExtentId, Format, UploadId};
use crate::disk::MemberList;

pub(crate) const AHEAD: u8 = b'a';
pub(crate) const BUCKET: u8 = b'b';
pub(crate) const CODE: u8 = b'c';
pub(crate) const EXTENT: u8 = b'e';
const PLAN: u8 = b'g';
pub(crate) const COPY: u8 = b'h';
const IDLE: u8 = b'i';
pub(crate) const LEASE: u8 = b'j';
pub(crate) const CLASS: u8 = b'l';
pub(crate) const META: u8 = b'm';
pub(crate) const HOST: u8 = b'n';
pub(crate) const OBJECT: u8 = b'o';
pub(crate) const UPLOADS: u8 = b'p';
pub(crate) const PART: u8 = b'q';
const REFERENCE: u8 = b'r';
const SETTING: u8 = b's';
const USED: u8 = b't';
pub(crate) const USAGE: u8 = b'u';
pub(crate) const VERSION: u8 = b'v';
pub(crate) const RECLASS: u8 = b'w';
const UPLOAD_PROTECTION: u8 = b'x';
const NULL_VERSION: u8 = b'y';
const SEALED_SETTING: u8 = b'z';

/// The key of a row of type `R`, or the common start of such keys.
pub(crate) struct Key<R> {
    pub(crate) bytes: Bytes,
    row: PhantomData<fn() -> R>,
}

impl<R> Clone for Key<R> {
    fn clone(&self) -> Self {
        Self::raw(self.bytes.clone())
    }
}

impl<R> Key<R> {
    pub(crate) fn raw(bytes: Bytes) -> Self {
        Self { bytes, row: PhantomData }
    }

    fn new(table: u8, pieces: &[&[u8]]) -> Self {
        let mut bytes = vec![table];
        pieces.iter().for_each(|piece| bytes.extend_from_slice(piece));
        Self::raw(bytes.into())
    }
}

pub(crate) fn bucket(name: &str) -> Key<BucketRow> {
    Key::new(BUCKET, &[name.as_bytes()])
}

pub(crate) fn code(id: CodeId) -> Key<CodeRow> {
    Key::new(CODE, &[&id.0.to_be_bytes()])
}

pub(crate) fn class(name: &str) -> Key<ClassRow> {
    Key::new(CLASS, &[name.as_bytes()])
}

pub(crate) fn extent(id: ExtentId) -> Key<ExtentRow> {
    Key::new(EXTENT, &[&id.0.to_be_bytes()])
}

pub(crate) fn usage(id: ExtentId) -> Key<Usage> {
    Key::new(USAGE, &[&id.0.to_be_bytes()])
}

pub(crate) fn next_extent() -> Key<u64> {
    Key::new(META, &[b"next-extent"])
}

pub(crate) fn scrub() -> Key<ScrubRow> {
    Key::new(META, &[b"scrub"])
}

pub(crate) fn speed() -> Key<SpeedRow> {
    Key::new(META, &[b"speed"])
}

pub(crate) fn settings() -> Key<SettingsRow> {
    Key::new(META, &[b"settings"])
}

pub(crate) fn clock() -> Key<ClockRow> {
    Key::new(META, &[b"clock"])
}

pub(crate) fn keyring() -> Key<KeyringRow> {
    Key::new(META, &[b"keyring"])
}

/// Says that the journal and the index may still hold secrets that are plain or under an old key.
pub(crate) fn purge() -> Key<()> {
    Key::new(META, &[b"purge"])
}

/// By class, the bytes of its hot copies.
pub(crate) fn copied() -> Key<BTreeMap<String, u64>> {
    Key::new(META, &[b"copied"])
}

/// By class, the objects that have been given to it and are yet to be moved.
pub(crate) fn arrivals() -> Key<BTreeMap<String, Arrivals>> {
    Key::new(META, &[b"arrivals"])
}

/// The disks that are being filled to their share.
pub(crate) fn filling() -> Key<BTreeSet<DiskId>> {
    Key::new(META, &[b"filling"])
}

/// A cluster's disks. One machine has them in the journal's manifest.
pub(crate) fn member_list() -> Key<MemberList> {
    Key::new(META, &[b"roster"])
}

/// The extent ids that a catalog may have given out after the snapshot that it was restored from.
pub(crate) fn forgotten() -> Key<Vec<Range<u64>>> {
    Key::new(META, &[b"forgotten"])
}

/// A cluster's format. One machine has it in the journal's manifest.
pub(crate) fn format() -> Key<Format> {
    Key::new(META, &[b"format"])
}

pub(crate) fn host(name: &str) -> Key<HostRow> {
    Key::new(HOST, &[name.as_bytes()])
}

pub(crate) fn lease(job: &str) -> Key<LeaseRow> {
    Key::new(LEASE, &[job.as_bytes()])
}

pub(crate) fn plan(class: &str) -> Key<PlanRow> {
    Key::new(PLAN, &[class.as_bytes()])
}

pub(crate) fn used(extent: ExtentId) -> Key<UsedRow> {
    Key::new(USED, &[&extent.0.to_be_bytes()])
}

/// The hot copy of an object.
pub(crate) fn copy(object: &Key<ContentRow>) -> Key<ContentRow> {
    Key::new(COPY, &[&object.bytes])
}

/// The object that `owner` is the hot copy of, if it is one.
pub(crate) fn original(owner: &Key<ContentRow>) -> Option<Key<ContentRow>> {
    owner.bytes.starts_with(&[COPY]).then(|| Key::raw(owner.bytes.slice(1..)))
}

/// Says that an object may have bytes in the extents of another class.
pub(crate) fn reclass(object: &Key<ContentRow>) -> Key<ReclassRow> {
    Key::new(RECLASS, &[&object.bytes])
}

/// Says that an object's time is, or was until its deletion, ahead of the calendar.
pub(crate) fn ahead(object: &Key<ContentRow>) -> Key<AheadRow> {
    Key::new(AHEAD, &[&object.bytes])
}

pub(crate) fn idle(upload: UploadId) -> Key<IdleRow> {
    Key::new(IDLE, &[&upload.0.to_be_bytes()])
}

pub(crate) fn setting(name: &str) -> Key<Vec<u8>> {
    Key::new(SETTING, &[name.as_bytes()])
}

pub(crate) fn object(bucket: &str, key: &str) -> Key<ContentRow> {
    Key::new(OBJECT, &[bucket.as_bytes(), &[0], key.as_bytes()])
}

/// In a pool that has a key, each setting is here instead.
pub(crate) fn sealed_setting(name: &str) -> Key<Sealed> {
    Key::new(SEALED_SETTING, &[name.as_bytes()])
}

/// The start of the versions of all keys with this prefix. Each NUL in a key is followed by a 1, so
/// that two NULs can end it and the keys still sort as they do in the table of objects.
pub(crate) fn versions_under(bucket: &str, prefix: &str) -> Key<ContentRow> {
    Key::new(VERSION, &[bucket.as_bytes(), &[0], prefix.replace('\0', "\0\x01").as_bytes()])
}

/// The start of one key's versions, but for its current object.
pub(crate) fn versions(bucket: &str, key: &str) -> Key<ContentRow> {
    Key::raw([&versions_under(bucket, key).bytes[..], &[0, 0]].concat().into())
}

/// The newest sorts first.
pub(crate) fn version(bucket: &str, key: &str, position: u128) -> Key<ContentRow> {
    Key::raw([&versions(bucket, key).bytes[..], &(!position).to_be_bytes()].concat().into())
}

/// The object's key in what follows the bucket in a version's.
pub(crate) fn name_of_version(rest: &[u8]) -> String {
    let escaped = &rest[..rest.len().saturating_sub(2 + size_of::<u128>())];
    String::from_utf8_lossy(escaped).replace("\0\x01", "\0")
}

/// The position of an object's null version, while that is in the table of versions.
pub(crate) fn null_version(object: &Key<ContentRow>) -> Key<u128> {
    Key::new(NULL_VERSION, &[&object.bytes])
}

/// The lock that an upload's object is to get, and an empty stream under the upload's key.
pub(crate) fn upload_protection(upload: UploadId) -> Key<Protection> {
    Key::new(UPLOAD_PROTECTION, &[&upload.0.to_be_bytes()])
}

/// All the unfinished uploads of one key, oldest first.
pub(crate) fn uploads(bucket: &str, key: &str) -> Key<Vec<UploadRow>> {
    Key::new(UPLOADS, &[bucket.as_bytes(), &[0], key.as_bytes()])
}

pub(crate) fn parts(upload: UploadId) -> Key<ContentRow> {
    Key::new(PART, &[&upload.0.to_be_bytes()])
}

pub(crate) fn part(upload: UploadId, number: u32) -> Key<ContentRow> {
    Key::new(PART, &[&upload.0.to_be_bytes(), &number.to_be_bytes()])
}

pub(crate) fn references(extent: ExtentId) -> Key<()> {
    Key::new(REFERENCE, &[&extent.0.to_be_bytes()])
}

/// Says that the object or part `owner` has bytes in `extent`.
pub(crate) fn reference(extent: ExtentId, owner: &Key<ContentRow>) -> Key<()> {
    Key::new(REFERENCE, &[&extent.0.to_be_bytes(), &owner.bytes])
}

/// An object's key as `bucket/key`, or `None` for a part's or a copy's.
pub(crate) fn object_name(owner: &Key<ContentRow>) -> Option<String> {
    if let Some(rest) = owner.bytes.strip_prefix(&[VERSION]) {
        let (bucket, rest) = rest.split_at(rest.iter().position(|&byte| byte == 0)?);
        let (bucket, key) = (String::from_utf8_lossy(bucket), name_of_version(&rest[1..]));
        return Some(format!("{bucket}/{key} (an old version)"));
    }
    let name = owner.bytes.strip_prefix(&[OBJECT])?;
    Some(String::from_utf8_lossy(name).replacen('\0', "/", 1))
}
