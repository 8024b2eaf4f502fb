//! SSE-S3 and SSE-C, and the pool's key file.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use super::client;
use crate::harness::{
    Pool, Request, Run, base64, list_tree, md5_hex, random_bytes, serve_bucket, stripewise,
};

const SSE: &str = "x-amz-server-side-encryption";
const DEFAULT: &[u8] =
    b"<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>\
    <SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule>\
    </ServerSideEncryptionConfiguration>";

/// `whose` is empty, or `copy-source-`.
fn with_key(request: Request, whose: &str, byte: u8) -> Request {
    let (start, md5) =
        (format!("x-amz-{whose}server-side-encryption-customer"), md5_hex(&[byte; 32]));
    request
        .header(&format!("{start}-algorithm"), "AES256")
        .header(&format!("{start}-key"), &base64([byte; 32]))
        .header(
            &format!("{start}-key-md5"),
            &base64(u128::from_str_radix(&md5, 16).unwrap().to_be_bytes()),
        )
}

#[test]
fn a_key_file_encrypts_by_request_bucket_or_pool_and_nothing_plain_is_left() {
    let settings = "[classes.STANDARD]\ncode = 'mirror:2'\n[encryption]\nkey_file = 'pool.key'";
    let pool = Pool::new(3, &format!("{settings}\nall_objects = false"));
    pool.run(&["serve"]).refused("pool.key");
    let new_key = || Run::of(stripewise(pool.path()).args(["encryption", "new-key", "pool.key"]));
    new_key().ok();
    new_key().refused("exists");
    assert_eq!(
        pool.path().join("pool.key").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    let daemon = pool.start();
    let app = client(&pool, &daemon, "app", "admin", "*");
    app.request("PUT /data").send().ok();
    assert_eq!(app.put("/data/old", b"was plain").ok().header(SSE), None);
    let asked = app.request("PUT /data/a").header(SSE, "AES256").body(b"needle a").send();
    assert_eq!(asked.ok().header(SSE), Some("AES256"));
    app.put("/data?encryption", DEFAULT).ok();
    app.put("/data/b", b"needle b").ok();
    app.request("DELETE /data?encryption").send().ok();
    let mut log = daemon.log();
    daemon.stop();

    pool.configure(settings);
    let daemon = pool.start();
    daemon.s3.put("/data/c", b"needle c").ok();
    let itself = daemon.s3.request("PUT /data/old").header("x-amz-copy-source", "data/old");
    assert_eq!(itself.send().ok().header(SSE), Some("AES256"));
    for key in ["a", "b", "c"] {
        let found = daemon.s3.get(&format!("/data/{key}"));
        assert_eq!((found.text(), found.header(SSE)), (format!("needle {key}"), Some("AES256")));
    }
    log += &daemon.log();
    daemon.stop();
    let files = list_tree(pool.path()).into_iter().filter_map(|(path, _)| fs::read(path).ok());
    for text in files.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).chain([log]) {
        assert!(!text.contains("needle") && !text.contains(&app.key.secret));
    }

    pool.configure("");
    let daemon = pool.start();
    daemon.s3.get("/data/a").refused(503, "ServiceUnavailable");
    daemon.s3.put("/data/a", b"plain").refused(503, "ServiceUnavailable");
    assert!(pool.run(&["status"]).ok().contains("key_file"));
}

#[test]
fn a_customer_s_key_is_needed_to_read_copy_and_add_parts() {
    let (_pool, daemon) = serve_bucket();
    let (s3, bytes) = (&daemon.s3, random_bytes(1, 200_000));
    s3.request("PUT /data/a").header(SSE, "AES256").send().refused(400, "InvalidArgument");
    s3.put("/data?encryption", DEFAULT).refused(400, "InvalidArgument");
    with_key(s3.request("PUT /data/a"), "", 1).body(&bytes).send().ok();
    s3.get("/data/a").refused(400, "InvalidRequest");
    with_key(s3.request("GET /data/a"), "", 2).send().refused(400, "InvalidRequest");
    let mistyped = with_key(s3.request("PUT /data/a"), "", 1);
    let mistyped = mistyped.header(&format!("{SSE}-customer-key"), &base64([3; 32])).send();
    mistyped.refused(400, "InvalidArgument");
    assert!(!mistyped.text().contains(&base64([3; 32])));

    let upload =
        with_key(s3.request("POST /data/b?uploads"), "", 2).send().elements("UploadId").remove(0);
    let part = || s3.request(&format!("PUT /data/b?partNumber=1&uploadId={upload}"));
    part().body(b"plain").send().refused(400, "InvalidRequest");
    let copy = || with_key(part(), "", 2).header("x-amz-copy-source", "data/a");
    copy().send().refused(400, "InvalidRequest");
    let etag = with_key(copy(), "copy-source-", 1).send().ok().elements("ETag").remove(0);
    let xml = format!(
        "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>{etag}</ETag></Part>\
         </CompleteMultipartUpload>"
    );
    s3.request(&format!("POST /data/b?uploadId={upload}")).body(xml.as_bytes()).send().ok();
    let range = with_key(s3.request("GET /data/b"), "", 2).header("range", "bytes=65000-140000");
    assert!(range.send().ok().body == bytes[65_000..=140_000]);
}
