//! S3. A request passes the `gate`, then s3s's signature check, then `access`, and reaches its
//! operation through `service`.
//!
//! Nothing is accepted and then ignored: a request is carried out as asked, or refused.

mod access;
mod body;
mod buckets;
mod checksum;
mod chunks;
mod conditions;
mod copy;
mod delete;
mod errors;
mod gate;
mod headers;
mod ingest;
mod listing;
mod multipart;
mod read;
mod service;
mod streams;
mod unsupported;
mod write;

pub(crate) use gate::Gate;
