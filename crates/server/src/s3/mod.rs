//! S3. The `gate` takes each request through its `signature` and the decision on its `call`, and
//! hands it to one of the `operations`.
//!
//! Nothing is accepted and then ignored: a request is carried out as asked, or refused.

mod body;
mod call;
mod cors;
mod expiry;
mod form;
#[cfg(fuzzing)]
pub mod fuzz;
mod gate;
mod metadata;
mod operations;
mod signature;
mod source;
mod streams;
mod tags;
mod unsupported;
mod wire;

pub(crate) use expiry::expire_uploads;
pub(crate) use gate::Gate;
use wire::errors::{Code, S3Error, S3Result, s3_error};
