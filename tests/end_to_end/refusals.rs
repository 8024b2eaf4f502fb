//! Requests that are unsigned, ask for what is not there, or are too many.

use std::net::TcpStream;

use crate::harness::{exchange, serve_bucket, wait_until};

#[test]
fn only_signatures_of_the_right_key_are_served() {
    let (_pool, daemon) = serve_bucket();
    let raw = |head: &str| {
        exchange(daemon.s3.address, format!("{head}\r\nhost: a\r\n\r\n").as_bytes(), b"").unwrap()
    };
    let access = &daemon.s3.key.access;
    raw("GET /data HTTP/1.1").refused(403, "AccessDenied");
    raw(&format!("GET /data HTTP/1.1\r\nauthorization: AWS {access}:c2ln\r\ndate: x"))
        .refused(400, "InvalidRequest");
    raw("POST /data HTTP/1.1\r\ncontent-type: Multipart/Form-Data; boundary=x\r\ncontent-length: 999999999")
        .refused(400, "IncompleteBody");

    let mut stranger = daemon.s3.clone();
    stranger.key.secret = "wrong".into();
    stranger.get("/data").refused(403, "SignatureDoesNotMatch");
    let put = daemon.s3.request("PUT /data/key").unsigned_header("x-amz-meta-added", "later");
    put.send().refused(403, "AccessDenied");
}

#[test]
fn what_is_not_implemented_is_never_accepted_and_ignored() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.request("PUT /empty").send().ok();
    daemon.s3.request("PUT /data/key").header("x-amz-acl", "private").body(b"kept").send().ok();
    for (name, value) in [
        ("x-amz-server-side-encryption-bucket-key-enabled", "true"),
        ("x-amz-object-lock-event-hold", "ON"),
        ("x-amz-acl", "public-read-write"),
        ("x-amz-grant-read", "id=someone"),
        ("x-amz-write-offset-bytes", "4"),
        ("x-amz-checksum-xxhash64", "AAAAAAAAAAA="),
    ] {
        for line in ["PUT /data/key", "POST /data/key?uploads", "PUT /new"] {
            daemon.s3.request(line).header(name, value).send().refused(501, "NotImplemented");
        }
    }
    for line in [
        "PUT /data?replication",
        "PUT /data?logging",
        "POST /data?metadataTable",
        "POST /data/key?restore",
        "GET /data?inventory",
        "PUT /data/key?renameObject",
        "PUT /data/key?partNumber=1",
        "DELETE /empty?metadataConfiguration",
    ] {
        daemon.s3.request(line).send().refused(501, "NotImplemented");
    }
    for (name, value, status) in [
        ("x-amz-server-side-encryption", "aws:kms", 501),
        ("x-amz-server-side-encryption", "AES256", 400),
        ("x-amz-server-side-encryption-customer-algorithm", "AES256", 400),
        ("x-amz-object-lock-mode", "COMPLIANCE", 400),
        ("x-amz-object-lock-legal-hold", "ON", 400),
        ("x-amz-bucket-object-lock-enabled", "true", 400),
    ] {
        for line in ["PUT /data/key", "POST /data/key?uploads"] {
            assert_eq!(daemon.s3.request(line).header(name, value).send().status, status, "{name}");
        }
        let delete = daemon.s3.request("DELETE /data/key").header(name, value);
        delete.send().refused(400, "InvalidArgument");
    }
    let partial = daemon.s3.request("PUT /data/key").header("content-range", "bytes 0-0/4");
    partial.body(b"K").send().refused(501, "NotImplemented");
    let copy = |line| daemon.s3.request(line).header("x-amz-copy-source", "data/key");
    copy("PUT /empty/").send().refused(400, "InvalidRequest");
    copy("PUT /empty/a").body(b"bytes").send().refused(400, "UnexpectedContent");
    let ranged = copy("PUT /empty/a").header("x-amz-copy-source-range", "bytes=0-0");
    ranged.send().refused(400, "InvalidArgument");
    let unknown_class = daemon.s3.request("PUT /data/key").header("x-amz-storage-class", "GLACIER");
    unknown_class.send().refused(400, "InvalidStorageClass");
    assert_eq!(daemon.s3.get("/data/key?versionId=null").text(), "kept");
    assert!(daemon.s3.get("/data/key?tagging").ok().elements("Tag").is_empty());
    assert_eq!(daemon.s3.get("/").elements("Name"), ["data", "empty"]);
}

#[test]
fn what_is_too_large_is_refused_before_it_is_sent() {
    let (_pool, daemon) = serve_bucket();
    for (line, length) in [("PUT /data/key", "5368709121"), ("POST /data?delete", "5000000")] {
        daemon
            .s3
            .request(line)
            .header("content-length", length)
            .send()
            .refused(400, "EntityTooLarge");
    }
    let put = daemon.s3.request("PUT /data/key").header("x-amz-meta-long", &"x".repeat(20_000));
    put.send().refused(400, "MetadataTooLarge");
}

#[test]
fn client_errors_are_not_logged() {
    let (_pool, daemon) = serve_bucket();
    let absent = daemon.s3.get("/data/needle");
    absent.refused(404, "NoSuchKey");
    assert_eq!(absent.elements("RequestId"), [absent.header("x-amz-request-id").unwrap()]);
    daemon.s3.get("/data/needle?torrent").refused(501, "NotImplemented");
    daemon.s3.request("POST /data?delete").body(b"<needle").send().refused(400, "MalformedXML");
    let log = daemon.log();
    assert!(!log.contains("needle") && !log.contains("ERROR") && !log.contains("S3"), "{log}");
}

#[test]
fn too_many_connections_get_slow_down_while_metrics_still_answer() {
    let (_pool, daemon) = serve_bucket();
    let mut idle = Vec::new();
    let refusal = wait_until("the cap", || {
        idle.extend((0..40).map(|_| TcpStream::connect(daemon.s3.address).unwrap()));
        assert!(idle.len() < 700, "there is no cap");
        Some(daemon.s3.get("/data")).filter(|response| response.status != 200)
    });
    refusal.refused(503, "SlowDown");
    assert_eq!(daemon.metrics().disks("online"), 4);
    drop(idle);
    wait_until("service to resume", || (daemon.s3.get("/data").status == 200).then_some(()));
}

#[test]
fn a_client_that_signs_for_an_impossible_region_is_told_another() {
    let (_pool, daemon) = serve_bucket();
    let answer = daemon.s3.request("GET /").region("US").send();
    answer.refused(400, "AuthorizationHeaderMalformed");
    assert_eq!(answer.elements("Region"), ["us-east-1"]);
}
