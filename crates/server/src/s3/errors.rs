//! The store's errors in S3's terms.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use hyper::StatusCode;
use s3s::{S3Error, S3ErrorCode, S3Result};
use stripewise_store::Error;

pub(super) trait OrS3<T> {
    fn or_s3(self) -> S3Result<T>;
}

impl<T> OrS3<T> for Result<T, Error> {
    fn or_s3(self) -> S3Result<T> {
        self.map_err(to_s3)
    }
}

pub(super) fn to_s3(error: Error) -> S3Error {
    let code = match error {
        Error::NoSuchBucket => S3ErrorCode::NoSuchBucket,
        Error::NoSuchKey => S3ErrorCode::NoSuchKey,
        Error::NoSuchUpload => S3ErrorCode::NoSuchUpload,
        Error::NoSuchClass(_) => S3ErrorCode::InvalidStorageClass,
        Error::BucketExists => S3ErrorCode::BucketAlreadyOwnedByYou,
        Error::BucketNotEmpty => S3ErrorCode::BucketNotEmpty,
        Error::PreconditionFailed => S3ErrorCode::PreconditionFailed,
        Error::InvalidPart(_) => S3ErrorCode::InvalidPart,
        Error::Invalid(_) => S3ErrorCode::InvalidArgument,
        Error::NoSpace => S3ErrorCode::Custom("InsufficientStorage".into()),
        Error::Busy => S3ErrorCode::SlowDown,
        Error::Unavailable(_) | Error::Unreadable(_) => S3ErrorCode::ServiceUnavailable,
        _ => S3ErrorCode::InternalError,
    };
    let mut answer = S3Error::with_message(code, error.to_string());
    if error == Error::NoSpace {
        answer.set_status_code(StatusCode::INSUFFICIENT_STORAGE);
    }
    if answer.status_code().is_none_or(|status| status.is_server_error()) {
        log_sparingly(&error);
    }
    answer
}

pub(super) fn payload_mismatch() -> S3Error {
    let code = S3ErrorCode::Custom("XAmzContentSHA256Mismatch".into());
    let mut error = S3Error::with_message(code, "the body does not match its x-amz-content-sha256");
    error.set_status_code(StatusCode::BAD_REQUEST);
    error
}

/// A pool in trouble fails every request alike, and clients retry.
fn log_sparingly(error: &Error) {
    const QUIET: Duration = Duration::from_secs(5);
    static LAST: Mutex<Option<Instant>> = Mutex::new(None);
    let mut last = LAST.lock().unwrap_or_else(PoisonError::into_inner);
    if last.is_none_or(|last| last.elapsed() >= QUIET) {
        *last = Some(Instant::now());
        tracing::warn!("an S3 request failed: {error}");
    }
}
