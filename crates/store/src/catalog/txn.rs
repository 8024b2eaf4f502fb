//! A transaction: reads that see every earlier change, and changes that are made all or not at all.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::index::Index;
use super::keys::Key;
use super::rows;
use crate::base::{Result, after};

pub(super) type Changes = BTreeMap<Bytes, Option<Bytes>>;

pub(crate) struct Txn<'a> {
    index: &'a Index,
    /// Those of the transactions before it in the same commit.
    earlier: &'a Changes,
    pub(super) own: Changes,
}

impl<'a> Txn<'a> {
    pub(super) fn new(index: &'a Index, earlier: &'a Changes) -> Self {
        Self { index, earlier, own: Changes::new() }
    }

    pub(super) fn has_failed_index(&self) -> bool {
        self.index.failure().is_some()
    }

    fn changed(&self, key: &Bytes) -> Option<&Option<Bytes>> {
        self.own.get(key).or_else(|| self.earlier.get(key))
    }

    pub(crate) fn get<R: DeserializeOwned>(&self, key: &Key<R>) -> Result<Option<R>> {
        Ok(match self.changed(&key.bytes) {
            Some(value) => value.as_ref().map(|value| self.index.decode(value)).transpose()?,
            None => self.index.get(key)?,
        })
    }

    pub(crate) fn put<R: Serialize>(&mut self, key: &Key<R>, row: &R) {
        self.own.insert(key.bytes.clone(), Some(rows::encode(row)));
    }

    pub(crate) fn delete<R>(&mut self, key: &Key<R>) {
        self.own.insert(key.bytes.clone(), None);
    }

    /// The first `limit` keys that start with `prefix`.
    pub(crate) fn keys<R>(&self, prefix: &Key<R>, limit: usize) -> Result<Vec<Key<R>>> {
        let (mut keys, mut from) = (std::collections::BTreeSet::new(), Vec::new());
        while keys.len() < limit {
            let page = self.index.page(&prefix.bytes, &from, limit.clamp(16, 1024))?;
            let Some((last, _)) = page.last() else { break };
            from = after(last);
            keys.extend(page.into_iter().map(|(key, _)| key));
            keys.retain(|key| self.changed(key).is_none());
        }
        for changes in [self.earlier, &self.own] {
            let near = changes.range(prefix.bytes.clone()..).map(|(key, _)| key);
            let within = near.take_while(|key| key.starts_with(&prefix.bytes));
            keys.extend(
                within.filter(|key| self.changed(key).is_some_and(Option::is_some)).cloned(),
            );
        }
        Ok(keys.into_iter().take(limit).map(Key::raw).collect())
    }
}
