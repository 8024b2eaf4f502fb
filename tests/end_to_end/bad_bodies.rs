//! A body that is cut short or fails its check stores nothing.

use md5::Md5;
use sha2::{Digest, Sha256, Sha512};

use crate::harness::{Response, base64, crc32, random_bytes, serve_bucket};

const CHUNK_BYTES: usize = 100_000;

fn chunks(bytes: &[u8]) -> Vec<u8> {
    let frame =
        |chunk: &[u8]| [format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat();
    bytes.chunks(CHUNK_BYTES).flat_map(frame).collect()
}

fn with_trailer(bytes: &[u8], crc: &str) -> Vec<u8> {
    [chunks(bytes), format!("0\r\nx-amz-checksum-crc32:{crc}\r\n\r\n").into_bytes()].concat()
}

#[test]
fn every_digest_is_verified() {
    let (_pool, daemon) = serve_bucket();
    // The published check values of each algorithm are for these nine bytes.
    let good = b"123456789";
    for (header, digest) in [
        ("content-md5", base64(Md5::digest(good))),
        ("x-amz-checksum-crc32", base64(0xcbf4_3926_u32.to_be_bytes())),
        ("x-amz-checksum-crc32c", base64(0xe306_9283_u32.to_be_bytes())),
        ("x-amz-checksum-crc64nvme", base64(0xae8b_1486_0a79_9888_u64.to_be_bytes())),
        ("x-amz-checksum-sha1", "98O8HYCOBHMq32eZZczDTKeuNEE=".to_owned()),
        ("x-amz-checksum-sha256", base64(Sha256::digest(good))),
        ("x-amz-checksum-sha512", base64(Sha512::digest(good))),
        ("x-amz-checksum-md5", base64(Md5::digest(good))),
    ] {
        let put = |body: &[u8]| {
            daemon.s3.request("PUT /data/key").header(header, &digest).body(body).send()
        };
        put(good).ok();
        put(b"123456780").refused(400, "BadDigest");
        assert_eq!(daemon.s3.get("/data/key").body, good, "{header}");
    }
    daemon
        .s3
        .request("PUT /data/key")
        .header("content-md5", "short")
        .send()
        .refused(400, "InvalidDigest");
    let signed = daemon.s3.request("PUT /data/key").body(b"signed").open().unwrap();
    Response::after(signed, b"forged").unwrap().refused(400, "XAmzContentSHA256Mismatch");
    assert_eq!(daemon.s3.get("/data/key").body, good);
}

#[test]
fn a_body_cut_short_leaves_the_old_object() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.put("/data/key", b"old").ok();
    let bytes = random_bytes(1, 4 << 20);
    for sent in [0, 3 << 20, bytes.len() - 1] {
        let socket = daemon.s3.request("PUT /data/key").unsigned_body(&bytes).open().unwrap();
        Response::after(socket, &bytes[..sent]).unwrap().refused(400, "IncompleteBody");
    }
    assert_eq!(daemon.s3.get("/data/key").text(), "old");
}

#[test]
fn an_aws_chunked_body_stores_only_its_payload() {
    let (_pool, daemon) = serve_bucket();
    for (length, sent, kept) in
        [(250_000, "aws-chunked", None), (0, "gzip, aws-chunked", Some("gzip"))]
    {
        let bytes = random_bytes(2, length);
        let put = daemon
            .s3
            .request("PUT /data/key")
            .chunked_body(&with_trailer(&bytes, &crc32(&bytes)), length);
        put.header("content-encoding", sent).send().ok();
        let read =
            daemon.s3.request("GET /data/key").header("x-amz-checksum-mode", "ENABLED").send().ok();
        assert_eq!(read.header("content-encoding"), kept);
        assert_eq!(read.header("x-amz-checksum-crc32"), Some(&*crc32(&bytes)));
        assert!(read.body == bytes);
    }
}

#[test]
fn a_damaged_aws_chunked_body_stores_nothing() {
    let (_pool, daemon) = serve_bucket();
    let bytes = random_bytes(3, 3 * CHUNK_BYTES);
    let start = &bytes[..2 * CHUNK_BYTES];
    let whole = with_trailer(&bytes, &crc32(&bytes));
    for (framed, declared, code) in [
        (chunks(start), bytes.len(), "IncompleteBody"),
        (chunks(&bytes), bytes.len(), "IncompleteBody"),
        ([chunks(&bytes), b"0\r\n\r\n".into()].concat(), bytes.len(), "IncompleteBody"),
        (with_trailer(start, &crc32(start)), bytes.len(), "IncompleteBody"),
        (with_trailer(&bytes, &crc32(start)), bytes.len(), "BadDigest"),
        (whole.clone(), start.len(), "InvalidRequest"),
        (b"40000000\r\n".into(), 1 << 30, "IncompleteBody"),
    ] {
        daemon
            .s3
            .request("PUT /data/key")
            .chunked_body(&framed, declared)
            .send()
            .refused(400, code);
    }
    let undecoded = daemon.s3.request("PUT /data/key").chunked_body(&whole, bytes.len());
    undecoded
        .header("x-amz-content-sha256", "UNSIGNED-PAYLOAD")
        .send()
        .refused(400, "InvalidRequest");
    daemon.s3.get("/data/key").refused(404, "NoSuchKey");
}

