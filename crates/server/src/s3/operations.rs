//! The operations that are implemented: the right that each needs, and the query that it takes.

use crate::keys::Right::{self, Admin, Read, Write};

/// The right needed on the request's bucket, and the parameters that may come with no value or
/// with a write.
pub(super) fn find(operation: &str) -> Option<(Right, &'static [&'static str])> {
    Some(match operation {
        "ListBuckets" => (Read, &["prefix", "continuation-token"]),
        "HeadBucket" | "GetObject" | "HeadObject" => (Read, &[]),
        "GetBucketLocation" => (Read, &["location"]),
        "GetBucketVersioning" => (Read, &["versioning"]),
        "GetBucketAcl" | "GetObjectAcl" => (Read, &["acl"]),
        "GetBucketTagging" | "GetObjectTagging" => (Read, &["tagging"]),
        "GetObjectAttributes" => (Read, &["attributes"]),
        "ListObjects" => (Read, &["prefix", "delimiter", "marker", "encoding-type"]),
        "ListObjectsV2" => {
            (Read, &["prefix", "delimiter", "start-after", "continuation-token", "encoding-type"])
        }
        "ListObjectVersions" => (
            Read,
            &[
                "versions",
                "prefix",
                "delimiter",
                "key-marker",
                "version-id-marker",
                "encoding-type",
            ],
        ),
        "ListMultipartUploads" => (
            Read,
            &["uploads", "prefix", "delimiter", "key-marker", "upload-id-marker", "encoding-type"],
        ),
        "ListParts" => (Read, &["uploadId"]),

        // A copy also checks the right to read its source.
        "PutObject" | "CopyObject" | "DeleteObject" => (Write, &[]),
        "DeleteObjects" => (Write, &["delete"]),
        "PutObjectAcl" => (Write, &["acl"]),
        "PutObjectTagging" | "DeleteObjectTagging" => (Write, &["tagging"]),
        "CreateMultipartUpload" => (Write, &["uploads"]),
        "UploadPart" | "UploadPartCopy" => (Write, &["uploadId", "partNumber"]),
        "CompleteMultipartUpload" | "AbortMultipartUpload" => (Write, &["uploadId"]),
        // rclone asks for this before it writes. Making a bucket that is not there needs `Admin`.
        "CreateBucket" => (Write, &[]),

        "DeleteBucket" => (Admin, &[]),
        "PutBucketAcl" => (Admin, &["acl"]),
        "PutBucketTagging" | "DeleteBucketTagging" => (Admin, &["tagging"]),
        _ => return None,
    })
}
