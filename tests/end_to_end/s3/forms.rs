//! Uploads by POST form.

use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha1::Sha1;
use sha2::Sha256;

use super::{CORS, anonymous, client, put_policy, statement};
use crate::harness::{
    Client, Request, Response, base64, crc32, md5_hex, random_bytes, serve_bucket,
};

const LATER: &str = "2100-01-01T00:00:00.000Z";

type Fields = Vec<(&'static str, String)>;

fn encode(expiration: &str, mut conditions: Vec<Value>) -> String {
    conditions.extend([json!({ "bucket": "data" }), json!(["starts-with", "$key", "up/"])]);
    base64(json!({ "expiration": expiration, "conditions": conditions }).to_string())
}

fn version_2(s3: &Client, expiration: &str, conditions: &[Value]) -> Fields {
    let policy = encode(expiration, conditions.into());
    let mac = Hmac::<Sha1>::new_from_slice(s3.key.secret.as_bytes()).unwrap().chain_update(&policy);
    let signature = base64(mac.finalize().into_bytes());
    vec![("AWSAccessKeyId", s3.key.access.clone()), ("policy", policy), ("signature", signature)]
}

/// It was signed long ago, which must not matter.
fn version_4(s3: &Client, expiration: &str, conditions: &[Value]) -> Fields {
    let scope = "20200101/us-east-1/s3/aws4_request";
    let mut fields = vec![
        ("X-Amz-Algorithm", "AWS4-HMAC-SHA256".to_owned()),
        ("X-Amz-Credential", format!("{}/{scope}", s3.key.access)),
        ("X-Amz-Date", "20200101T000000Z".to_owned()),
    ];
    let own = fields.iter().map(|(name, value)| json!({ *name: value }));
    let policy = encode(expiration, own.chain(conditions.iter().cloned()).collect());
    let secret = format!("AWS4{}", s3.key.secret).into_bytes();
    let signature = scope.split('/').chain([&*policy]).fold(secret, |key, step| {
        Hmac::<Sha256>::new_from_slice(&key)
            .unwrap()
            .chain_update(step)
            .finalize()
            .into_bytes()
            .to_vec()
    });
    let signature = hex_simd::encode_to_string(signature, hex_simd::AsciiCase::Lower);
    fields.extend([("Policy", policy), ("X-Amz-Signature", signature)]);
    fields
}

pub(super) fn body(fields: &[(&str, &str)], file: &[u8]) -> Vec<u8> {
    let part = |name: &str| format!("--edge\r\nContent-Disposition: form-data; name=\"{name}\"");
    let fields: String =
        fields.iter().map(|(name, value)| format!("{}\r\n\r\n{value}\r\n", part(name))).collect();
    let start = format!("{fields}{}; filename=\"C:\\é b.txt\"\r\n\r\n", part("file"));
    let end = format!("\r\n{}\r\n\r\nUpload\r\n--edge--\r\n", part("submit"));
    [start.as_bytes(), file, end.as_bytes()].concat()
}

pub(super) const KIND: &str = "multipart/form-data; boundary=edge";

fn request(s3: &Client, body: &[u8]) -> Request {
    s3.request("POST /data").header("content-type", KIND).body(body)
}

fn post(s3: &Client, signed: &Fields, own: &[(&str, &str)], file: &[u8]) -> Response {
    let signed = signed.iter().map(|(name, value)| (*name, value.as_str()));
    request(s3, &body(&signed.chain(own.iter().copied()).collect::<Vec<_>>(), file))
        .send_anonymously()
}

#[test]
fn a_form_stores_its_file_and_its_fields_in_both_versions() {
    let (_pool, daemon) = serve_bucket();
    let (s3, bytes) = (&daemon.s3, random_bytes(1, 3 << 20));
    let crc = crc32(&bytes);
    let mut fields = vec![
        ("acl", "public-read"),
        ("Content-Type", "image/png"),
        ("x-amz-meta-by", "${filename}"),
        ("x-amz-storage-class", "COPIES"),
        ("x-amz-checksum-crc32", &crc),
        (
            "tagging",
            "<Tagging><TagSet><Tag><Key>a b</Key><Value>+</Value></Tag></TagSet></Tagging>",
        ),
        ("success_action_status", "201"),
    ];
    let conditions: Vec<_> =
        fields.iter().map(|(name, value)| json!(["eq", format!("${name}"), value])).collect();
    fields.extend([("key", "up/${filename}"), ("x-ignore-this", "a")]);
    for sign in [version_2, version_4] {
        let signed = sign(s3, LATER, &conditions);
        post(s3, &signed, &fields, b"other").refused(400, "BadDigest");
        let answer = post(s3, &signed, &fields, &bytes);
        assert_eq!((answer.status, answer.elements("Key")), (201, vec!["up/é b.txt".into()]));
        let read = anonymous(&daemon, "GET /data/up/é b.txt").ok();
        let kept =
            ["content-type", "x-amz-meta-by", "x-amz-storage-class"].map(|name| read.header(name));
        assert_eq!(kept, ["image/png", "é b.txt", "COPIES"].map(Some));
        assert!(read.body == bytes);
        assert_eq!(s3.get("/data/up/é b.txt?tagging").elements("Value"), ["+"]);
        s3.request("DELETE /data/up/é b.txt").send().ok();
    }
    let redirect = ("success_action_redirect", "https://app.test/done?a=b");
    let signed = version_4(s3, LATER, &[json!({ redirect.0: redirect.1 })]);
    let answer = post(s3, &signed, &[("key", "up/a&b"), redirect], b"");
    let url = format!("{}&bucket=data&key=up%2Fa%26b&etag=%22{}%22", redirect.1, md5_hex(b""));
    assert_eq!((answer.status, answer.header("location")), (303, Some(&*url)));
}

#[test]
fn a_form_allows_only_what_its_policy_and_its_key_do() {
    let (pool, daemon) = serve_bucket();
    let (s3, key) = (&daemon.s3, ("key", "up/a"));
    let reader = client(&pool, &daemon, "reader", "read", "data");
    let mut stranger = s3.clone();
    stranger.key.secret = "wrong".into();
    let conditions =
        [json!(["content-length-range", 2, 4]), json!(["starts-with", "$Content-Type", "image/"])];
    let image = ("content-type", "image/png");
    for sign in [version_2, version_4] {
        let signed = sign(s3, LATER, &conditions);
        for (own, file, status, code) in [
            (&[key, image][..], "12345", 400, "EntityTooLarge"),
            (&[key, image], "1", 400, "EntityTooSmall"),
            (&[key], "123", 403, "AccessDenied"),
            (&[key, ("content-type", "image/png,text/html")], "123", 403, "AccessDenied"),
            (&[("key", "down/a"), image], "123", 403, "AccessDenied"),
            (&[key, image, ("acl", "public-read")], "123", 403, "AccessDenied"),
            (&[key, image, ("bucket", "other")], "123", 403, "AccessDenied"),
            (&[key, image, ("KEY", "down/a")], "123", 400, "InvalidArgument"),
            (&[key, image, ("file", "first")], "123", 400, "EntityTooLarge"),
            (&[key, image, ("file", "one")], "123", 400, "IncorrectNumberOfFilesInPostRequest"),
            (
                &[("x-ignore-a", &"a".repeat(64 << 10))],
                "",
                400,
                "MaxPostPreDataLengthExceededError",
            ),
        ] {
            post(s3, &signed, own, file.as_bytes()).refused(status, code);
        }
        for (signed, status, code) in [
            (sign(s3, "2020-01-02T00:00:00Z", &[]), 403, "AccessDenied"),
            (sign(&reader, LATER, &[]), 403, "AccessDenied"),
            (sign(&stranger, LATER, &[]), 403, "SignatureDoesNotMatch"),
            (sign(s3, LATER, &[json!(["ends-with", "$key", "a"])]), 400, "InvalidPolicyDocument"),
            (Vec::new(), 403, "AccessDenied"),
        ] {
            post(s3, &signed, &[key], b"123").refused(status, code);
        }
    }
    assert!(s3.get("/data").ok().elements("Key").is_empty());
}

#[test]
fn a_form_that_is_cut_short_stores_nothing_and_its_headers_set_nothing() {
    let (_pool, daemon) = serve_bucket();
    put_policy(&daemon.s3, &[statement("Allow", "*", "s3:PutObject", "data/up/*")]).ok();
    let whole = body(&[("key", "up/a")], b"bytes");
    request(&daemon.s3, &whole[..whole.len() - 4])
        .send_anonymously()
        .refused(400, "MalformedPOSTRequest");
    daemon.s3.get("/data/up/a").refused(404, "NoSuchKey");
    let answer = request(&daemon.s3, &whole).header("x-amz-meta-a", "b").send_anonymously();
    let read = daemon.s3.get("/data/up/a");
    assert_eq!((answer.status, &*read.text(), read.header("x-amz-meta-a")), (204, "bytes", None));
}

#[test]
fn rules_that_list_post_decide_which_origins_may_send_a_form() {
    let (_pool, daemon) = serve_bucket();
    put_policy(&daemon.s3, &[statement("Allow", "*", "s3:PutObject", "data/*")]).ok();
    let form = body(&[("key", "a")], b"");
    let from = |origin| request(&daemon.s3, &form).header("origin", origin).send_anonymously();
    daemon.s3.put("/data?cors", CORS.as_bytes()).ok();
    from("https://other.test").ok();
    daemon.s3.put("/data?cors", CORS.replace("PUT", "POST").as_bytes()).ok();
    from("https://a.app.test").ok();
    from("https://other.test").refused(403, "AccessForbidden");
}