#[test]
fn each_signed_chunk_is_checked() {
    let (_pool, daemon) = serve_bucket();
    let bytes = random_bytes(4, 3 * CHUNK_BYTES);
    let put = || {
        daemon
            .s3
            .request("PUT /data/key")
            .signed_chunks(&bytes.chunks(65_536).collect::<Vec<_>>(), None)
    };
    let mut damaged = put();
    damaged.body_mut()[2 * CHUNK_BYTES] ^= 1;
    damaged.send().refused(403, "SignatureDoesNotMatch");
    daemon.s3.get("/data/key").refused(404, "NoSuchKey");
    put().send().ok();
    assert!(daemon.s3.get("/data/key").ok().body == bytes);
}

#[test]
fn a_signed_trailer_is_checked() {
    let (_pool, daemon) = serve_bucket();
    let put =
        |crc: &str| daemon.s3.request("PUT /data/key").signed_chunks(&[b"by", b"tes"], Some(crc));
    put(&crc32(b"other")).send().refused(400, "BadDigest");
    let mut forged = put(&crc32(b"bytes"));
    let body = forged.body_mut();
    let last_digit = body.len() - 5;
    body[last_digit] = if body[last_digit] == b'0' { b'1' } else { b'0' };
    forged.send().refused(403, "SignatureDoesNotMatch");
    daemon.s3.get("/data/key").refused(404, "NoSuchKey");
    put(&crc32(b"bytes")).send().ok();
    assert_eq!(daemon.s3.get("/data/key").text(), "bytes");
}

#[test]
fn a_damaged_xml_body_is_never_acted_on() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.put("/data/key", b"kept").ok();
    for (line, xml) in [
        ("POST /data?delete", "<Delete><Object><Key>key</Key></Object></Delete>"),
        (
            "PUT /data/key?tagging",
            "<Tagging><TagSet><Tag><Key>a</Key><Value/></Tag></TagSet></Tagging>",
        ),
        ("PUT /new", "<CreateBucketConfiguration/>"),
    ] {
        let request = || daemon.s3.request(line).body(xml.as_bytes());
        for (name, value, code) in [
            ("x-amz-content-sha256", "0".repeat(64), "XAmzContentSHA256Mismatch"),
            ("content-md5", base64([0; 16]), "BadDigest"),
            ("x-amz-checksum-crc32", crc32(b"other"), "BadDigest"),
        ] {
            request().header(name, &value).send().refused(400, code);
        }
        Response::after(request().open().unwrap(), b"<").unwrap().refused(400, "IncompleteBody");
    }
    let empty = daemon.s3.request("PUT /new").header("x-amz-content-sha256", &"0".repeat(64));
    empty.send().refused(400, "XAmzContentSHA256Mismatch");
    assert_eq!(daemon.s3.get("/data/key").ok().header("x-amz-tagging-count"), None);
    assert_eq!(daemon.s3.get("/").elements("Name"), ["data"]);
}

#[test]
fn a_chunk_may_be_of_any_size() {
    let (_pool, daemon) = serve_bucket();
    let bytes = random_bytes(5, (8 << 20) + 1);
    let trailer = format!("\r\n0\r\nx-amz-checksum-crc32:{}\r\n\r\n", crc32(&bytes));
    let framed = [b"800001\r\n", &bytes[..], trailer.as_bytes()].concat();
    daemon.s3.request("PUT /data/unsigned").chunked_body(&framed, bytes.len()).send().ok();
    daemon.s3.request("PUT /data/signed").signed_chunks(&[&bytes], None).send().ok();
    for path in ["/data/unsigned", "/data/signed"] {
        assert!(daemon.s3.get(path).ok().body == bytes, "{path}");
    }
}

#[test]
fn a_body_of_unknown_length_is_stored_only_if_it_ends() {
    let (_pool, daemon) = serve_bucket();
    let send = |line: &str, framed: &[u8]| {
        let request = daemon.s3.request(line).unsigned_body(framed);
        request.without_header("content-length").header("transfer-encoding", "chunked").send()
    };
    let whole = |bytes: &[u8]| [chunks(bytes), b"0\r\n\r\n".into()].concat();
    let bytes = random_bytes(6, 3 * CHUNK_BYTES + 1);
    send("PUT /data/key", &whole(&bytes)).ok();
    send("PUT /data/key", &chunks(b"cut")).refused(400, "IncompleteBody");
    let put = || daemon.s3.request("PUT /data/key").unsigned_body(&whole(b"abc"));
    put().header("x-amz-decoded-content-length", "3").send().refused(400, "IncompleteBody");
    put().header("trailer", "x-amz-checksum-crc32").send().refused(501, "NotImplemented");
    let lengthless = daemon.s3.request("PUT /data/key").without_header("content-length");
    lengthless.send().refused(411, "MissingContentLength");
    assert!(daemon.s3.get("/data/key").ok().body == bytes);
    send("POST /data?delete", &whole(b"<Delete><Object><Key>key</Key></Object></Delete>")).ok();
    daemon.s3.get("/data/key").refused(404, "NoSuchKey");
}
