//! What is public, who may make it so, and where that is kept.

use std::fs;

use serde_json::json;

use super::{CORS, anonymous, block, client, put_policy, statement};
use crate::harness::{Client, Host, Postgres, Request, md5_hex, serve_bucket};

fn publish(s3: &Client, line: &str) -> Request {
    s3.request(line).header("x-amz-acl", "public-read")
}

#[test]
fn only_an_admin_or_its_policy_makes_an_object_public() {
    let (pool, daemon) = serve_bucket();
    let writer = client(&pool, &daemon, "writer", "write", "data");
    writer.put("/data/key", b"bytes").ok();
    for line in ["PUT /data/key", "PUT /data/key?acl", "POST /data/key?uploads", "PUT /data?acl"] {
        publish(&writer, line).send().refused(403, "AccessDenied");
    }
    publish(&writer, "PUT /data/copy")
        .header("x-amz-copy-source", "data/key")
        .send()
        .refused(403, "AccessDenied");
    publish(&writer, "PUT /data").send().refused(409, "BucketAlreadyOwnedByYou");
    assert_eq!(daemon.status()["public"], json!([]));

    publish(&daemon.s3, "PUT /data/key?acl").send().ok();
    assert_eq!(anonymous(&daemon, "GET /data/key").text(), "bytes");
    anonymous(&daemon, "GET /data/key?response-content-type=text/html")
        .refused(400, "InvalidRequest");
    for line in ["GET /data", "GET /data/absent", "GET /data/key?acl", "PUT /data/key"] {
        anonymous(&daemon, line).refused(403, "AccessDenied");
    }
    let status = pool.run(&["status"]).ok();
    assert!(status.contains("PUBLIC") && status.contains("read 1 of its objects"), "{status}");
    let acl = daemon.s3.get("/data/key?acl").body;
    writer.put("/data/key?acl", &acl).refused(403, "AccessDenied");

    // Neither a copy nor new bytes under the name take the ACL along.
    writer.request("PUT /data/copy").header("x-amz-copy-source", "data/key").send().ok();
    writer.put("/data/key", b"new").ok();
    assert_eq!(
        ["GET /data/copy", "GET /data/key"].map(|line| anonymous(&daemon, line).status),
        [403; 2]
    );
    assert_eq!(daemon.status()["public"], json!([]));

    put_policy(&daemon.s3, &[statement("Allow", "writer", "s3:PutObjectAcl", "data/k*")]).ok();
    writer.put("/data/copy?acl", &acl).refused(403, "AccessDenied");
    writer.put("/data/key?acl", &acl).ok();
    let id = &publish(&writer, "POST /data/kin?uploads").send().ok().elements("UploadId")[0];
    writer.put(&format!("/data/kin?uploadId={id}&partNumber=1"), b"").ok();
    let part = format!("<Part><PartNumber>1</PartNumber><ETag>{}</ETag></Part>", md5_hex(b""));
    let list = format!("<CompleteMultipartUpload>{part}</CompleteMultipartUpload>");
    writer.request(&format!("POST /data/kin?uploadId={id}")).body(list.as_bytes()).send().ok();
    assert_eq!(
        ["GET /data/kin", "GET /data/key"].map(|line| anonymous(&daemon, line).status),
        [200; 2]
    );
}

