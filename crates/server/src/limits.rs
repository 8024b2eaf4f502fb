//! Every bound on what clients can make the server hold. docs/s3.md lists them for users.

use std::time::Duration;

/// Open connections to the S3 listener.
pub(crate) const S3_CONNECTIONS: usize = 512;
/// Open connections to the admin listener, counted apart so that overload can be observed.
pub(crate) const ADMIN_CONNECTIONS: usize = 64;
/// The most that a connection reads or writes at once. Its buffer grows to this only for a large body.
pub(crate) const BUFFER_BYTES: usize = 384 << 10;
/// A request's line and headers.
pub(crate) const HEAD_BYTES: usize = 128 << 10;
/// Headers in a request. Each item of user metadata is one.
pub(crate) const HEADERS: usize = 256;

/// Large uploads and copies at once. Each holds a few MiB in the store. Downloads are not counted, since
/// the store gives each less memory the more there are.
pub(crate) const STREAMS: usize = 32;
/// A body up to this size is not counted as a stream: the cap on connections bounds those.
pub(crate) const SMALL_BODY_BYTES: u64 = 128 << 10;
/// The wait for a free stream. It is under the 60 s after which AWS's clients give up.
pub(crate) const STREAM_WAIT: Duration = Duration::from_secs(20);

/// One PUT, part or copy.
pub(crate) const WRITE_BYTES: u64 = 5 << 30;
/// The least size of every part but the last.
pub(crate) const MIN_PART_BYTES: u64 = 5 << 20;
/// Parts of one object.
pub(crate) const PARTS: u32 = 10_000;
/// A line of aws-chunked framing, and all of a body's trailers.
pub(crate) const CHUNK_LINE_BYTES: usize = 4 << 10;
/// All of a POST form but its file.
pub(crate) const FORM_BYTES: usize = 64 << 10;
/// A bucket's policy.
pub(crate) const POLICY_BYTES: usize = 20 << 10;
/// A bucket's CORS rules, as XML.
pub(crate) const CORS_BYTES: usize = 64 << 10;
/// CORS rules of a bucket.
pub(crate) const CORS_RULES: usize = 100;
/// Lifecycle rules of a bucket.
pub(crate) const LIFECYCLE_RULES: usize = 200;
/// A count of days in such a rule.
pub(crate) const LIFECYCLE_DAYS: u32 = 365_000;
/// A bucket's location constraint.
pub(crate) const LOCATION_BYTES: usize = 64;
/// Elements in an XML body. Completing 10,000 parts takes at most 100,001.
pub(crate) const XML_ELEMENTS: usize = 128_000;
/// How deep those may be nested.
pub(crate) const XML_DEPTH: usize = 16;
/// An XML body. Completing 10,000 parts with SHA-256 checksums takes about 2 MiB.
pub(crate) const XML_BYTES: usize = 4 << 20;
/// The names and values of an object's content headers and user metadata.
pub(crate) const METADATA_BYTES: usize = 16 << 10;
/// The checksums of an object's parts, which are kept only if they fit. With its metadata and tags
/// they stay within the 64 KiB that the store keeps beside an object.
pub(crate) const PART_CHECKSUMS_BYTES: usize = 24 << 10;
/// Tags of an object.
pub(crate) const OBJECT_TAGS: usize = 10;
/// Tags of a bucket.
pub(crate) const BUCKET_TAGS: usize = 50;
/// Named access keys. All of them, at their largest, fit in the store's 1 MiB for a setting.
pub(crate) const KEYS: usize = 256;
/// Buckets that one key names.
pub(crate) const BUCKETS_OF_A_KEY: usize = 48;
/// Entries in a page of a listing, and keys in a multi-delete.
pub(crate) const PAGE: usize = 1000;
/// The lifetime of a presigned URL.
pub(crate) const PRESIGNED_LIFETIME: Duration = Duration::from_secs(7 * 24 * 3600);
/// How far a signer's clock may be from ours.
pub(crate) const CLOCK_SKEW: Duration = Duration::from_secs(15 * 60);
/// The body of an admin request.
pub(crate) const ADMIN_BODY_BYTES: usize = 16 << 10;
/// A body that holds the output of `smartctl`, which with all of its logs can pass 100 KiB.
pub(crate) const SMART_BODY_BYTES: usize = 8 << 20;

/// The wait for a request's headers, which is also how long an idle connection is kept.
pub(crate) const HEADER_WAIT: Duration = Duration::from_secs(30);
/// How long a client may send or accept none of a body.
pub(crate) const STALL: Duration = Duration::from_secs(60);
/// The longest silence while a copy is under way.
pub(crate) const KEEP_ALIVE: Duration = Duration::from_secs(1);
/// How long requests under way may go on after the order to stop.
pub(crate) const STOP_WAIT: Duration = Duration::from_secs(10);
