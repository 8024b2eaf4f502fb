//! Every operation, tried with no key, with each right, and under a denial.

use std::collections::BTreeSet;

use super::{CORS, block, client, forms, policy, statement};
use crate::harness::{Client, Request, Response, md5_hex, serve_bucket};

/// The least that a caller needs.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Level {
    Anonymous,
    /// A key with rights only on another bucket.
    Key,
    Read,
    Write,
    Admin,
}
use Level::*;

/// A name, its level, its status when allowed, and its request. `B` is the bucket and `ID` an upload.
const TABLE: &[(&str, Level, u16, &str)] = &[
    ("ListBuckets", Key, 200, "GET /"),
    ("HeadBucket", Read, 200, "HEAD /B"),
    ("CreateBucket", Write, 200, "PUT /B"),
    ("GetBucketLocation", Read, 200, "GET /B?location"),
    ("GetBucketAcl", Read, 200, "GET /B?acl"),
    ("PutBucketAcl", Admin, 200, "PUT /B?acl"),
    ("PutBucketTagging", Admin, 204, "PUT /B?tagging"),
    ("DeleteBucketTagging", Admin, 204, "DELETE /B?tagging"),
    ("GetBucketTagging", Read, 404, "GET /B?tagging"),
    ("PutBucketCors", Admin, 200, "PUT /B?cors"),
    ("DeleteBucketCors", Admin, 204, "DELETE /B?cors"),
    ("GetBucketCors", Read, 404, "GET /B?cors"),
    ("PutBucketPolicy", Admin, 204, "PUT /B?policy"),
    ("GetBucketPolicy", Admin, 200, "GET /B?policy"),
    ("DeleteBucketPolicy", Admin, 204, "DELETE /B?policy"),
    ("GetBucketPolicyStatus", Read, 200, "GET /B?policyStatus"),
    ("PutPublicAccessBlock", Admin, 200, "PUT /B?publicAccessBlock"),
    ("DeletePublicAccessBlock", Admin, 204, "DELETE /B?publicAccessBlock"),
    ("GetPublicAccessBlock", Read, 404, "GET /B?publicAccessBlock"),
    ("PutBucketOwnershipControls", Admin, 200, "PUT /B?ownershipControls"),
    ("DeleteBucketOwnershipControls", Admin, 204, "DELETE /B?ownershipControls"),
    ("GetBucketOwnershipControls", Read, 404, "GET /B?ownershipControls"),
    ("GetBucketVersioning", Read, 200, "GET /B?versioning"),
    // These get as far as a missing body, or a bucket that has no object lock.
    ("PutBucketVersioning", Admin, 400, "PUT /B?versioning"),
    ("PutObjectLockConfiguration", Admin, 400, "PUT /B?object-lock"),
    ("PutBucketLifecycleConfiguration", Admin, 400, "PUT /B?lifecycle"),
    ("PutBucketEncryption", Admin, 400, "PUT /B?encryption"),
    ("GetObjectRetention", Read, 400, "GET /B/key?retention"),
    ("PutObjectRetention", Write, 400, "PUT /B/key?retention"),
    ("GetObjectLegalHold", Read, 400, "GET /B/key?legal-hold"),
    ("PutObjectLegalHold", Write, 400, "PUT /B/key?legal-hold"),
    ("RestoreVersion", Write, 409, "POST /B/key?restore-version&versionId=null"),
    ("GetBucketLogging", Read, 200, "GET /B?logging"),
    ("GetBucketNotificationConfiguration", Read, 200, "GET /B?notification"),
    ("GetBucketAccelerateConfiguration", Read, 200, "GET /B?accelerate"),
    ("GetBucketRequestPayment", Read, 200, "GET /B?requestPayment"),
    ("GetObjectLockConfiguration", Read, 404, "GET /B?object-lock"),
    ("GetBucketLifecycleConfiguration", Read, 404, "GET /B?lifecycle"),
    ("DeleteBucketLifecycle", Admin, 204, "DELETE /B?lifecycle"),
    ("GetBucketEncryption", Read, 404, "GET /B?encryption"),
    ("DeleteBucketEncryption", Admin, 204, "DELETE /B?encryption"),
    ("GetBucketReplication", Read, 404, "GET /B?replication"),
    ("DeleteBucketReplication", Admin, 204, "DELETE /B?replication"),
    ("GetBucketWebsite", Read, 404, "GET /B?website"),
    ("DeleteBucketWebsite", Admin, 204, "DELETE /B?website"),
    ("ListObjects", Read, 200, "GET /B"),
    ("ListObjectsV2", Read, 200, "GET /B?list-type=2"),
    ("ListObjectVersions", Read, 200, "GET /B?versions"),
    ("ListMultipartUploads", Read, 200, "GET /B?uploads"),
    ("GetObject", Read, 200, "GET /B/key"),
    ("HeadObject", Read, 200, "HEAD /B/key"),
    ("GetObjectAttributes", Read, 200, "GET /B/key?attributes"),
    ("GetObjectAcl", Read, 200, "GET /B/key?acl"),
    ("PutObjectAcl", Write, 200, "PUT /B/key?acl"),
    ("GetObjectTagging", Read, 200, "GET /B/key?tagging"),
    ("PutObjectTagging", Write, 200, "PUT /B/key?tagging"),
    ("DeleteObjectTagging", Write, 204, "DELETE /B/key?tagging"),
    ("PutObject", Write, 200, "PUT /B/new"),
    ("PostObject", Write, 204, "POST /B"),
    ("CopyObject", Write, 200, "PUT /B/new"),
    ("CreateMultipartUpload", Write, 200, "POST /B/new?uploads"),
    ("UploadPart", Write, 200, "PUT /B/key?uploadId=ID&partNumber=1"),
    ("UploadPartCopy", Write, 200, "PUT /B/key?uploadId=ID&partNumber=1"),
    ("ListParts", Read, 200, "GET /B/key?uploadId=ID"),
    ("CompleteMultipartUpload", Write, 200, "POST /B/key?uploadId=ID"),
    // The upload has just been completed.
    ("AbortMultipartUpload", Write, 404, "DELETE /B/key?uploadId=ID"),
    ("DeleteObjects", Write, 200, "POST /B?delete"),
    ("DeleteObject", Write, 204, "DELETE /B/key"),
    ("DeleteBucket", Admin, 204, "DELETE /B"),
];

