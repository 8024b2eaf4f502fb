//! The network face of a Stripewise pool: S3 on one listener, and the status page, metrics and the
//! admin API on another.
//!
//! Bind the [`Listeners`] before opening the pool, so that a port in use changes nothing on disk.
//! The `s3s` crate logs every client error, and whole requests at debug level: a subscriber
//! should drop its events. Failures of the pool are logged from here.

mod admin;
mod credentials;
mod http;
mod keys;
mod limits;
mod listeners;
mod options;
mod s3;

pub use credentials::{Credentials, InvalidCredentials};
pub use http::{Tls, TlsError};
pub use listeners::{BindError, Listeners};
pub use options::{HostName, InvalidHostName, S3Options};
