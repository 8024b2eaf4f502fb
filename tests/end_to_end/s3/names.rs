//! A name means the same object, however it is spelled.

use crate::harness::{md5_hex, serve_bucket};

#[test]
fn a_multi_delete_takes_a_key_whole_or_not_at_all() {
    let (_pool, daemon) = serve_bucket();
    let delete = |key: &str| {
        let xml = format!("<Delete><Object><Key>{key}</Key></Object></Delete>");
        daemon.s3.request("POST /data?delete").body(xml.as_bytes()).send()
    };
    daemon.s3.put("/data/a", b"").ok();
    for (spelled, key) in [
        ("a<![CDATA[b]]>", "ab"),
        ("<![CDATA[a&amp;]]>", "a&amp;"),
        ("a<!-- note -->b", "ab"),
        ("a&#x1F980;", "a🦀"),
        ("a&#13;", "a\r"),
        ("a\r", "a\r"),
        (" a ", " a "),
    ] {
        daemon.s3.put(&format!("/data/{key}"), b"").ok();
        delete(spelled).ok();
        assert_eq!(daemon.s3.get("/data").elements("Key"), ["a"], "{spelled:?}");
    }
    for spelled in ["a<b/>", "a&b;", "a</Key><Key>b", "a</Key><Version>7</Version><Key>a"] {
        delete(spelled).refused(400, "MalformedXML");
    }
    daemon.s3.get("/data/a").ok();
}

#[test]
fn tags_and_parts_are_read_whole_too() {
    let (_pool, daemon) = serve_bucket();
    let id = &daemon.s3.request("POST /data/key?uploads").send().elements("UploadId")[0];
    daemon.s3.put(&format!("/data/key?uploadId={id}&partNumber=12"), b"part").ok();
    let complete = |number: &str| {
        let part = format!(
            "<PartNumber>{number}</PartNumber><ETag><![CDATA[\"{}\"]]></ETag>",
            md5_hex(b"part")
        );
        let xml = format!("<CompleteMultipartUpload><Part>{part}</Part></CompleteMultipartUpload>");
        daemon.s3.request(&format!("POST /data/key?uploadId={id}")).body(xml.as_bytes()).send()
    };
    complete("12x").refused(400, "MalformedXML");
    complete("\n 1<![CDATA[2]]>\n").ok();
    let tag = "<Tag><Key>a<![CDATA[b]]></Key><Value><![CDATA[<c>]]></Value></Tag>";
    daemon
        .s3
        .put("/data/key?tagging", format!("<Tagging><TagSet>{tag}</TagSet></Tagging>").as_bytes())
        .ok();
    let tags = daemon.s3.get("/data/key?tagging");
    assert_eq!([tags.elements("Key"), tags.elements("Value")], [["ab"], ["&lt;c&gt;"]]);
}

#[test]
fn a_bare_plus_in_a_copys_source_is_a_space_unless_only_the_plus_exists() {
    let (_pool, daemon) = serve_bucket();
    for key in ["a b", "a+b", "c+d"] {
        daemon.s3.put(&format!("/data/{key}"), key.as_bytes()).ok();
    }
    let id = &daemon.s3.request("POST /data/parts?uploads").send().elements("UploadId")[0];
    for line in ["PUT /data/copy".into(), format!("PUT /data/parts?uploadId={id}&partNumber=1")] {
        let copy =
            |source: &str| daemon.s3.request(&line).header("x-amz-copy-source", source).send();
        for (source, key) in [("data/a+b", "a b"), ("/data/a%2Bb", "a+b"), ("data/c+d", "c+d")] {
            let etag = format!("\"{}\"", md5_hex(key.as_bytes()));
            assert_eq!(copy(source).ok().elements("ETag"), [etag], "{source}");
        }
        copy("data/c%20d").refused(404, "NoSuchKey");
        copy("data/a%20b?other").refused(404, "NoSuchKey");
        copy("").refused(400, "InvalidArgument");
    }
    assert_eq!(daemon.s3.get("/data/copy").text(), "c+d");
}

#[test]
fn every_listing_keeps_a_carriage_return() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.put("/data/Icon\r", b"").ok();
    let started = daemon.s3.request("POST /data/Icon\r?uploads").send();
    assert_eq!(started.elements("Key"), ["Icon&#13;"]);
    let parts = format!("/Icon\r?uploadId={}", started.elements("UploadId")[0]);
    for query in ["", "?list-type=2", "?versions", "?uploads", &parts] {
        assert_eq!(daemon.s3.get(&format!("/data{query}")).ok().elements("Key"), ["Icon&#13;"]);
    }
    let prefix = |query| {
        daemon.s3.get(&format!("/data?encoding-type=url&prefix=a b{query}")).elements("Prefix")
    };
    assert_eq!([prefix(""), prefix("&list-type=2")], [["a b"], ["a%20b"]]);
}

#[test]
fn a_new_bucket_needs_a_name_that_s3_would_take() {
    let (_pool, daemon) = serve_bucket();
    for name in ["a-.b", "a.-b", "a..b", "ab", "Data", "300.1.2.3", "xn--a", "sthree-a", "a--x-s3"]
    {
        daemon.s3.request(&format!("PUT /{name}")).send().refused(400, "InvalidBucketName");
    }
    // A bucket that was made under looser rules can still be named.
    daemon.s3.get("/a-.b").refused(404, "NoSuchBucket");
}
