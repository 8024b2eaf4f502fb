//! Keeps the landlord's books in step with the catalog.

use bytes::Bytes;

use super::Tiering;
use crate::base::{ExtentId, Level, Result};
use crate::catalog::{ContentRow, Key, Span, keys};
use crate::tiering::{Landlord, Terms};

/// The most objects that one commit drops the copies of.
const MAX_DROPPED: usize = 256;

/// By the keys of objects and parts.
#[derive(Default)]
pub(super) struct Tenants(pub(super) Landlord<Bytes>);

/// The spans of an object or part that lie in the hot level.
pub(super) fn hot_spans(tiering: &Tiering, row: &ContentRow) -> Vec<Span> {
    let is_hot =
        |span: &Span| tiering.catalog.extent(span.extent).is_ok_and(|at| at.level() == Level::Hot);
    row.spans.iter().copied().filter(is_hot).collect()
}

/// `None` if the class has no hot level, whose leftovers re-coding sees to.
fn terms(tiering: &Tiering, class: &str, bytes: u64) -> Option<Terms> {
    let (hot, main) =
        (tiering.classes.level(class, Level::Hot)?, tiering.classes.level(class, Level::Main)?);
    Some(Terms::new(bytes, hot.code.n(), &main.code))
}

impl Tenants {
    /// Takes in every change since the last call.
    pub(super) async fn catch_up(&mut self, tiering: &Tiering) -> Result<()> {
        let touched = tiering.catalog.state().touched.take();
        let outcome = match touched {
            Some(keys) => self.look_at(tiering, keys, true).await,
            None => self.start_over(tiering).await,
        };
        outcome.inspect_err(|_| tiering.catalog.state().touched.lose_track())
    }

    async fn start_over(&mut self, tiering: &Tiering) -> Result<()> {
        *self = Self::default();
        let stored = tiering.extents.with_data().into_iter();
        let hot = stored.filter(|stored| stored.extent.level() == Level::Hot);
        for extent in hot.map(|stored| stored.extent.id).collect::<Vec<ExtentId>>() {
            let mut last = None;
            while let owners @ [.., (owner, _)] =
                &tiering.catalog.owners(extent, last.as_ref())?[..]
            {
                last = Some(owner.clone());
                let object = |owner| keys::original(owner).unwrap_or_else(|| owner.clone()).bytes;
                let objects = owners.iter().map(|(owner, _)| object(owner)).collect();
                self.look_at(tiering, objects, false).await?;
            }
        }
        Ok(())
    }

    /// Enters these as the catalog has them, and drops copies that their objects have left behind.
    /// If they have `changed`, a modified one has been written again and gets a new credit.
    pub(super) async fn look_at(
        &mut self,
        tiering: &Tiering,
        keys: Vec<Bytes>,
        changed: bool,
    ) -> Result<()> {
        let (index, mut stale) = (tiering.catalog.index()?, Vec::new());
        for bytes in keys {
            let key = Key::<ContentRow>::raw(bytes);
            let (row, mut copy) = (index.get(&key)?, index.get(&keys::copy(&key))?);
            if copy.take_if(|copy| row.as_ref().is_none_or(|row| !copy.is_copy_of(row))).is_some() {
                stale.push(key.bytes.clone());
            }
            let tenancy = row.and_then(|row| {
                match (hot_spans(tiering, &row).iter().map(|span| span.length).sum(), copy) {
                    (0, None) => None,
                    (0, Some(copy)) => Some((terms(tiering, &row.class, copy.size())?, false)),
                    (bytes, _) => Some((terms(tiering, &row.class, bytes)?, true)),
                }
            });
            match tenancy {
                None => self.0.remove(&key.bytes),
                Some((terms, is_modified)) => {
                    if (changed && is_modified) || self.0.get(&key.bytes) != tenancy {
                        self.0.admit(key.bytes, terms, is_modified);
                    }
                }
            }
            tokio::task::consume_budget().await;
        }
        drop_copies(tiering, &stale).await.map(drop)
    }
}

/// Returns how many of the objects had one.
pub(super) async fn drop_copies(tiering: &Tiering, objects: &[Bytes]) -> Result<u64> {
    let mut dropped = 0;
    for objects in objects.chunks(MAX_DROPPED).map(<[Bytes]>::to_vec) {
        let commit = tiering.catalog.commit(move |txn| {
            let had = objects.into_iter().map(|object| txn.set_copy(&Key::raw(object), None));
            had.map(|had| had.map(u64::from)).sum::<Result<u64>>()
        });
        dropped += commit.await?;
    }
    Ok(dropped)
}
