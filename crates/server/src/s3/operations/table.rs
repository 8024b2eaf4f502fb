//! Every operation that is served. A request gets the first one that fits it.

use hyper::Method;

use super::{
    Need, Operation, Run, Scope, absent, acl, attributes, buckets, completion, copy, cors, delete,
    encryption, lifecycle, listing, lock, multipart, permissions, read, tagging, versioning, write,
};
use crate::policy::Action;

macro_rules! run {
    (Data $run:path) => {
        Run::Data(|call, payload| Box::pin($run(call, payload)))
    };
    ($_other:ident $run:path) => {
        Run::Document(|call| Box::pin($run(call)))
    };
}

/// `Name: METHOD Scope "selector" [other parameters], Need(Action) => Kind function;`
macro_rules! operations {
    ($(
        $name:ident: $method:ident $scope:ident $selector:literal $([$($parameter:literal),+])?,
        $need:ident$(($action:ident))? => $kind:ident $run:path;
    )*) => {
        pub(super) static OPERATIONS: &[Operation] = &[$(Operation {
            name: stringify!($name),
            method: Method::$method,
            scope: Scope::$scope,
            selector: $selector,
            has_source: matches!(stringify!($kind).as_bytes(), b"Copy"),
            parameters: &[$selector $($(, $parameter)+)?],
            need: Need::$need$((Action::$action))?,
            run: run!($kind $run),
        },)*];
    };
}

