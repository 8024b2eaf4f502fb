//! Bucket policies.

use serde_json::{Value, json};

use super::{anonymous, client, put_policy, statement};
use crate::harness::serve_bucket;

fn when(mut statement: Value, condition: Value) -> Value {
    statement["Condition"] = condition;
    statement
}

#[test]
fn a_named_key_gets_its_prefix_and_no_more() {
    let (pool, daemon) = serve_bucket();
    let [app, other] =
        ["app", "other"].map(|name| client(&pool, &daemon, name, "read", "elsewhere"));
    daemon.s3.put("/data/secret", b"").ok();
    let arn = "arn:aws:iam:::user/app";
    let own_prefix = json!({ "StringLike": { "s3:prefix": "${aws:username}/*" } });
    let statements = [
        statement("Allow", arn, "s3:*", "data/${aws:username}/*"),
        when(statement("Allow", &app.key.access, "s3:ListBucket", "data"), own_prefix),
    ];
    put_policy(&daemon.s3, &statements).ok();
    app.put("/data/app/a", b"a").ok();
    assert_eq!(app.get("/data?prefix=app/").ok().elements("Key"), ["app/a"]);
    app.get("/data/app/absent").refused(404, "NoSuchKey");
    for line in
        ["GET /data", "GET /data/secret", "GET /data/absent", "PUT /data/apps", "PUT /data?policy"]
    {
        app.request(line).send().refused(403, "AccessDenied");
    }
    other.put("/data/other/a", b"").refused(403, "AccessDenied");
    let copy = |source| app.request("PUT /data/app/b").header("x-amz-copy-source", source).send();
    copy("data/secret").refused(403, "AccessDenied");
    copy("data/app/a").ok();

    let xml =
        b"<Delete><Object><Key>secret</Key></Object><Object><Key>app/a</Key></Object></Delete>";
    assert_eq!(
        app.request("POST /data?delete").body(xml).send().ok().elements("Code"),
        ["AccessDenied"]
    );
    assert_eq!(daemon.s3.get("/data").elements("Key"), ["app/b", "secret"]);
}

#[test]
fn no_route_or_spelling_gets_round_a_denial() {
    let (_pool, daemon) = serve_bucket();
    let s3 = &daemon.s3;
    s3.put("/data/kept/a b", b"a").ok();
    let in_class = json!({ "StringEquals": { "s3:x-amz-storage-class": "COPIES" } });
    let statements = [
        statement("Deny", "*", "s3:DeleteObject", "data/kept/*"),
        statement("Deny", "*", "s3:GetObject", "data/kept/a b"),
        when(statement("Deny", "*", "s3:PutObject", "data/*"), in_class),
    ];
    put_policy(s3, &statements).ok();
    for request in [
        s3.request("DELETE /data/kept/a b"),
        s3.request("DELETE /data/kept/a b?versionId=null"),
        s3.request("GET /data/kept/a b?versionId=null"),
        s3.request("PUT /data/copy").header("x-amz-copy-source", "data/kept/a+b"),
        s3.request("PUT /data/copy")
            .header("x-amz-copy-source", "/data/%6bept/a%20b?versionId=null"),
        s3.request("PUT /data/new").header("x-amz-storage-class", "copies"),
    ] {
        request.send().refused(403, "AccessDenied");
    }
    let xml = b"<Delete><Object><Key>k<![CDATA[ept]]>/a b</Key></Object></Delete>";
    assert_eq!(s3.request("POST /data?delete").body(xml).send().elements("Code"), ["AccessDenied"]);
    assert_eq!(s3.get("/data").elements("Key"), ["kept/a b"]);
}

