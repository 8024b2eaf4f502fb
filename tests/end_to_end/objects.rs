//! Buckets, objects and listings.

use crate::harness::{Client, Response, crc32, md5_hex, random_bytes, serve_bucket};

#[test]
fn buckets_are_made_listed_and_deleted_from_any_region() {
    let (_pool, daemon) = serve_bucket();
    let send = |line| daemon.s3.request(line).region("mars-north-1").send();
    send("PUT /other").ok();
    send("PUT /other").refused(409, "BucketAlreadyOwnedByYou");
    assert_eq!(send("GET /").ok().elements("Name"), ["data", "other"]);
    assert_eq!(send("GET /?max-buckets=1").ok().elements("ContinuationToken"), ["data"]);
    assert!(send("GET /other?location").ok().text().contains("LocationConstraint"));
    send("PUT /other/key").ok();
    send("DELETE /other").refused(409, "BucketNotEmpty");
    send("DELETE /other/key").ok();
    send("DELETE /other/key").ok();
    send("DELETE /other").ok();
    assert_eq!(send("HEAD /other").status, 404);
    send("PUT /other/key").refused(404, "NoSuchBucket");
}

#[test]
fn an_object_keeps_its_headers_and_has_an_md5_etag() {
    let (_pool, daemon) = serve_bucket();
    let bytes = random_bytes(1, 3_000_001);
    let headers = [
        ("cache-control", "max-age=1"),
        ("content-disposition", "inline"),
        ("content-encoding", "gzip"),
        ("content-language", "fr"),
        ("content-type", "image/png"),
        ("expires", "Wed, 21 Oct 2015 07:28:00 GMT"),
        ("x-amz-meta-place", "café"),
    ];
    let put = daemon.s3.request("PUT /data/a b+%/é").body(&bytes);
    let put = headers.iter().fold(put, |put, (name, value)| put.header(name, value)).send().ok();
    let etag = format!("\"{}\"", md5_hex(&bytes));
    assert_eq!(put.header("etag"), Some(&*etag));
    for line in ["GET /data/a b+%/é", "HEAD /data/a b+%/é"] {
        let read = daemon.s3.request(line).send().ok();
        for (name, value) in
            headers.into_iter().chain([("etag", &*etag), ("content-length", "3000001")])
        {
            assert_eq!(read.header(name), Some(value), "{line}");
        }
    }
    let overridden = daemon.s3.get("/data/a b+%/é?response-content-type=text/plain").ok();
    assert_eq!(overridden.header("content-type"), Some("text/plain"));
    assert!(overridden.body == bytes);
}

#[test]
fn ranges_select_bytes() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.put("/data/digits", b"0123456789").ok();
    let ranged =
        |method, range| daemon.s3.request(&format!("{method} /data/digits")).header("range", range);
    for (range, span, text) in
        [("bytes=2-4", "2-4", "234"), ("bytes=8-99", "8-9", "89"), ("bytes=-1", "9-9", "9")]
    {
        let response = ranged("GET", range).send();
        assert_eq!((response.status, &*response.text()), (206, text));
        assert_eq!(response.header("content-range"), Some(&*format!("bytes {span}/10")));
        assert_eq!(ranged("HEAD", range).send().status, 206);
    }
    ranged("GET", "bytes=10-").send().refused(416, "InvalidRange");
    assert_eq!(
        ranged("GET", "bytes=2-4").header("if-range", "\"other\"").send().text(),
        "0123456789"
    );
}

