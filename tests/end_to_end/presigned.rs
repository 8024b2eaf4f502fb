//! A presigned URL allows what was signed, and no more.

use std::time::{SystemTime, UNIX_EPOCH};

use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;
use urlencoding::encode;

use crate::harness::{Client, Response, base64, crc32, exchange, serve_bucket};

#[test]
fn version_4_allows_only_what_was_signed() {
    let (_pool, daemon) = serve_bucket();
    let put = |seconds, more: &str| {
        let head = daemon.s3.request("PUT /data/key").presigned(seconds);
        let head = format!("{head}content-length: 4\r\n{more}\r\n");
        exchange(daemon.s3.address, head.as_bytes(), b"sent").unwrap()
    };
    put(600, "").ok();
    put(600, "x-amz-copy-source: data/other\r\n").refused(403, "AccessDenied");
    put(8 * 24 * 3600, "").refused(400, "AuthorizationQueryParametersError");
    assert_eq!(daemon.s3.get("/data/key").text(), "sent");
}

/// `METHOD URL`, signed with version 2. `signed_headers` are lines of `name:value`.
fn version_2(s3: &Client, line: &str, seconds: i64, signed_headers: &str) -> String {
    let (method, path) = line.split_once(' ').unwrap();
    let expires = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() as i64 + seconds;
    let mac = Hmac::<Sha1>::new_from_slice(s3.key.secret.as_bytes()).unwrap();
    let mac = mac.chain_update(format!("{method}\n\n\n{expires}\n{signed_headers}{path}"));
    let signature = encode(&base64(mac.finalize().into_bytes())).into_owned();
    format!("{line}?AWSAccessKeyId={}&Expires={expires}&Signature={signature}", s3.key.access)
}

fn send(s3: &Client, url: &str, headers: &str, body: &[u8]) -> Response {
    let head =
        format!("{url} HTTP/1.1\r\nhost: a\r\ncontent-length: {}\r\n{headers}\r\n", body.len());
    exchange(s3.address, head.as_bytes(), body).unwrap()
}

#[test]
fn version_2_serves_an_object_for_up_to_a_week() {
    let (_pool, daemon) = serve_bucket();
    let s3 = &daemon.s3;
    let put = version_2(s3, "PUT /data/key", 600, "x-amz-meta-a:b\n");
    send(s3, &format!("{put}&x-amz-meta-a=b"), "", b"sent").ok();
    let get = |seconds| send(s3, &version_2(s3, "GET /data/key", seconds, ""), "", b"");
    let read = get(7 * 24 * 3600).ok();
    assert_eq!((&*read.text(), read.header("x-amz-meta-a")), ("sent", Some("b")));
    get(-60).refused(403, "AccessDenied");
    get(8 * 24 * 3600).refused(400, "AuthorizationQueryParametersError");
}

#[test]
fn nothing_can_be_added_to_a_version_2_url() {
    let (_pool, daemon) = serve_bucket();
    let s3 = &daemon.s3;
    s3.put("/data/key", b"old").ok();
    for (line, query, headers, status, code) in [
        ("GET /data", "&prefix=any", "", 403, "AccessDenied"),
        ("GET /data/key", "&attributes", "", 403, "AccessDenied"),
        ("GET /data/key", "&tagging", "", 403, "SignatureDoesNotMatch"),
        ("GET /data/key", "&tagging&tagging", "", 400, "InvalidArgument"),
        ("PUT /data/key", "&x-amz-meta-a=b", "", 403, "SignatureDoesNotMatch"),
        ("PUT /data/key", "", "x-amz-copy-source: data/a\r\n", 403, "SignatureDoesNotMatch"),
        ("PUT /data/key", "", "content-type: a/b\r\ncontent-type: a/b\r\n", 403, "AccessDenied"),
    ] {
        send(s3, &(version_2(s3, line, 600, "") + query), headers, b"").refused(status, code);
    }
    assert_eq!(s3.get("/data/key").text(), "old");
}

#[test]
fn version_4_takes_headers_from_its_query() {
    let (_pool, daemon) = serve_bucket();
    let put = |query: &str, more: &str| {
        let head = daemon.s3.request(&format!("PUT /data/key?{query}")).presigned(600);
        let head = format!("{head}content-length: 4\r\n{more}\r\n");
        exchange(daemon.s3.address, head.as_bytes(), b"sent").unwrap()
    };
    let read =
        || daemon.s3.request("GET /data/key").header("x-amz-checksum-mode", "ENABLED").send();
    // As the JavaScript SDK makes it, with the checksum of no bytes.
    let usual = "X-Amz-Content-Sha256=UNSIGNED-PAYLOAD&x-amz-checksum-crc32=AAAAAA==\
        &x-amz-sdk-checksum-algorithm=CRC32&x-id=PutObject";
    put(&format!("{usual}&x-amz-meta-a=é b&x-amz-acl=public-read"), "x-amz-meta-a: é b\r\n").ok();
    assert_eq!(read().header("x-amz-meta-a"), Some("é b"));
    assert_eq!(read().header("x-amz-checksum-crc32"), Some(&*crc32(b"sent")));
    assert_eq!(daemon.s3.request("GET /data/key").send_anonymously().text(), "sent");

    put(&format!("x-amz-checksum-crc32={}", crc32(b"sent")), "").ok();
    put(&format!("x-amz-checksum-crc32={}", crc32(b"other")), "").refused(400, "BadDigest");
    put(&format!("X-Amz-Content-Sha256={}", "0".repeat(64)), "")
        .refused(400, "XAmzContentSHA256Mismatch");
    put("x-amz-meta-a=b", "x-amz-meta-a: c\r\n").refused(400, "InvalidArgument");
    put(usual, &format!("x-amz-checksum-crc32: {}\r\n", crc32(b"other"))).refused(400, "BadDigest");
    put("x-amz-server-side-encryption=aws:kms", "").refused(501, "NotImplemented");
    let in_header = daemon.s3.request("PUT /data/key").header("x-amz-checksum-crc32", "AAAAAA==");
    in_header.body(b"sent").send().refused(400, "BadDigest");

    let added =
        daemon.s3.request("PUT /data/key").presigned(600).replace('?', "?x-amz-acl=public-read&");
    let added = exchange(daemon.s3.address, format!("{added}\r\n").as_bytes(), b"").unwrap();
    added.refused(403, "SignatureDoesNotMatch");
}