operations! {
    ListBuckets: GET Pool "" ["prefix", "continuation-token", "bucket-region"],
        Key => Xml buckets::list;

    GetBucketLocation: GET Bucket "location", Bucket(GetLocation) => Xml buckets::location;
    GetBucketAcl: GET Bucket "acl", Bucket(GetBucketAcl) => Xml acl::get_bucket;
    PutBucketAcl: PUT Bucket "acl", Bucket(PutBucketAcl) => Xml acl::put_bucket;
    GetBucketTagging: GET Bucket "tagging", Bucket(GetBucketTagging) => Xml tagging::get_bucket;
    PutBucketTagging: PUT Bucket "tagging", Bucket(PutBucketTagging) => Xml tagging::put_bucket;
    DeleteBucketTagging: DELETE Bucket "tagging",
        Bucket(PutBucketTagging) => Xml tagging::delete_bucket;
    GetBucketCors: GET Bucket "cors", Bucket(GetCors) => Xml cors::get;
    PutBucketCors: PUT Bucket "cors", Bucket(PutCors) => Xml cors::put;
    DeleteBucketCors: DELETE Bucket "cors", Bucket(PutCors) => Xml cors::delete;
    GetBucketPolicy: GET Bucket "policy", Bucket(GetPolicy) => Xml permissions::get_policy;
    PutBucketPolicy: PUT Bucket "policy", Bucket(PutPolicy) => Xml permissions::put_policy;
    DeleteBucketPolicy: DELETE Bucket "policy",
        Bucket(DeletePolicy) => Xml permissions::delete_policy;
    GetBucketPolicyStatus: GET Bucket "policyStatus",
        Bucket(GetPolicyStatus) => Xml permissions::get_status;
    GetPublicAccessBlock: GET Bucket "publicAccessBlock",
        Bucket(GetPublicAccessBlock) => Xml permissions::get_block;
    PutPublicAccessBlock: PUT Bucket "publicAccessBlock",
        Bucket(PutPublicAccessBlock) => Xml permissions::put_block;
    DeletePublicAccessBlock: DELETE Bucket "publicAccessBlock",
        Bucket(PutPublicAccessBlock) => Xml permissions::delete_block;
    GetBucketOwnershipControls: GET Bucket "ownershipControls",
        Bucket(GetOwnership) => Xml permissions::get_ownership;
    PutBucketOwnershipControls: PUT Bucket "ownershipControls",
        Bucket(PutOwnership) => Xml permissions::put_ownership;
    DeleteBucketOwnershipControls: DELETE Bucket "ownershipControls",
        Bucket(PutOwnership) => Xml permissions::delete_ownership;
    GetBucketVersioning: GET Bucket "versioning", Bucket(GetVersioning) => Xml versioning::get;
    PutBucketVersioning: PUT Bucket "versioning", Bucket(PutVersioning) => Xml versioning::put;
    GetObjectLockConfiguration: GET Bucket "object-lock",
        Bucket(GetObjectLock) => Xml lock::get_bucket;
    PutObjectLockConfiguration: PUT Bucket "object-lock",
        Bucket(PutObjectLock) => Xml lock::put_bucket;
    GetBucketLifecycleConfiguration: GET Bucket "lifecycle",
        Bucket(GetLifecycle) => Xml lifecycle::get;
    PutBucketLifecycleConfiguration: PUT Bucket "lifecycle",
        Bucket(PutLifecycle) => Xml lifecycle::put;
    DeleteBucketLifecycle: DELETE Bucket "lifecycle", Bucket(PutLifecycle) => Xml lifecycle::delete;
    GetBucketEncryption: GET Bucket "encryption",
        Bucket(GetEncryption) => Xml encryption::get_bucket;
    PutBucketEncryption: PUT Bucket "encryption",
        Bucket(PutEncryption) => Xml encryption::put_bucket;
    DeleteBucketEncryption: DELETE Bucket "encryption",
        Bucket(PutEncryption) => Xml encryption::delete_bucket;

    GetBucketLogging: GET Bucket "logging", Bucket(GetLogging) => Xml absent::logging;
    GetBucketNotificationConfiguration: GET Bucket "notification",
        Bucket(GetNotification) => Xml absent::notification;
    GetBucketAccelerateConfiguration: GET Bucket "accelerate",
        Bucket(GetAcceleration) => Xml absent::acceleration;
    GetBucketRequestPayment: GET Bucket "requestPayment",
        Bucket(GetRequestPayment) => Xml absent::payment;
    GetBucketReplication: GET Bucket "replication",
        Bucket(GetReplication) => Xml absent::replication;
    DeleteBucketReplication: DELETE Bucket "replication",
        Bucket(PutReplication) => Xml absent::delete;
    GetBucketWebsite: GET Bucket "website", Bucket(GetWebsite) => Xml absent::website;
    DeleteBucketWebsite: DELETE Bucket "website", Bucket(DeleteWebsite) => Xml absent::delete;

    ListMultipartUploads: GET Bucket "uploads"
        ["prefix", "delimiter", "key-marker", "upload-id-marker", "encoding-type"],
        Bucket(ListUploads) => Xml listing::uploads;
    ListObjectVersions: GET Bucket "versions"
        ["prefix", "delimiter", "key-marker", "version-id-marker", "encoding-type"],
        Bucket(ListVersions) => Xml listing::versions;
    ListObjectsV2: GET Bucket "list-type=2"
        ["prefix", "delimiter", "start-after", "continuation-token", "encoding-type"],
        Bucket(ListBucket) => Xml listing::objects_v2;
    ListObjects: GET Bucket "" ["prefix", "delimiter", "marker", "encoding-type"],
        Bucket(ListBucket) => Xml listing::objects_v1;
    HeadBucket: HEAD Bucket "", Bucket(ListBucket) => Xml buckets::head;
    CreateBucket: PUT Bucket "", Name(ConfirmBucket) => Xml buckets::create;
    DeleteBucket: DELETE Bucket "", Bucket(DeleteBucket) => Xml buckets::delete;
    DeleteObjects: POST Bucket "delete", InBody(DeleteObject) => Xml delete::many;
    PostObject: POST Bucket "", Form(PutObject) => Data write::post;

    CreateMultipartUpload: POST Object "uploads", Object(PutObject) => Xml multipart::create;
    UploadPartCopy: PUT Object "uploadId" ["partNumber"], Object(PutObject) => Copy copy::part;
    UploadPart: PUT Object "uploadId" ["partNumber"], Object(PutObject) => Data multipart::put_part;
    ListParts: GET Object "uploadId", Object(ListParts) => Xml multipart::list_parts;
    CompleteMultipartUpload: POST Object "uploadId", Object(PutObject) => Xml completion::complete;
    AbortMultipartUpload: DELETE Object "uploadId", Object(AbortUpload) => Xml multipart::abort;

    GetObjectAcl: GET Object "acl" ["versionId"], Existing(GetObjectAcl) => Xml acl::get_object;
    PutObjectAcl: PUT Object "acl" ["versionId"], Existing(PutObjectAcl) => Xml acl::put_object;
    GetObjectTagging: GET Object "tagging" ["versionId"],
        Existing(GetObjectTagging) => Xml tagging::get_object;
    PutObjectTagging: PUT Object "tagging" ["versionId"],
        InBody(PutObjectTagging) => Xml tagging::put_object;
    DeleteObjectTagging: DELETE Object "tagging" ["versionId"],
        Existing(DeleteObjectTagging) => Xml tagging::delete_object;
    GetObjectRetention: GET Object "retention" ["versionId"],
        Existing(GetRetention) => Xml lock::get_retention;
    PutObjectRetention: PUT Object "retention" ["versionId"],
        Existing(PutRetention) => Xml lock::put_retention;
    GetObjectLegalHold: GET Object "legal-hold" ["versionId"],
        Existing(GetLegalHold) => Xml lock::get_legal_hold;
    PutObjectLegalHold: PUT Object "legal-hold" ["versionId"],
        Existing(PlaceLegalHold) => Xml lock::put_legal_hold;
    RestoreVersion: POST Object "restore-version" ["versionId", "dry-run"],
        Object(PutObject) => Xml versioning::restore;
    GetObjectAttributes: GET Object "attributes" ["versionId"],
        Existing(GetObject) => Xml attributes::get;
    GetObject: GET Object "" ["versionId"], Existing(GetObject) => Xml read::get;
    HeadObject: HEAD Object "" ["versionId"], Existing(GetObject) => Xml read::head;
    CopyObject: PUT Object "", Object(PutObject) => Copy copy::object;
    PutObject: PUT Object "", Object(PutObject) => Data write::put;
    DeleteObject: DELETE Object "" ["versionId"], Object(DeleteObject) => Xml delete::one;
}
