//! Headers as HTTP has them, and answers as S3 has them.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::harness::{Pool, Response, exchange, serve_bucket, wait_until};

#[test]
fn a_header_comes_back_as_it_was_sent() {
    let (_pool, daemon) = serve_bucket();
    let name = "attachment; filename=\"café.pdf\"";
    let headers = [
        ("content-disposition", name),
        ("expires", "0"),
        ("content-type", "no type"),
        ("x-amz-meta-a", "=?UTF-8?B?!?="),
    ];
    let put = daemon.s3.request("PUT /data/key");
    headers.iter().fold(put, |put, (name, value)| put.header(name, value)).send().ok();
    let read = daemon.s3.get("/data/key").ok();
    assert_eq!(headers.map(|(name, _)| read.header(name)), headers.map(|(_, value)| Some(value)));
    let read = daemon.s3.get("/data/key?response-content-disposition=é&response-expires=-1").ok();
    assert_eq!(
        ["content-disposition", "expires"].map(|name| read.header(name)),
        [Some("é"), Some("-1")]
    );
    daemon.s3.get("/data/key?response-expires=a\r\nb: c").refused(400, "InvalidArgument");

    let latin_1 = b"content-disposition: caf\xe9\r\n";
    let head = daemon.s3.request("PUT /data/key").presigned(600) + "content-length: 0\r\n";
    exchange(daemon.s3.address, &[head.as_bytes(), latin_1, b"\r\n"].concat(), b"").unwrap().ok();
    daemon.s3.request("PUT /data/copy").header("x-amz-copy-source", "data/key").send().ok();
    let (mut socket, mut answer) = (TcpStream::connect(daemon.s3.address).unwrap(), Vec::new());
    write!(
        socket,
        "{}connection: close\r\n\r\n",
        daemon.s3.request("GET /data/copy").presigned(600)
    )
    .unwrap();
    socket.read_to_end(&mut answer).unwrap();
    assert!(answer.windows(latin_1.len()).any(|line| line == latin_1));
}

#[test]
fn what_http_says_to_ignore_is_ignored() {
    let (_pool, daemon) = serve_bucket();
    daemon
        .s3
        .request("PUT /data/key")
        .header("cache-control", "max-age=9")
        .body(b"0123")
        .send()
        .ok();
    let get =
        |name, value: &str| daemon.s3.request("GET /data/key").unsigned_header(name, value).send();
    for (name, value, status) in [
        ("content-md5", "", 200),
        ("range", "lines=1-2", 200),
        ("range", "bytes=2-1", 200),
        ("range", "bytes=0-0,2-2", 200),
        ("range", "Bytes=1-99999999999999999999999", 206),
        ("if-modified-since", "yesterday", 200),
        ("if-modified-since", "Fri, 01 Jan 2100 00:00:00 GMT", 200),
        ("if-unmodified-since", "0", 200),
        ("if-unmodified-since", "Sunday, 06-Nov-94 08:49:37 GMT", 412),
        ("if-unmodified-since", "Sun Nov  6 08:49:37 1994", 412),
    ] {
        assert_eq!(get(name, value).status, status, "{name}: {value}");
    }
    let unchanged = get("if-none-match", &format!("W/{}", get("a", "b").header("etag").unwrap()));
    assert_eq!((unchanged.status, unchanged.header("cache-control")), (304, Some("max-age=9")));
    assert!(unchanged.header("etag").is_some() && unchanged.header("last-modified").is_some());
}

#[test]
fn a_copy_onto_itself_moves_the_time() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.put("/data/key", b"bytes").ok();
    let time = || daemon.s3.get("/data").elements("LastModified");
    let before = time();
    wait_until("the time to move", || {
        let touch = daemon.s3.request("PUT /data/key").header("x-amz-copy-source", "data/key");
        let answer = touch.header("x-amz-metadata-directive", "REPLACE").send().ok();
        assert_eq!(answer.elements("LastModified"), time());
        (time() > before).then_some(())
    });
    assert_eq!(daemon.s3.get("/data/key").text(), "bytes");
}

