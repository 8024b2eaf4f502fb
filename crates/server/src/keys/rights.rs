//! What a key may do.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// In place of a bucket's name: every bucket, present or future.
const EVERY_BUCKET: &str = "*";

/// Each right includes those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Right {
    /// List and read objects.
    Read,
    /// Write, tag and delete objects.
    Write,
    /// Create, configure and delete the bucket, and make things in it public.
    Admin,
    /// Delete or unlock versions that are retained in governance mode.
    Bypass,
}

impl Right {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
            Self::Bypass => "bypass",
        }
    }
}

/// Rights by bucket.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Rights(BTreeMap<String, Right>);

impl Rights {
    pub(super) fn all() -> Self {
        Self([(EVERY_BUCKET.to_owned(), Right::Bypass)].into())
    }

    pub(crate) fn allow(&self, needed: Right, bucket: &str) -> bool {
        [bucket, EVERY_BUCKET].iter().any(|name| self.0.get(*name) >= Some(&needed))
    }

    /// The admin API can make any key, so it is only for those who may already do everything.
    pub(crate) fn administer_pool(&self) -> bool {
        self.allow(Right::Admin, EVERY_BUCKET)
    }

    pub(super) fn has_bypass(&self) -> bool {
        self.0.values().any(|right| *right == Right::Bypass)
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let limit = crate::limits::BUCKETS_OF_A_KEY;
        if !(1..=limit).contains(&self.0.len()) {
            return Err(format!(
                "a key needs rights on 1 to {limit} buckets, or on {EVERY_BUCKET}"
            ));
        }
        let is_valid =
            |name: &&String| *name == EVERY_BUCKET || crate::bucket_name::is_addressable(name);
        match self.0.keys().find(|name| !is_valid(name)) {
            Some(name) => Err(format!("{name:?} is neither a bucket's name nor {EVERY_BUCKET}")),
            None => Ok(()),
        }
    }
}