#[test]
fn the_table_has_every_operation_that_the_server_has() {
    let source = include_str!("../../../crates/server/src/s3/operations/table.rs");
    let (_, listed) = source.split_once("\noperations! {").unwrap();
    let served = listed.lines().filter_map(|line| Some(line.split_once(':')?.0.trim()));
    let served = served.filter(|name| name.starts_with(char::is_uppercase) && !name.contains(' '));
    assert_eq!(served.collect::<BTreeSet<_>>(), TABLE.iter().map(|row| row.0).collect());
}

/// A bucket with an empty object, and an upload of one empty part.
struct Scene {
    bucket: String,
    upload: String,
}

impl Scene {
    fn new(root: &Client, bucket: &str) -> Self {
        root.put(&format!("/{bucket}"), b"").ok();
        root.put(&format!("/{bucket}/key"), b"").ok();
        let started = root.request(&format!("POST /{bucket}/key?uploads")).send();
        let upload = started.elements("UploadId").remove(0);
        root.put(&format!("/{bucket}/key?uploadId={upload}&partNumber=1"), b"").ok();
        Self { bucket: bucket.into(), upload }
    }

    fn policy(&self, effect: &str, principal: &str) -> Vec<u8> {
        let resources = [self.bucket.clone(), format!("{}/*", self.bucket)];
        policy(&resources.map(|resource| statement(effect, principal, "s3:*", &resource))).into()
    }

