//! The plain map that the store is compared with, and what may be demanded of the store now.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;
use std::time::SystemTime;

use bytes::Bytes;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::machine::DriveId;
use crate::vault::Vault;

/// Every object is cut from this, which costs less than making its bytes for each read.
static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut bytes = vec![0; 4 << 20];
    ChaCha8Rng::seed_from_u64(0).fill_bytes(&mut bytes);
    bytes
});

/// An object's content, from which its bytes and its entity tag follow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Value {
    pub(crate) number: u64,
    pub(crate) length: usize,
}

impl Value {
    pub(crate) fn bytes(self) -> Bytes {
        let start = self.number as usize % (NOISE.len() - self.length);
        Bytes::from_static(&NOISE[start..start + self.length])
    }

    pub(crate) fn etag(self) -> String {
        self.number.to_string()
    }
}

/// Everything that was ever sent to one key, in order. `None` is a deletion.
#[derive(Clone)]
pub(crate) struct History {
    sent: Vec<Option<Value>>,
    /// The last that is known to have taken effect. Any later one was not acknowledged, and may have.
    settled: usize,
    /// The time that the store gave to the last that was sent, if it is an acknowledged object.
    pub(crate) modified: Option<SystemTime>,
}

impl Default for History {
    fn default() -> Self {
        Self { sent: vec![None], settled: 0, modified: None }
    }
}

impl History {
    pub(crate) fn send(&mut self, value: Option<Value>) {
        self.sent.push(value);
    }

    /// Whether the key may hold an object.
    pub(crate) fn may_exist(&self) -> bool {
        self.sent[self.settled..].iter().any(Option::is_some)
    }

    fn acknowledge(&mut self) {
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

/// What a drive has suffered, the mildest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Harm {
    /// The pool has had every chance to notice it, so a healthy pool must have made up for it.
    Evident,
    /// The pool may not know of it until it scrubs.
    Latent,
    /// An image or another history's drive has been in its place.
    Copied,
}

/// How well the pool can tell the drive of another history that has been plugged in from its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Intrusion {
    /// The pool has gone on since the fork, with the same drives.
    Plain,
    /// It has gone on with other drives, which have no vote in the fork's history.
    Outgrown,
    /// It has not been opened since, so the fork looks like its future.
    Descendant,
}

/// What the index on the system drive knows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum IndexState {
    /// It is lost, or may lack acknowledged writes.
    #[default]
    Behind,
    Current,
    Forked,
}

#[derive(Default, Clone)]
pub(crate) struct Oracle {
    pub(crate) keys: BTreeMap<String, History>,
    pub(crate) vault: Vault,
    /// The drives that have misbehaved since the pool was last scrubbed and healthy.
    pub(crate) hurt: BTreeMap<DriveId, Harm>,
    pub(crate) ever_hurt: BTreeSet<DriveId>,
    /// More drives than the tolerance are away or dead, so errors are allowed.
    pub(crate) beyond_tolerance: bool,
    /// The worst since the last healing.
    pub(crate) intrusion: Option<Intrusion>,
    /// A fork's index has been in place since the last healing, so the pool may ask which is right.
    pub(crate) had_forks_index: bool,
    /// Room has run out, so writes may fail.
    pub(crate) crowded: bool,
    /// How many drives are unhurt, and began this boot with an old manifest after room had run out.
    pub(crate) lagging: usize,
    /// File descriptors have run out, so anything may fail.
    pub(crate) exhausted: bool,
    /// A drained drive has been pulled out, and may still count towards the majority.
    pub(crate) is_leaving: bool,
    pub(crate) index: IndexState,
    pub(crate) index_drive_is_full: bool,
    pub(crate) upgrade: Upgrade,
    pub(crate) has_bucket: bool,
    pub(crate) boots: u64,
    /// The last boot that acknowledged a write.
    pub(crate) last_writing_boot: u64,
    pub(crate) acknowledged: u64,
    pub(crate) verified: u64,
}

/// How far a pool of format 1 has got.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Upgrade {
    #[default]
    Unasked,
    Begun,
    Done,
}

impl Oracle {
    pub(crate) fn note(&mut self, drive: DriveId, harm: Harm) {
        self.ever_hurt.insert(drive);
        let worst = self.hurt.entry(drive).or_insert(harm);
        *worst = harm.max(*worst);
    }

    pub(crate) fn has_copied_drive(&self) -> bool {
        self.hurt.values().any(|&harm| harm == Harm::Copied)
    }

    /// Whether the store could still know its own history with any number of drives away. If all
    /// that it can see has been rolled back or forked together, nothing could.
    pub(crate) fn rollback_would_show(&self) -> bool {
        match self.index {
            IndexState::Current => self.intrusion != Some(Intrusion::Descendant),
            IndexState::Behind => !self.has_copied_drive(),
            IndexState::Forked => false,
        }
    }

    pub(crate) fn acknowledge(&mut self, key: &str) {
        self.keys.entry(key.into()).or_default().acknowledge();
        self.note_write();
    }

    pub(crate) fn note_write(&mut self) {
        (self.acknowledged, self.last_writing_boot) = (self.acknowledged + 1, self.boots);
        if !self.index_drive_is_full {
            self.index = IndexState::Current;
        }
    }
}
