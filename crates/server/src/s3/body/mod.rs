//! A request's body: its framing, its digests, and its way into the store.

pub(super) mod checksum;
pub(super) mod chunks;
pub(super) mod form_data;
mod hashing;
pub(super) mod ingest;
mod payload;

pub(super) use payload::{Incoming, Payload};
