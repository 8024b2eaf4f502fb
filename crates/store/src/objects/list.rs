//! Listings. A common prefix is stepped over with one seek, however many keys it holds.

use std::ops::ControlFlow;

use super::multipart::{Upload, upload_info};
use super::{Objects, keyring, object_info};
use crate::api::{ListQuery, Listing, ObjectInfo, UploadInfo};
use crate::base::{Result, after};
use crate::catalog::protection::Protection;
use crate::catalog::{Index, UploadRow, keys};
use crate::environment::IndexError;

pub(super) const MAX_LISTED: usize = 1000;

impl Objects {
    pub(crate) async fn list_objects(
        &self,
        bucket: &str,
        query: &ListQuery,
    ) -> Result<Listing<ObjectInfo>> {
        self.bucket(bucket).await?;
        let index = self.catalog.index()?;
        let entries = |key: &str, value: &[u8]| Ok(vec![object_info(key, index.decode(value)?)]);
        Ok(list(&index, &keys::object(bucket, "").bytes, query, false, entries)?)
    }

    pub(crate) async fn list_uploads(
        &self,
        bucket: &str,
        query: &ListQuery,
    ) -> Result<Listing<UploadInfo>> {
        self.bucket(bucket).await?;
        let index = self.catalog.index()?;
        let entries = |key: &str, value: &[u8]| {
            let uploads = index.decode::<Vec<UploadRow>>(value)?.into_iter();
            let uploads = uploads.map(|row| upload_info(bucket, key, row, &Protection::default()));
            Ok(uploads
                .filter(|upload| {
                    key != query.after || Some(&upload.id) > query.after_upload.as_ref()
                })
                .collect())
        };
        let table = keys::uploads(bucket, "").bytes;
        let mut listing = list(&index, &table, query, query.after_upload.is_some(), entries)?;
        for upload in &mut listing.entries {
            let protection = index.get(&keys::upload_protection(Upload::of(upload)?.id))?;
            upload.encryption = protection.and_then(|it| keyring::encryption(&it.streams));
        }
        Ok(listing)
    }
}

/// Lists the rows whose keys start with `table`. With `inclusive`, the key `query.after` too.
fn list<T>(
    index: &Index,
    table: &[u8],
    query: &ListQuery,
    inclusive: bool,
    entries: impl Fn(&str, &[u8]) -> Result<Vec<T>, IndexError>,
) -> Result<Listing<T>, IndexError> {
    let mut listing = Listing { entries: Vec::new(), prefixes: Vec::new(), next: None };
    let (prefix, limit) = ([table, query.prefix.as_bytes()].concat(), query.limit.min(MAX_LISTED));
    let resume = [table, query.after.as_bytes()].concat();
    let mut seek =
        (limit > 0).then(|| prefix.clone().max(if inclusive { resume } else { after(&resume) }));
    let (mut last, mut outcome) = (String::new(), Ok(()));
    while let Some(from) = seek.take() {
        index.scan(&from, &mut |key, value| {
            let Some(rest) = key.strip_prefix(&prefix[..]) else { return ControlFlow::Break(()) };
            let (rest, name) =
                (String::from_utf8_lossy(rest), String::from_utf8_lossy(&key[table.len()..]));
            let mut has_room = |listing: &mut Listing<T>, name: &str| {
                let room = listing.entries.len() + listing.prefixes.len() < limit;
                if room {
                    name.clone_into(&mut last)
                } else {
                    listing.next = Some(last.clone())
                }
                room
            };
            if let Some(at) = rest.find(&query.delimiter).filter(|_| !query.delimiter.is_empty()) {
                let common = &name[..query.prefix.len() + at + query.delimiter.len()];
                if *common > *query.after {
                    if !has_room(&mut listing, common) {
                        return ControlFlow::Break(());
                    }
                    listing.prefixes.push(common.into());
                }
                // No byte of UTF-8 is 0xff, so this sorts after every key with the prefix.
                seek = Some([table, common.as_bytes(), &[0xff]].concat());
                return ControlFlow::Break(());
            }
            for entry in entries(&name, value)
                .map_err(|error| outcome = Err(error))
                .map_or(ControlFlow::Break(()), ControlFlow::Continue)?
            {
                if !has_room(&mut listing, &name) {
                    return ControlFlow::Break(());
                }
                listing.entries.push(entry);
            }
            ControlFlow::Continue(())
        })?;
    }
    outcome.map(|()| listing)
}
