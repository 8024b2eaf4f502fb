//! The record of which disks make up the pool. Its fields, in their order, are the stored format.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

use bytesize::ByteSize;
use serde::{Deserialize, Serialize};

use crate::api::DiskOptions;
use crate::base::DiskId;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Role {
    Active,
    Draining,
    /// Failed by the operator, or drained. It has no vote, and is never written to.
    Retired,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct MemberRow {
    pub(crate) id: DiskId,
    pub(crate) role: Role,
    /// Where it was last seen.
    path: Vec<u8>,
    domain: Option<String>,
    capacity_bytes: Option<u64>,
    /// False for a disk added online that no configuration has listed since. Only such a disk is
    /// looked for at `path`: a copy of a pool must not reach back to the original's disks.
    pub(crate) configured: bool,
}

impl MemberRow {
    pub(crate) fn new(id: DiskId, options: &DiskOptions, role: Role, configured: bool) -> Self {
        Self {
            id,
            role,
            path: options.path.as_os_str().as_bytes().into(),
            domain: options.domain.clone(),
            capacity_bytes: options.capacity.map(|capacity| capacity.as_u64()),
            configured,
        }
    }

    pub(crate) fn options(&self) -> DiskOptions {
        DiskOptions {
            domain: self.domain.clone(),
            capacity: self.capacity_bytes.map(ByteSize::b),
            ..DiskOptions::new(PathBuf::from(OsString::from_vec(self.path.clone())))
        }
    }

    /// In a cluster, a disk's domain is its host.
    pub(crate) fn is_on(&self, host: &str) -> bool {
        self.domain.as_deref() == Some(host)
    }

    pub(crate) fn move_to(&mut self, host: &str) {
        self.domain = Some(host.into());
    }

    /// The same, with the path that a host of a cluster knows it by.
    pub(crate) fn seen_from(&self, host: &str) -> Self {
        let mut options = self.options();
        if let Some(other) = self.domain.as_ref().filter(|_| !self.is_on(host)) {
            options.path = DiskOptions::path_on(other, &options.path);
        }
        Self::new(self.id, &options, self.role, self.configured)
    }
}

/// The disks that make up a pool.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct MemberList {
    pub(crate) next_disk: u32,
    pub(crate) disks: Vec<MemberRow>,
}

impl MemberList {
    pub(crate) fn has_host(&self, host: &str) -> bool {
        self.disks.iter().any(|disk| disk.is_on(host))
    }

    pub(crate) fn set_role(&mut self, id: DiskId, role: Role) {
        self.disks.iter_mut().filter(|disk| disk.id == id).for_each(|disk| disk.role = role);
    }
}
