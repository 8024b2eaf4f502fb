//! All that can be set on a bucket, but for its tags, and the versioning and locks that the store enforces.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::cors::CorsRule;
use super::lifecycle::Lifecycle;
use crate::policy::Policy;

/// That of a bucket with no location. A request may be signed for any region, whatever its bucket's.
pub(crate) const DEFAULT_REGION: &str = "us-east-1";

/// In an object's or an upload's metadata: its ACL, unless that is private.
const OBJECT_ACL: &str = "acl";
const PUBLIC_READ: &str = "public-read";

/// The fields are the stored format. One that this release does not know may restrict access, so a
/// bucket that has one is not served. Unused fields are left out, so that they cost no bucket that.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) location: Option<String>,
    /// Every new object has the bucket's class.
    #[serde(skip_serializing_if = "is_false")]
    pub(crate) insists_on_class: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) cors: Vec<CorsRule>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) policy: Option<Policy>,
    /// The bucket's ACL is `public-read`, which lets anyone list it.
    #[serde(skip_serializing_if = "is_false")]
    pub(crate) has_public_acl: bool,
    /// Set before the first object gets a public ACL. Without it no object's ACL counts.
    #[serde(skip_serializing_if = "is_false")]
    pub(crate) may_have_public_objects: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) public_access_block: Option<PublicAccessBlock>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ownership: Option<Ownership>,
    /// Each new object that asks for no encryption gets the pool's.
    #[serde(skip_serializing_if = "is_false")]
    pub(crate) encrypts: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) lifecycle: Option<Lifecycle>,
}

fn is_false(flag: &bool) -> bool {
    !flag
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PublicAccessBlock {
    pub(crate) block_public_acls: bool,
    pub(crate) ignore_public_acls: bool,
    pub(crate) block_public_policy: bool,
    pub(crate) restrict_public_buckets: bool,
}

/// One account owns everything, so the only effect is that the first of these turns ACLs off.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Ownership {
    BucketOwnerEnforced,
    BucketOwnerPreferred,
    ObjectWriter,
}

impl Settings {
    pub(crate) fn region(&self) -> &str {
        match self.location.as_deref() {
            None | Some("US") => DEFAULT_REGION,
            Some("EU") => "eu-west-1",
            Some(location) => location,
        }
    }

    pub(crate) fn block(&self) -> PublicAccessBlock {
        self.public_access_block.unwrap_or_default()
    }

    pub(crate) fn has_acls(&self) -> bool {
        self.ownership != Some(Ownership::BucketOwnerEnforced)
    }

    fn honours_acls(&self) -> bool {
        self.has_acls() && !self.block().ignore_public_acls
    }

    pub(crate) fn lets_anyone_list(&self) -> bool {
        self.has_public_acl && self.honours_acls()
    }

    pub(crate) fn honours_object_acls(&self) -> bool {
        self.may_have_public_objects && self.honours_acls()
    }

    /// Whether the ACL in this metadata lets anyone read its object.
    pub(crate) fn lets_anyone_read(&self, metadata: &BTreeMap<String, String>) -> bool {
        self.honours_object_acls() && Acl::stored(metadata) == Acl::PublicRead
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Acl {
    Private,
    PublicRead,
}

impl Acl {
    pub(crate) fn stored(metadata: &BTreeMap<String, String>) -> Self {
        match metadata.get(OBJECT_ACL) {
            Some(name) if name == PUBLIC_READ => Self::PublicRead,
            _ => Self::Private,
        }
    }

    pub(crate) fn store_in(self, metadata: &mut BTreeMap<String, String>) {
        match self {
            Self::Private => metadata.remove(OBJECT_ACL),
            Self::PublicRead => metadata.insert(OBJECT_ACL.into(), PUBLIC_READ.into()),
        };
    }
}
