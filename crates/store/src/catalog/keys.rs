//! The catalog's keys. The first byte names the table, and numbers are big-endian so that they sort.

use std::marker::PhantomData;

use bytes::Bytes;

use super::rows::{
    BucketRow, ClassRow, CodeRow, ContentRow, ExtentRow, ScrubRow, SpeedRow, UploadRow, Usage,
};
use crate::ids::{CodeId, ExtentId, UploadId};

pub(crate) const BUCKET: u8 = b'b';
pub(crate) const CODE: u8 = b'c';
pub(crate) const EXTENT: u8 = b'e';
pub(crate) const CLASS: u8 = b'l';
pub(crate) const META: u8 = b'm';
pub(crate) const OBJECT: u8 = b'o';
const UPLOADS: u8 = b'p';
const PART: u8 = b'q';
const REFERENCE: u8 = b'r';
const SETTING: u8 = b's';
pub(crate) const USAGE: u8 = b'u';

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

pub(crate) fn setting(name: &str) -> Key<Vec<u8>> {
    Key::new(SETTING, &[name.as_bytes()])
}

pub(crate) fn object(bucket: &str, key: &str) -> Key<ContentRow> {
    Key::new(OBJECT, &[bucket.as_bytes(), &[0], key.as_bytes()])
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

/// An object's key as `bucket/key`, or `None` for a part's.
pub(crate) fn object_name(owner: &Key<ContentRow>) -> Option<String> {
    let name = owner.bytes.strip_prefix(&[OBJECT])?;
    Some(String::from_utf8_lossy(name).replacen('\0', "/", 1))
}
