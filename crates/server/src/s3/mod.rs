//! S3. A request passes the `gate`, then s3s's signature check, then `access`, and reaches its
//! operation through `service`.
//!
//! Nothing is accepted and then ignored: a request is carried out as asked, or refused.

mod access;
mod acl;
mod attributes;
mod body;
mod buckets;
mod checksum;
mod chunks;
mod completion;
mod conditions;
mod copy;
mod delete;
mod errors;
mod expiry;
mod gate;
mod hashing;
mod headers;
mod hosts;
mod ingest;
mod listing;
mod multipart;
mod operations;
mod read;
mod response;
mod service;
mod signature;
mod streams;
mod tags;
mod unsupported;
mod whole_checksum;
mod write;

pub(crate) use expiry::expire_uploads;
pub(crate) use gate::Gate;
