//! Another host's disks, and this host's disks as others reach them.
//!
//! A connection carries one call at a time, so a call that hangs holds up no other, and giving one
//! up is closing its connection. A file that is open for writing has a connection to itself: if that
//! breaks the file is gone, and no sync can vouch for bytes that a restart of the host has dropped.

mod channel;
pub(crate) mod client;
pub(crate) mod server;
#[cfg(test)]
mod tests;
pub(crate) mod tls;
mod wire;

use std::time::Duration;

use self::tls::Tls;
use crate::base::PoolId;

/// What both ends of a connection must agree on.
#[derive(Clone)]
pub(crate) struct Transport {
    key: [u8; 32],
    tls: Option<Tls>,
    /// How long the other end may take over one message.
    limit: Duration,
}

impl Transport {
    pub(crate) fn new(pool: PoolId, secret: &[u8], tls: bool, limit: Duration) -> Self {
        let mut hasher = blake3::Hasher::new_derive_key("Stripewise 2026-12 key between hosts");
        let key = hasher.update(&pool.0.to_le_bytes()).update(secret).finalize().into();
        Self { key, tls: tls.then(|| Tls::new(&key)), limit }
    }
}