    fn request(&self, s3: &Client, name: &str, line: &str) -> Request {
        let request = s3
            .request(&line.replace("/B", &format!("/{}", self.bucket)).replace("ID", &self.upload));
        let part = format!("<Part><PartNumber>1</PartNumber><ETag>{}</ETag></Part>", md5_hex(b""));
        match name {
            "PutBucketTagging" | "PutObjectTagging" => request.body(b"<Tagging><TagSet/></Tagging>"),
            "PutBucketCors" => request.body(CORS.as_bytes()),
            "PutBucketPolicy" => request.body(&self.policy("Allow", "arn:aws:iam:::root")),
            "PutPublicAccessBlock" => request.body(&block("BlockPublicAcls")),
            "PutBucketOwnershipControls" => request.body(
                b"<OwnershipControls><Rule><ObjectOwnership>ObjectWriter</ObjectOwnership></Rule></OwnershipControls>",
            ),
            "GetObjectAttributes" => request.header("x-amz-object-attributes", "ETag"),
            "PostObject" => request.header("content-type", forms::KIND).body(&forms::body(&[("key", "new")], b"")),
            "CopyObject" | "UploadPartCopy" => request.header("x-amz-copy-source", &format!("{}/key", self.bucket)),
            "CompleteMultipartUpload" => {
                request.body(format!("<CompleteMultipartUpload>{part}</CompleteMultipartUpload>").as_bytes())
            }
            "DeleteObjects" => request.body(b"<Delete><Object><Key>new</Key></Object></Delete>"),
            _ => request,
        }
    }
}

/// The refusal names the operation, which shows that the row's request reached it.
#[track_caller]
fn assert_denied(answer: &Response, name: &str, line: &str) {
    // A multi-delete reports a denial for each key.
    assert!(answer.status == 403 || name == "DeleteObjects", "{name}: {}", answer.status);
    let text = answer.text();
    assert!(
        line.starts_with("HEAD") || text.contains(&format!(">{name} is denied")),
        "{name}: {text}"
    );
}

#[test]
fn each_operation_needs_its_right() {
    let (pool, daemon) = serve_bucket();
    for (level, right) in
        [(Anonymous, ""), (Key, "admin"), (Read, "read"), (Write, "write"), (Admin, "admin")]
    {
        let scene = Scene::new(&daemon.s3, &format!("for-{level:?}").to_lowercase());
        let on = if level == Key { "data" } else { &scene.bucket };
        let s3 = (level > Anonymous).then(|| client(&pool, &daemon, &scene.bucket, right, on));
        for &(name, needed, status, line) in TABLE {
            let answer = match &s3 {
                Some(s3) => scene.request(s3, name, line).send(),
                None => scene.request(&daemon.s3, name, line).send_anonymously(),
            };
            if level >= needed {
                assert_eq!(answer.status, status, "{name} as {level:?}: {}", answer.text());
            } else {
                assert_denied(&answer, name, line);
                assert_eq!(answer.status, 403, "{name} as {level:?}");
            }
        }
    }
}

#[test]
fn a_denial_stops_every_operation_and_the_root_key_can_lift_it() {
    let (pool, daemon) = serve_bucket();
    let (scene, admin) =
        (Scene::new(&daemon.s3, "data"), client(&pool, &daemon, "admin", "admin", "*"));
    daemon.s3.put("/data?policy", &scene.policy("Deny", "*")).ok();
    for &(name, _, _, line) in TABLE.iter().filter(|row| row.0 != "ListBuckets") {
        assert_denied(&scene.request(&admin, name, line).send(), name, line);
        assert_denied(&scene.request(&admin, name, line).send_anonymously(), name, line);
        if !name.ends_with("BucketPolicy") {
            assert_denied(&scene.request(&daemon.s3, name, line).send(), name, line);
        }
    }
    daemon.s3.request("DELETE /data?policy").send().ok();
    assert_eq!(admin.get("/data").ok().elements("Key"), ["key"]);
}

#[test]
fn a_policy_can_allow_all_but_a_change_of_who_has_access() {
    let (_pool, daemon) = serve_bucket();
    let scene = Scene::new(&daemon.s3, "data");
    daemon.s3.put("/data?policy", &scene.policy("Allow", "*")).ok();
    let guarded = ["BucketAcl", "BucketPolicy", "PublicAccessBlock", "BucketOwnershipControls"];
    for &(name, _, status, line) in TABLE {
        let answer = scene.request(&daemon.s3, name, line).send_anonymously();
        let changes_access =
            !line.starts_with("GET") && guarded.iter().any(|end| name.ends_with(end));
        if changes_access || matches!(name, "ListBuckets" | "CreateBucket") {
            assert_denied(&answer, name, line);
        } else {
            assert_eq!(answer.status, status, "{name}: {}", answer.text());
        }
    }
}