#[test]
fn answers_and_errors_have_the_elements_that_sdks_require() {
    let (_pool, daemon) = serve_bucket();
    let id = &daemon.s3.request("POST /data/key?uploads").send().elements("UploadId")[0];
    daemon.s3.put("/data/key", b"a").ok();
    let error = "Code Message Resource RequestId HostId";
    for (target, names) in [
        (&*format!("/data/key?uploadId={id}"), "Initiator Owner StorageClass NextPartNumberMarker"),
        ("/data?uploads", "Initiator Owner UploadIdMarker NextKeyMarker NextUploadIdMarker"),
        ("/", "Owner BucketRegion CreationDate"),
        ("/data/absent", &format!("{error} Key")),
        ("/absent/key", &format!("{error} BucketName")),
        ("/data/key?uploadId=7", &format!("{error} UploadId")),
        ("/data?max-keys=x", &format!("{error} ArgumentName ArgumentValue")),
        ("/data?lifecycle", &format!("{error} BucketName")),
    ] {
        let answer = daemon.s3.get(target);
        for name in names.split(' ') {
            assert_eq!(answer.elements(name).len(), 1, "{name} in {}", answer.text());
        }
    }
    assert_eq!(daemon.s3.get("/data/a\x01").elements("Key"), ["a\u{fffd}"]);
    let outside = daemon.s3.request("GET /data/key").header("range", "bytes=1-").send();
    assert_eq!(outside.header("content-range"), Some("bytes */1"));
}

#[test]
fn a_bucket_keeps_its_location() {
    let (_pool, daemon) = serve_bucket();
    let create = |location: &str| {
        let given = format!("<LocationConstraint>{location}</LocationConstraint>");
        daemon.s3.put(
            "/far",
            format!("<CreateBucketConfiguration>{given}</CreateBucketConfiguration>").as_bytes(),
        )
    };
    create("a/b").refused(400, "InvalidLocationConstraint");
    create("eu-north-1").ok();
    assert!(daemon.s3.get("/far?location").text().ends_with(">eu-north-1</LocationConstraint>"));
    assert_eq!(daemon.s3.get("/?bucket-region=eu-north-1").elements("Name"), ["far"]);
    for (line, region) in [("HEAD /far", "eu-north-1"), ("HEAD /data", "us-east-1")] {
        assert_eq!(daemon.s3.request(line).send().header("x-amz-bucket-region"), Some(region));
        assert_eq!(super::anonymous(&daemon, line).header("x-amz-bucket-region"), Some(region));
    }
}

#[test]
fn a_proxy_that_changes_the_host_is_named_as_the_cause() {
    let (_pool, daemon) = serve_bucket();
    let head = daemon.s3.request("GET /data").header("host", "s3.test").presigned(600);
    let head = head.replace("HTTP/1.1", "HTTP/1.0").replace("s3.test", "127.0.0.1:9000") + "\r\n";
    let answer = exchange(daemon.s3.address, head.as_bytes(), b"").unwrap();
    answer.refused(403, "SignatureDoesNotMatch");
    let message = &answer.elements("Message")[0];
    assert!(
        message.contains("match: a proxy") && message.contains("as 127.0.0.1:9000"),
        "{message}"
    );
}

#[test]
fn a_bucket_can_insist_on_its_class() {
    let classes = "[classes.STANDARD]\ncode = 'rs:2+1'\n[classes.COPIES]\ncode = 'mirror:4'";
    let pool = Pool::new(
        4,
        &format!("{classes}\n[classes.TWO]\ncode = 'mirror:2'\n[buckets.data]\nclass = 'COPIES'"),
    );
    let daemon = pool.start();
    daemon.s3.request("PUT /data").send().ok();
    let naming = |line: &str, class| daemon.s3.request(line).header("x-amz-storage-class", class);
    let classes = |query: &str| daemon.s3.get(&format!("/data{query}")).elements("StorageClass");
    naming("PUT /data/a", "STANDARD").body(b"a").send().ok();
    assert_eq!(classes(""), ["STANDARD"]);

    pool.run(&["bucket", "insist", "date"]).refused("no bucket");
    assert!(pool.run(&["bucket", "insist", "data"]).ok().contains("COPIES"));
    naming("PUT /data/b", "STANDARD").body(b"b").send().ok();
    naming("PUT /data/a", "STANDARD").header("x-amz-copy-source", "data/a").send().ok();
    naming("POST /data/c?uploads", "STANDARD").send().ok();
    naming("PUT /data/d", "TWO").send().refused(400, "InvalidStorageClass");
    assert_eq!([classes(""), classes("?uploads")].concat(), ["COPIES"; 3]);
    assert_eq!(pool.run(&["bucket", "list", "--json"]).json()[0]["insists_on_class"], true);
    pool.run(&["bucket", "insist", "data", "--off"]).ok();
    naming("PUT /data/d", "TWO").send().ok();
}