#[test]
fn conditions_see_the_connection_the_request_and_the_object() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.request("PUT /data/key").header("x-amz-tagging", "shown=yes").send().ok();
    for (condition, status) in [
        (json!({ "IpAddress": { "aws:SourceIp": "127.0.0.0/8" } }), 200),
        (json!({ "IpAddress": { "aws:SourceIp": "10.0.0.0/8" } }), 403),
        (json!({ "Bool": { "aws:SecureTransport": true } }), 403),
        (json!({ "Bool": { "aws:SecureTransport": "false" } }), 200),
        (json!({ "StringLike": { "aws:Referer": ["a", "https://app.test/*"] } }), 200),
        (json!({ "DateLessThan": { "aws:CurrentTime": "2020-01-01T00:00:00Z" } }), 403),
        (json!({ "StringEquals": { "s3:ExistingObjectTag/shown": "yes" } }), 200),
        (
            json!({ "StringEquals": { "s3:ExistingObjectTag/shown": "yes", "aws:UserAgent": "a" } }),
            403,
        ),
    ] {
        put_policy(
            &daemon.s3,
            &[when(statement("Allow", "*", "s3:GetObject", "data/*"), condition.clone())],
        )
        .ok();
        let get = daemon.s3.request("GET /data/key").header("referer", "https://app.test/page");
        assert_eq!(
            get.header("x-forwarded-for", "10.0.0.1").send_anonymously().status,
            status,
            "{condition}"
        );
    }
}

#[test]
fn a_refused_policy_leaves_the_old_one() {
    let (_pool, daemon) = serve_bucket();
    let closed = statement("Allow", "*", "s3:GetObject", "data/open/*");
    put_policy(&daemon.s3, std::slice::from_ref(&closed)).ok();
    let stored = daemon.s3.get("/data?policy").ok().text();
    let open = statement("Allow", "*", "s3:ListBucket", "data");
    for bad in [
        statement("Deny", "arn:aws:iam:::user/nobody", "s3:*", "data/*"),
        statement("Deny", "*", "s3:*", "other/*"),
        statement("Deny", "*", "s3:*", &format!("data/{}", "a".repeat(20 << 10))),
        when(closed, json!({ "StringEquals": { "aws:SourceVpce": "a" } })),
    ] {
        put_policy(&daemon.s3, &[open.clone(), bad]).refused(400, "MalformedPolicy");
    }
    assert_eq!(daemon.s3.get("/data?policy").text(), stored);
    anonymous(&daemon, "GET /data").refused(403, "AccessDenied");
}

#[test]
fn a_policy_can_forbid_overwriting_and_changing_tags() {
    let (_pool, daemon) = serve_bucket();
    let s3 = &daemon.s3;
    s3.request("PUT /data/key").header("x-amz-tagging", "a=b").send().ok();
    let copy = |line| s3.request(line).header("x-amz-copy-source", "data/key");
    put_policy(s3, &[statement("Deny", "*", "s3:PutObjectTagging", "data/*")]).ok();
    copy("PUT /data/copy").send().refused(403, "AccessDenied");
    copy("PUT /data/key")
        .header("x-amz-tagging-directive", "REPLACE")
        .send()
        .refused(403, "AccessDenied");
    copy("PUT /data/key").header("x-amz-metadata-directive", "REPLACE").send().ok();

    let blind = json!({ "Null": { "s3:if-none-match": true }, "Bool": { "s3:ObjectCreationOperation": true } });
    put_policy(s3, &[when(statement("Deny", "*", "s3:PutObject", "data/*"), blind)]).ok();
    let put = |tags| s3.request("PUT /data/key").header("if-none-match", tags).send().status;
    assert_eq!(["", "\"other\"", "*"].map(put), [403, 403, 412]);
    s3.request("POST /data/new?uploads").send().ok();
}

#[test]
fn an_action_that_is_left_out_is_left_out_under_each_of_its_names() {
    let (_pool, daemon) = serve_bucket();
    let mut idle = statement("Deny", "*", "", "data");
    idle["Action"] = json!(["s3:DeleteObject", "s3:DeleteBucket"]);
    put_policy(&daemon.s3, &[idle]).refused(400, "MalformedPolicy");
    let all_but = json!({ "Effect": "Allow", "Principal": "*", "NotAction": "s3:DeleteObject", "Resource": "*" });
    put_policy(&daemon.s3, &[all_but]).ok();
    anonymous(&daemon, "PUT /data/key").ok();
    anonymous(&daemon, "DELETE /data/key?versionId=null").refused(403, "AccessDenied");
}
