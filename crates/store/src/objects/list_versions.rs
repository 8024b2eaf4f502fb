//! Listing versions, by merging the table of objects with that of versions.

use std::collections::VecDeque;

use bytes::Bytes;

use super::Objects;
use super::chain::{Chain, version_info};
use super::list::MAX_LISTED;
use crate::api::{ListQuery, Listing, VersionId, VersionInfo};
use crate::base::{Result, after};
use crate::catalog::{Index, keys};

/// A common prefix throws away what was read ahead, so reading starts small after each.
const FIRST_PAGE_ROWS: usize = 4;
const MAX_PAGE_ROWS: usize = 256;

/// Reads the rows that start with `prefix`, a page ahead.
struct Cursor<'a> {
    index: &'a Index,
    prefix: Bytes,
    /// Where the next page starts, unless the last has been read.
    from: Option<Vec<u8>>,
    page_rows: usize,
    rows: VecDeque<(Bytes, Bytes)>,
}

impl<'a> Cursor<'a> {
    fn new(index: &'a Index, prefix: Bytes, from: Vec<u8>) -> Self {
        Self { index, prefix, from: Some(from), page_rows: FIRST_PAGE_ROWS, rows: VecDeque::new() }
    }

    fn peek(&mut self) -> Result<Option<&Bytes>> {
        if let Some(from) = self.from.take_if(|_| self.rows.is_empty()) {
            self.rows = self.index.page(&self.prefix, &from, self.page_rows)?.into();
            let is_full = self.rows.len() == self.page_rows;
            self.from = self.rows.back().filter(|_| is_full).map(|(key, _)| after(key));
            self.page_rows = MAX_PAGE_ROWS.min(2 * self.page_rows);
        }
        Ok(self.rows.front().map(|(key, _)| key))
    }

    fn skip_all(&mut self, prefix: &[u8]) {
        // No byte of UTF-8 is 0xff, so this sorts after every key with the prefix.
        let end = [prefix, &[0xff]].concat();
        while self.rows.pop_front_if(|(key, _)| key[..] < end[..]).is_some() {}
        if let Some(from) = self.from.as_mut().filter(|from| **from < end) {
            (*from, self.page_rows) = (end, FIRST_PAGE_ROWS);
        }
    }
}

/// Where the listing starts in the table of versions, whether it starts with the current object of
/// the key `query.after`, and whether that key's latest version is already past.
fn resume(index: &Index, bucket: &str, query: &ListQuery) -> Result<(Vec<u8>, bool, bool)> {
    let row = |position| after(&keys::version(bucket, &query.after, position).bytes);
    let Some(id) = query.after_version.filter(|_| !query.after.is_empty()) else {
        return Ok((row(0), false, true));
    };
    let chain = Chain::new(bucket, &query.after)?;
    let position = match id {
        VersionId::NULL => chain.find(index, id)?.map(|null| null.row.position()),
        VersionId(position) => position,
    };
    // A null version that has been deleted has no position. To repeat is safer than to skip.
    let position = position.unwrap_or(u128::MAX);
    let is_past = chain.latest(index)?.is_none_or(|latest| latest.row.position() >= position);
    Ok((row(position), !is_past, is_past))
}

impl Objects {
    pub(crate) async fn list_versions(
        &self,
        bucket: &str,
        query: &ListQuery,
    ) -> Result<Listing<VersionInfo>> {
        self.bucket(bucket).await?;
        // A commit may move a version from one table to the other.
        let _no_commit = self.catalog.state();
        list(&*self.catalog.index()?, bucket, query)
    }
}

fn list(index: &Index, bucket: &str, query: &ListQuery) -> Result<Listing<VersionInfo>> {
    let mut listing = Listing { entries: Vec::new(), prefixes: Vec::new(), next: None };
    let (limit, table_bytes) = (query.limit.min(MAX_LISTED), keys::object(bucket, "").bytes.len());
    let (from_version, with_current, is_past_latest) = resume(index, bucket, query)?;
    let from_object = keys::object(bucket, &query.after).bytes;
    let from_object = if with_current { from_object.to_vec() } else { after(&from_object) };
    let mut objects = Cursor::new(index, keys::object(bucket, &query.prefix).bytes, from_object);
    let mut versions =
        Cursor::new(index, keys::versions_under(bucket, &query.prefix).bytes, from_version);
    let mut last = is_past_latest.then(|| query.after.clone());
    while listing.next.is_none() && limit > 0 {
        let object = objects.peek()?.map(|key| String::from_utf8_lossy(&key[table_bytes..]).into());
        let version = versions.peek()?.map(|key| keys::name_of_version(&key[table_bytes..]));
        let (name, cursor): (String, _) = match (object, version) {
            (Some(object), Some(version)) if version < object => (version, &mut versions),
            (Some(object), _) => (object, &mut objects),
            (None, Some(version)) => (version, &mut versions),
            (None, None) => break,
        };
        let is_full = listing.entries.len() + listing.prefixes.len() == limit;
        let at = name[query.prefix.len()..].find(&query.delimiter);
        if let Some(at) = at.filter(|_| !query.delimiter.is_empty()) {
            let common = &name[..query.prefix.len() + at + query.delimiter.len()];
            if *common > *query.after && is_full {
                listing.next = last.take();
            } else if *common > *query.after {
                listing.prefixes.push(last.insert(common.into()).clone());
            }
            objects.skip_all(&keys::object(bucket, common).bytes);
            versions.skip_all(&keys::versions_under(bucket, common).bytes);
        } else if is_full {
            listing.next = last.take();
        } else if let Some((_, value)) = cursor.rows.pop_front() {
            let is_latest = last.as_ref() != Some(&name);
            listing.entries.push(version_info(&name, index.decode(&value)?, is_latest));
            last = Some(name);
        }
    }
    Ok(listing)
}
