//! S3's errors, and the store's errors in those terms.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use hyper::StatusCode;
use stripewise_store::Error;

macro_rules! codes {
    ($($status:literal: $($code:ident),+;)*) => {
        /// Each is spelled as S3 sends it.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Code {
            $($($code,)+)*
        }

        impl Code {
            pub(crate) fn status(self) -> StatusCode {
                let status = match self {
                    $($(Self::$code)|+ => $status,)*
                };
                StatusCode::from_u16(status).expect("it has three digits")
            }
        }
    };
}

codes! {
    400: AccessControlListNotSupported, AuthorizationHeaderMalformed,
        AuthorizationQueryParametersError, BadDigest, BadRequest, EntityTooLarge, EntityTooSmall,
        IncompleteBody, IncorrectNumberOfFilesInPostRequest, InvalidArgument,
        InvalidBucketAclWithObjectOwnership, InvalidBucketName, InvalidDigest,
        InvalidEncryptionAlgorithmError, InvalidLocationConstraint, InvalidPart, InvalidPartOrder,
        InvalidPolicyDocument, InvalidRequest, InvalidRetentionPeriod, InvalidStorageClass,
        InvalidTag, InvalidURI, KeyTooLongError,
        MalformedACLError, MalformedPOSTRequest, MalformedPolicy, MalformedXML,
        MaxPostPreDataLengthExceededError, MetadataTooLarge, MissingRequestBodyError,
        RequestTimeout, UnexpectedContent, XAmzContentSHA256Mismatch;
    403: AccessDenied, AccessForbidden, InvalidAccessKeyId, RequestTimeTooSkewed,
        SignatureDoesNotMatch;
    404: NoSuchBucket, NoSuchBucketPolicy, NoSuchCORSConfiguration, NoSuchKey,
        NoSuchLifecycleConfiguration, NoSuchObjectLockConfiguration,
        NoSuchPublicAccessBlockConfiguration, NoSuchTagSet, NoSuchUpload, NoSuchVersion,
        NoSuchWebsiteConfiguration, ObjectLockConfigurationNotFoundError,
        OwnershipControlsNotFoundError, ReplicationConfigurationNotFoundError,
        ServerSideEncryptionConfigurationNotFoundError;
    405: MethodNotAllowed;
    409: BucketAlreadyOwnedByYou, BucketNotEmpty, InvalidBucketState;
    411: MissingContentLength;
    412: PreconditionFailed;
    416: InvalidRange;
    500: InternalError;
    501: NotImplemented;
    503: ServiceUnavailable, SlowDown;
    507: InsufficientStorage;
}

#[derive(Debug)]
pub(crate) struct S3Error {
    pub(crate) code: Code,
    pub(crate) message: String,
    /// The further elements that S3 gives with this code, by name.
    pub(crate) details: Vec<(&'static str, String)>,
}

pub(crate) type S3Result<T> = Result<T, S3Error>;

macro_rules! s3_error {
    ($code:ident, $($message:tt)+) => {
        $crate::s3::S3Error::new($crate::s3::Code::$code, format!($($message)+))
    };
}
pub(crate) use s3_error;

impl S3Error {
    pub(crate) fn new(code: Code, message: String) -> Self {
        Self { code, message, details: Vec::new() }
    }

    pub(crate) fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.details.push((name, value.to_string()));
        self
    }

    /// A header, parameter or field whose value is not what it must be.
    pub(crate) fn argument(name: &str, value: &str, demand: &str) -> Self {
        let error = s3_error!(InvalidArgument, "{name} {demand}");
        error.with("ArgumentName", name).with("ArgumentValue", value)
    }

    pub(crate) fn too_large(size: u64, limit: u64) -> Self {
        let error = s3_error!(EntityTooLarge, "this request may carry at most {limit} bytes");
        error.with("ProposedSize", size).with("MaxSizeAllowed", limit)
    }

    pub(crate) fn detail(&self, name: &str) -> Option<&str> {
        self.details.iter().find(|(given, _)| *given == name).map(|(_, value)| value.as_str())
    }
}

impl From<Error> for S3Error {
    fn from(error: Error) -> Self {
        let code = match error {
            Error::NoSuchBucket => Code::NoSuchBucket,
            Error::NoSuchKey => Code::NoSuchKey,
            Error::NoSuchVersion => Code::NoSuchVersion,
            Error::DeleteMarker => Code::MethodNotAllowed,
            Error::Locked(_) => Code::AccessDenied,
            Error::InvalidBucketState(_) => Code::InvalidBucketState,
            Error::NoSuchUpload => Code::NoSuchUpload,
            Error::NoSuchClass(_) => Code::InvalidStorageClass,
            Error::BucketExists => Code::BucketAlreadyOwnedByYou,
            Error::BucketNotEmpty => Code::BucketNotEmpty,
            Error::PreconditionFailed => Code::PreconditionFailed,
            Error::InvalidPart(_) => Code::InvalidPart,
            Error::Invalid(_) => Code::InvalidArgument,
            Error::NoSpace => Code::InsufficientStorage,
            Error::Busy => Code::SlowDown,
            Error::Unavailable(_) | Error::Unreadable(_) => Code::ServiceUnavailable,
            _ => Code::InternalError,
        };
        if code.status().is_server_error() {
            log_sparingly(&error);
        }
        let answer = Self::new(code, error.to_string());
        match error {
            Error::NoSuchClass(class) => answer.with("StorageClassRequested", class),
            Error::InvalidPart(number) => answer.with("PartNumber", number),
            _ => answer,
        }
    }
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
