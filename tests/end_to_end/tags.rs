//! Tags, the private ACL, and the `null` version.

use crate::harness::{Client, crc32, serve_bucket};

fn tagging(pairs: &[(&str, &str)]) -> Vec<u8> {
    let tag =
        |(key, value): &(&str, &str)| format!("<Tag><Key>{key}</Key><Value>{value}</Value></Tag>");
    format!("<Tagging><TagSet>{}</TagSet></Tagging>", pairs.iter().map(tag).collect::<String>())
        .into()
}

fn tags(s3: &Client, path: &str) -> Vec<String> {
    let answer = s3.get(&format!("{path}?tagging")).ok();
    let pairs = answer.elements("Key").into_iter().zip(answer.elements("Value"));
    pairs.map(|(key, value)| format!("{key}={value}")).collect()
}

#[test]
fn tags_change_apart_from_bytes_and_metadata() {
    let (_pool, daemon) = serve_bucket();
    let s3 = &daemon.s3;
    let put = s3.request("PUT /data/key").header("x-amz-tagging", "b=%C3%A9+%26&a");
    put.header("x-amz-checksum-crc32", &crc32(b"bytes")).body(b"bytes").send().ok();
    assert_eq!(tags(s3, "/data/key"), ["a=", "b=é &amp;"]);

    s3.put("/data/key?tagging", &tagging(&[("c", "d")])).ok();
    let copy = |to: &str| s3.request(&format!("PUT {to}")).header("x-amz-copy-source", "data/key");
    copy("/data/key")
        .header("x-amz-metadata-directive", "REPLACE")
        .header("x-amz-meta-m", "n")
        .send()
        .ok();
    copy("/data/same").send().ok();
    copy("/data/new")
        .header("x-amz-tagging-directive", "REPLACE")
        .header("x-amz-tagging", "e=f")
        .send()
        .ok();
    for (path, tag) in [("/data/key", "c=d"), ("/data/same", "c=d"), ("/data/new", "e=f")] {
        assert_eq!(tags(s3, path), [tag]);
        assert_eq!(s3.get(path).header("x-amz-tagging-count"), Some("1"));
        s3.request(&format!("DELETE {path}?tagging")).send().ok();
        let read =
            s3.request(&format!("GET {path}")).header("x-amz-checksum-mode", "ENABLED").send();
        assert_eq!(
            ["x-amz-tagging-count", "x-amz-meta-m", "x-amz-checksum-crc32"]
                .map(|name| read.header(name)),
            [None, Some("n"), Some(&*crc32(b"bytes"))]
        );
        assert_eq!(read.text(), "bytes");
    }
}

#[test]
fn bad_tags_leave_the_old_ones() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.request("PUT /data/key").header("x-amz-tagging", "a=b").send().ok();
    let long = "x".repeat(257);
    let eleven: Vec<_> = (1..=11).map(|length| (&long[..length], "")).collect();
    for pairs in [&eleven[..], &[("", "")], &[(&long[..129], "")], &[("a", &long)], &[("a", ""); 2]]
    {
        daemon.s3.put("/data/key?tagging", &tagging(pairs)).refused(400, "InvalidTag");
    }
    daemon.s3.put("/data/absent?tagging", &tagging(&[])).refused(404, "NoSuchKey");
    assert_eq!(tags(&daemon.s3, "/data/key"), ["a=b"]);
}

#[test]
fn a_new_bucket_does_not_inherit_the_tags_of_its_namesake() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.put("/data?tagging", &tagging(&[("a", "b")])).ok();
    daemon.s3.put("/data/key", b"").ok();
    daemon.s3.request("DELETE /data").send().refused(409, "BucketNotEmpty");
    assert_eq!(tags(&daemon.s3, "/data"), ["a=b"]);
    for line in ["DELETE /data/key", "DELETE /data", "PUT /data"] {
        daemon.s3.request(line).send().ok();
    }
    daemon.s3.get("/data?tagging").refused(404, "NoSuchTagSet");
}

#[test]
fn an_acl_that_grants_anything_else_is_refused() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.put("/data/key", b"").ok();
    for target in ["/data?acl", "/data/key?acl"] {
        let acl = daemon.s3.get(target).ok().text();
        daemon.s3.put(target, acl.as_bytes()).ok();
        for other in [acl.replace("FULL_CONTROL", "READ"), acl.replace("stripewise", "anyone")] {
            daemon.s3.put(target, other.as_bytes()).refused(501, "NotImplemented");
        }
        let public =
            daemon.s3.request(&format!("PUT {target}")).header("x-amz-acl", "authenticated-read");
        public.send().refused(501, "NotImplemented");
    }
}

#[test]
fn each_object_is_listed_as_its_null_version() {
    let (_pool, daemon) = serve_bucket();
    for path in ["/data/a", "/data/b"] {
        daemon.s3.put(path, b"").ok();
    }
    let first = daemon.s3.get("/data?versions&max-keys=1").ok();
    assert_eq!(
        ["Key", "VersionId", "NextKeyMarker"].map(|name| first.elements(name)),
        [["a"], ["null"], ["a"]]
    );
    let second = daemon.s3.get("/data?versions&key-marker=a&version-id-marker=null").ok();
    assert_eq!(["Key", "IsTruncated"].map(|name| second.elements(name)), [["b"], ["false"]]);
    assert!(daemon.s3.get("/data?versioning").ok().elements("Status").is_empty());
}