#[test]
fn conditions_guard_reads_writes_and_deletions() {
    let (_pool, daemon) = serve_bucket();
    let with = |method, name, value: &str| {
        daemon.s3.request(&format!("{method} /data/key")).header(name, value)
    };
    with("PUT", "if-none-match", "*").body(b"first").send().ok();
    let stored = daemon.s3.get("/data/key");
    let (etag, modified) =
        (stored.header("etag").unwrap(), stored.header("last-modified").unwrap());
    for (name, value, status) in [
        ("if-match", etag, 200),
        ("if-match", "\"other\"", 412),
        ("if-none-match", &format!("\"other\", {etag}"), 304),
        ("if-modified-since", modified, 304),
        ("if-unmodified-since", modified, 200),
        ("if-unmodified-since", "Wed, 21 Oct 2015 07:28:00 GMT", 412),
    ] {
        assert_eq!(with("GET", name, value).send().status, status, "{name}: {value}");
    }
    with("PUT", "if-none-match", "*").send().refused(412, "PreconditionFailed");
    with("PUT", "if-match", etag).body(b"second").send().ok();
    with("PUT", "if-match", etag).send().refused(412, "PreconditionFailed");
    with("DELETE", "if-match", etag).send().refused(412, "PreconditionFailed");
    for name in ["if-match", "if-none-match", "if-unmodified-since"] {
        with("PUT", name, "").send().refused(400, "InvalidArgument");
        with("DELETE", name, "").send().refused(400, "InvalidArgument");
    }
    let start = daemon.s3.request("POST /data/key?uploads").header("if-none-match", "*");
    start.send().refused(412, "PreconditionFailed");
    assert_eq!(daemon.s3.get("/data/key").text(), "second");
}

#[test]
fn a_copy_keeps_or_replaces_metadata_and_can_change_class() {
    let (_pool, daemon) = serve_bucket();
    let bytes = random_bytes(2, 700_000);
    daemon.s3.request("PUT /data/a b").header("x-amz-meta-v", "old").body(&bytes).send().ok();
    let copy = |to| {
        daemon.s3.request(&format!("PUT /data/{to}")).header("x-amz-copy-source", "data/a%20b")
    };
    copy("moved")
        .header("x-amz-storage-class", "copies")
        .header("x-amz-meta-v", "unused")
        .send()
        .ok();
    copy("a b").send().refused(400, "InvalidRequest");
    copy("a b")
        .header("x-amz-metadata-directive", "REPLACE")
        .header("x-amz-meta-v", "new")
        .send()
        .ok();
    copy("never")
        .header("x-amz-copy-source-if-match", "\"other\"")
        .send()
        .refused(412, "PreconditionFailed");
    for (key, class, version) in [("moved", Some("COPIES"), "old"), ("a b", None, "new")] {
        let read = daemon.s3.get(&format!("/data/{key}")).ok();
        assert_eq!(
            (read.header("x-amz-storage-class"), read.header("x-amz-meta-v")),
            (class, Some(version))
        );
        assert!(read.body == bytes);
    }

    // Onto itself, a change of class is enough.
    for class in [Some("COPIES"), None] {
        copy("a b").header("x-amz-storage-class", class.unwrap_or("STANDARD")).send().ok();
        let read = daemon.s3.get("/data/a b").ok();
        assert_eq!(
            (read.header("x-amz-storage-class"), read.header("x-amz-meta-v")),
            (class, Some("new"))
        );
        assert!(read.body == bytes);
    }
}

#[test]
fn a_multi_delete_checks_its_digest_and_reports_each_key() {
    let (_pool, daemon) = serve_bucket();
    for key in ["a&b", "kept", "versioned"] {
        daemon.s3.put(&format!("/data/{key}"), b"x").ok();
    }
    let xml = b"<Delete><Object><Key>a&amp;b</Key></Object><Object><Key>absent</Key></Object>\
        <Object><Key>versioned</Key><VersionId>7</VersionId></Object></Delete>";
    let delete = |crc: &str| {
        daemon.s3.request("POST /data?delete").header("x-amz-checksum-crc32", crc).body(xml).send()
    };
    delete("AAAAAA==").refused(400, "BadDigest");
    daemon.s3.get("/data/a&b").ok();
    let answer = delete(&crc32(xml)).ok();
    assert_eq!(
        (answer.elements("Deleted").len(), answer.elements("Code")),
        (2, vec!["InvalidArgument".into()])
    );
    assert_eq!(daemon.s3.get("/data").elements("Key"), ["kept", "versioned"]);
}

