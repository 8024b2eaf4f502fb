//! The network face of a Stripewise pool: S3 on one listener, and the status page, metrics and the
//! admin API on another.
//!
//! Bind the [`Listeners`] before opening the pool, so that a port in use changes nothing on disk.

mod access;
mod admin;
mod bucket_name;
mod buckets;
mod credentials;
mod http;
mod json;
mod keys;
mod lifecycle;
mod limits;
mod listeners;
mod options;
mod policy;
mod s3;

pub use credentials::{Credentials, InvalidCredentials};
pub use http::{Tls, TlsError};
pub use listeners::{BindError, Listeners};
pub use options::{HostName, InvalidHostName, S3Options};
#[cfg(fuzzing)]
pub use s3::fuzz;
