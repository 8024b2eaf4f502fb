//! The plain map that the store is compared with, and what may be demanded of the store now.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::machine::DriveId;

/// An object's content, from which its bytes and its entity tag follow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Value {
    pub(crate) number: u64,
    pub(crate) length: usize,
}

impl Value {
    pub(crate) fn bytes(self) -> Bytes {
        let mut bytes = vec![0; self.length];
        ChaCha8Rng::seed_from_u64(self.number).fill_bytes(&mut bytes);
        bytes.into()
    }

    pub(crate) fn etag(self) -> String {
        self.number.to_string()
    }
}

/// Everything that was ever sent to one key, in order. `None` is a deletion.
pub(crate) struct History {
    sent: Vec<Option<Value>>,
    /// The last that is known to have taken effect. Any later one was not acknowledged, and may have.
    settled: usize,
}

impl Default for History {
    fn default() -> Self {
        Self { sent: vec![None], settled: 0 }
    }
}

impl History {
    pub(crate) fn send(&mut self, value: Option<Value>) {
        self.sent.push(value);
    }

    pub(crate) fn acknowledge(&mut self) {
        self.settled = self.sent.len() - 1;
    }

    /// The value with this entity tag, if the key may hold it.
    pub(crate) fn observe(
        &mut self,
        etag: Option<&str>,
        trust: Trust,
    ) -> Result<Option<Value>, String> {
        let first = if trust == Trust::MayBeStale { 0 } else { self.settled };
        let found =
            (first..self.sent.len()).find(|&at| self.sent[at].map(Value::etag).as_deref() == etag);
        let at = found.ok_or_else(|| {
            format!("it holds {etag:?}, and should hold one of {:?}", &self.sent[first..])
        })?;
        if trust == Trust::Durable {
            self.settled = at;
        }
        Ok(self.sent[at])
    }
}

/// What an answer from the store stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trust {
    /// The pool takes writes, so what it shows must never be taken back.
    Durable,
    /// It is read-only, and may show an unacknowledged write that a later start does not.
    Provisional,
    /// It is read-only beyond its tolerance, and has said that it can't prove its journal.
    MayBeStale,
}

#[derive(Default)]
pub(crate) struct Oracle {
    pub(crate) keys: BTreeMap<String, History>,
    /// The drives that have misbehaved since the pool was last scrubbed and healthy.
    pub(crate) hurt: BTreeSet<DriveId>,
    /// More drives than the tolerance are away or dead, so errors are allowed.
    pub(crate) beyond_tolerance: bool,
    /// Room has run out, so writes may fail.
    pub(crate) crowded: bool,
    /// A drained drive has been pulled out, and may still count towards the majority.
    pub(crate) is_leaving: bool,
    pub(crate) has_bucket: bool,
    pub(crate) acknowledged: u64,
    pub(crate) verified: u64,
}