/// The keys and common prefixes of each page in turn, following `next` with `parameter`.
fn follow_pages(s3: &Client, query: &str, next: &str, parameter: &str) -> Vec<String> {
    let (mut names, mut resume) = (Vec::new(), String::new());
    for _ in 0..20 {
        let page = s3.get(&format!("/data?{query}&max-keys=1{resume}")).ok();
        names.extend(page.elements("Key"));
        names.extend(page.elements("Prefix").into_iter().skip(1));
        match page.elements(next).first() {
            Some(marker) => resume = format!("&{parameter}={marker}"),
            None => return names,
        }
    }
    panic!("the pages do not end: {names:?}");
}

#[test]
fn listings_page_through_keys_and_common_prefixes() {
    let (_pool, daemon) = serve_bucket();
    for key in ["z", "a/1", "a/2", "b", "c/d/1", "c/e +\x01"] {
        daemon.s3.put(&format!("/data/{key}"), b"x").ok();
    }
    let top = ["a/", "b", "c/", "z"];
    assert_eq!(follow_pages(&daemon.s3, "delimiter=/", "NextMarker", "marker"), top);
    let v2 = |query| {
        follow_pages(
            &daemon.s3,
            &format!("list-type=2&{query}"),
            "NextContinuationToken",
            "continuation-token",
        )
    };
    assert_eq!(v2("delimiter=/"), top);
    assert_eq!(v2("delimiter=/&prefix=c/&encoding-type=url"), ["c/d/", "c/e%20%2B%01"]);
    assert_eq!(v2("start-after=a/1&prefix=a"), ["a/2"]);
    let empty = daemon.s3.get("/data?list-type=2&max-keys=0").ok();
    assert_eq!([empty.elements("KeyCount"), empty.elements("IsTruncated")], [["0"], ["false"]]);
    daemon.s3.get("/data?list-type=2&continuation-token=*").refused(400, "InvalidArgument");
}

#[test]
fn a_read_that_fails_midway_ends_short_of_its_declared_length() {
    let (pool, daemon) = serve_bucket();
    let bytes = random_bytes(3, 16 << 20);
    daemon.s3.put("/data/key", &bytes).ok();
    for disk in daemon.fullest_disks() {
        pool.flip_byte(disk, 6 << 20);
    }
    let read = daemon.s3.get("/data/key").ok();
    assert_eq!(read.header("content-length"), Some(&*bytes.len().to_string()));
    assert!(read.body.len() < bytes.len() && bytes.starts_with(&read.body));
}

#[test]
fn a_write_can_demand_that_the_object_is_not_a_given_one() {
    let (_pool, daemon) = serve_bucket();
    let unless = format!("\"other\", \"{}\"", md5_hex(b"second"));
    let put = |body: &[u8]| {
        daemon.s3.request("PUT /data/key").header("if-none-match", &unless).body(body).send()
    };
    put(b"first").ok();
    put(b"second").ok();
    put(b"third").refused(412, "PreconditionFailed");
    assert_eq!(daemon.s3.get("/data/key").text(), "second");
}

#[test]
fn a_connection_that_got_no_100_continue_is_not_used_again() {
    let (_pool, daemon) = serve_bucket();
    let put = || daemon.s3.request("PUT /data/empty");
    assert_eq!(put().send().ok().header("connection"), None);
    let expecting = put().header("expect", "100-continue").send().ok();
    assert_eq!(expecting.header("connection"), Some("close"));
}

#[test]
fn downloads_that_nobody_reads_hold_up_no_other_transfer() {
    let (_pool, daemon) = serve_bucket();
    // Too large for the sockets' buffers.
    let bytes = random_bytes(1, 12 << 20);
    daemon.s3.put("/data/large", &bytes).ok();
    let stalled =
        Vec::from_iter((0..40).map(|_| daemon.s3.request("GET /data/large").open().unwrap()));
    assert!(stalled.iter().all(|socket| socket.peek(&mut [0]).unwrap() == 1));
    daemon.s3.put("/data/other", &bytes[..5 << 20]).ok();
    assert!(daemon.s3.get("/data/other").ok().body == bytes[..5 << 20]);
    let last = stalled.into_iter().next_back().unwrap();
    assert!(Response::after(last, &[]).unwrap().ok().body == bytes);
}