#[test]
fn each_flag_of_a_block_closes_its_own_door() {
    let (_pool, daemon) = serve_bucket();
    let s3 = &daemon.s3;
    s3.put("/data/by-policy", b"").ok();
    let attempts = || {
        let policy = put_policy(s3, &[statement("Allow", "*", "s3:GetObject", "data/by-policy")]);
        let acls =
            ["PUT /data?acl", "PUT /data/by-acl"].map(|line| publish(s3, line).send().status);
        let reads = ["GET /data/by-policy", "GET /data", "GET /data/by-acl"];
        let reads = reads.map(|line| anonymous(&daemon, line).status);
        (
            [policy.status, acls[0], acls[1]],
            reads,
            daemon.status()["public"][0]["public"].as_array().unwrap().len(),
        )
    };
    assert_eq!(attempts(), ([204, 200, 200], [200, 200, 200], 3));
    for (flag, expected) in [
        ("BlockPublicPolicy", ([403, 200, 200], [200, 200, 200], 3)),
        ("BlockPublicAcls", ([204, 403, 403], [200, 200, 200], 3)),
        ("IgnorePublicAcls", ([204, 200, 200], [200, 403, 403], 1)),
        ("RestrictPublicBuckets", ([204, 200, 200], [403, 200, 200], 2)),
    ] {
        s3.put("/data?publicAccessBlock", &block(flag)).ok();
        assert_eq!(s3.get("/data?publicAccessBlock").elements(flag), ["true"]);
        assert_eq!(attempts(), expected, "{flag}");
    }
    s3.request("PUT /strict").header("x-amz-object-ownership", "BucketOwnerEnforced").send().ok();
    publish(s3, "PUT /strict/key").send().refused(400, "AccessControlListNotSupported");
}

#[test]
fn settings_outlive_the_index_and_a_namesake_inherits_none() {
    let (pool, daemon) = serve_bucket();
    put_policy(&daemon.s3, &[statement("Allow", "*", "s3:GetObject", "data/*")]).ok();
    publish(&daemon.s3, "PUT /data?acl").send().ok();
    daemon.s3.put("/data?cors", CORS.as_bytes()).ok();
    daemon.s3.put("/data?publicAccessBlock", &block("BlockPublicAcls")).ok();
    daemon.kill();
    fs::remove_dir_all(pool.state_dir().join("index")).unwrap();

    let daemon = pool.start();
    let statuses = || {
        let settings = ["policy", "cors", "publicAccessBlock"];
        (
            settings.map(|name| daemon.s3.get(&format!("/data?{name}")).status),
            anonymous(&daemon, "GET /data").status,
        )
    };
    assert_eq!(statuses(), ([200; 3], 200));
    daemon.s3.request("DELETE /data").send().ok();
    daemon.s3.request("PUT /data").send().ok();
    assert_eq!(statuses(), ([404; 3], 403));
}

#[test]
fn a_change_on_one_host_holds_at_once_on_another() {
    let Some(postgres) = Postgres::start() else { return };
    let hosts = ["a", "b", "c"].map(|name| Host::new(name, 2, &postgres, ""));
    let [first, second, third] = hosts.each_ref().map(Host::start);
    first.s3.request("PUT /data").send().ok();
    put_policy(&second.s3, &[statement("Allow", "*", "s3:ListBucket", "data")]).ok();
    anonymous(&third, "GET /data").ok();
    first.s3.put("/data?publicAccessBlock", &block("RestrictPublicBuckets")).ok();
    anonymous(&third, "GET /data").refused(403, "AccessDenied");
}

#[test]
fn completing_a_public_upload_is_publishing_it() {
    let (pool, daemon) = serve_bucket();
    let writer = client(&pool, &daemon, "writer", "write", "data");
    let id = &publish(&daemon.s3, "POST /data/key?uploads").send().ok().elements("UploadId")[0];
    writer.put(&format!("/data/key?uploadId={id}&partNumber=1"), b"").ok();
    let part = format!("<Part><PartNumber>1</PartNumber><ETag>{}</ETag></Part>", md5_hex(b""));
    let list = format!("<CompleteMultipartUpload>{part}</CompleteMultipartUpload>");
    let complete = |s3: &Client| {
        s3.request(&format!("POST /data/key?uploadId={id}")).body(list.as_bytes()).send()
    };
    complete(&writer).refused(403, "AccessDenied");
    daemon.s3.put("/data?publicAccessBlock", &block("BlockPublicAcls")).ok();
    complete(&daemon.s3).refused(403, "AccessDenied");
}