#[test]
fn a_slow_copy_is_kept_alive_and_stops_when_its_client_goes() {
    let (_pool, daemon) = serve_bucket();
    let bytes = vec![7; 200_000];
    daemon.s3.put("/data/source", &bytes).ok();
    // Uploads that send nothing hold every place for a transfer, so a copy must wait.
    let stall = |_| {
        let put = daemon.s3.request("PUT /data/stalled").header("expect", "100-continue");
        let mut socket = put.unsigned_body(&bytes).open().unwrap();
        socket.read_exact(&mut [0; 12]).unwrap();
        socket
    };
    let stalled: Vec<_> = (0..32).map(stall).collect();
    let start = |line| {
        let copy = daemon.s3.request(line).header("x-amz-copy-source", "data/source");
        let (mut socket, mut status) =
            (copy.header("connection", "close").open().unwrap(), [0; 12]);
        socket.read_exact(&mut status).unwrap();
        assert_eq!(&status, b"HTTP/1.1 200");
        socket
    };
    // Closing with bytes unread resets the connection, which the next space finds.
    drop(start("PUT /data/abandoned"));
    let (mut patient, mut answer) = (start("PUT /data/copy"), Vec::new());
    while answer.windows(4).filter(|bytes| bytes == b"\n \r\n").count() < 2 {
        let mut byte = [0];
        patient.read_exact(&mut byte).unwrap();
        answer.extend(byte);
    }
    drop(stalled);
    patient.read_to_end(&mut answer).unwrap();
    assert!(String::from_utf8_lossy(&answer).contains("</CopyObjectResult>"));
    assert_eq!(daemon.s3.get("/data").elements("Key"), ["copy", "source"]);
}

#[test]
fn a_failed_condition_waits_for_the_body_unless_the_client_waits_to_send_it() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.put("/data/key", b"").ok();
    let put =
        || daemon.s3.request("PUT /data/key").header("if-none-match", "*").body(&[0; 1 << 20]);
    let late = put().send();
    assert_eq!((late.status, late.header("connection")), (412, None));
    let early = Response::after(put().header("expect", "100-continue").open().unwrap(), b"");
    early.unwrap().refused(412, "PreconditionFailed");
}

#[test]
fn a_link_may_carry_a_pages_own_parameters_but_a_write_drops_no_condition() {
    let (_pool, daemon) = serve_bucket();
    let s3 = &daemon.s3;
    s3.request("PUT /data/key").header("x-amz-acl", "public-read").body(b"kept").send().ok();
    s3.get("/data/key?retention=1").refused(400, "InvalidRequest");
    s3.get("/data/key?torrent=1").refused(501, "NotImplemented");
    s3.put("/data/key?acl", b"").refused(400, "MissingRequestBodyError");
    for line in ["PUT /data/key", "DELETE /data/key"] {
        let dated = s3.request(line).header("if-unmodified-since", "2001-01-01T00:00:00Z");
        dated.send().refused(400, "InvalidArgument");
    }
    let delete = s3.request("POST /data?delete").header("if-match", "other");
    delete
        .body(b"<Delete><Object><Key>key</Key></Object></Delete>")
        .send()
        .refused(501, "NotImplemented");
    for query in ["1712345", "v=&a=1&a=2", "q=%E9"] {
        let head = format!("GET /data/key?{query} HTTP/1.1\r\nhost: a\r\n\r\n");
        assert_eq!(exchange(s3.address, head.as_bytes(), b"").unwrap().text(), "kept");
    }
}
