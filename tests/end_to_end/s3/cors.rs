//! Pages of other origins.

use super::{CORS, anonymous};
use crate::harness::{exchange, serve_bucket};

const ALLOWED: &str = "access-control-allow-origin";

#[test]
fn only_what_a_rule_allows_passes_a_preflight() {
    let (_pool, daemon) = serve_bucket();
    let preflight = |origin, method, headers| {
        let request =
            daemon.s3.request("OPTIONS /data/key?X-Amz-Signature=0").header("origin", origin);
        let request = request.header("access-control-request-method", method);
        request.header("access-control-request-headers", headers).send_anonymously()
    };
    preflight("https://a.app.test", "PUT", "").refused(403, "AccessForbidden");
    daemon.s3.put("/data?cors", CORS.as_bytes()).ok();
    let granted = preflight("https://a.app.test", "PUT", "x-amz-acl, X-Amz-Meta-A").ok();
    for (name, value) in [
        (ALLOWED, "https://a.app.test"),
        ("access-control-allow-methods", "PUT, GET"),
        ("access-control-allow-headers", "x-amz-acl, x-amz-meta-a"),
        ("access-control-max-age", "60"),
    ] {
        assert_eq!(granted.header(name), Some(value));
    }
    for refused in [
        preflight("https://a.app.test.other", "PUT", ""),
        preflight("http://a.app.test", "PUT", ""),
        preflight("https://a.app.test", "DELETE", ""),
        preflight("https://a.app.test", "PUT", "x-amz-acl,range"),
    ] {
        assert_eq!((refused.status, refused.header(ALLOWED)), (403, None));
    }
    anonymous(&daemon, "OPTIONS /data/key").refused(400, "BadRequest");
}

#[test]
fn an_allowed_origin_can_read_answers_and_errors_but_gains_no_access() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.put("/data?cors", CORS.as_bytes()).ok();
    let put = |origin| daemon.s3.request("PUT /data/key").header("origin", origin);
    let stored = put("https://a.app.test").send().ok();
    assert_eq!(stored.header("access-control-expose-headers"), Some("ETag"));
    let denied = put("https://a.app.test").send_anonymously();
    assert_eq!((denied.status, denied.header(ALLOWED)), (403, Some("https://a.app.test")));
    let other = put("https://other.test").send().ok();
    assert!(other.header(ALLOWED).is_none() && other.header("vary").unwrap().contains("Origin"));
}

#[test]
fn bad_rules_leave_the_old_ones() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.put("/data?cors", CORS.as_bytes()).ok();
    let stored = daemon.s3.get("/data?cors").ok().body;
    let rule =
        "<CORSRule><AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule>";
    for (old, new, code) in [
        (">PUT<", ">PATCH<", "InvalidRequest"),
        ("https://*", "*://*", "InvalidRequest"),
        (">60<", ">-1<", "MalformedXML"),
        ("ExposeHeader>", "ExposeHeaders>", "MalformedXML"),
        ("<CORSRule>", &format!("{}<CORSRule>", rule.repeat(100)), "MalformedXML"),
        ("ETag", &"a".repeat(64 << 10), "EntityTooLarge"),
    ] {
        daemon.s3.put("/data?cors", CORS.replace(old, new).as_bytes()).refused(400, code);
    }
    assert_eq!(daemon.s3.get("/data?cors").body, stored);
    daemon.s3.put("/data?cors", &stored).ok();
}

#[test]
fn a_stored_page_cannot_use_the_admin_listener() {
    let (_pool, daemon) = serve_bucket();
    for (kind, is_sandboxed) in [
        ("text/html", true),
        ("image/svg+xml", true),
        ("image/png, text/html", true),
        ("unknown/unknown;a=/octet-stream", true),
        ("image/", true),
        ("video/mp4", false),
    ] {
        daemon.s3.request("PUT /data/key").header("content-type", kind).send().ok();
        let read = daemon.s3.get("/data/key");
        let policy = read.header("content-security-policy").unwrap_or_default();
        assert_eq!(
            policy.starts_with("sandbox") && !policy.contains("same-origin"),
            is_sandboxed,
            "{kind}"
        );
    }
    for (line, headers, status) in [
        ("GET /page/data", "sec-fetch-site: same-site\r\nsec-fetch-mode: no-cors", 403),
        ("POST /api/v1/scrub", "origin: http://127.0.0.1:9000", 403),
        ("GET /", "sec-fetch-site: cross-site\r\nsec-fetch-mode: navigate", 200),
        ("GET /page/data", "sec-fetch-site: same-origin", 200),
    ] {
        let head = format!("{line} HTTP/1.1\r\nhost: 127.0.0.1:9001\r\n{headers}\r\n\r\n");
        let answer = exchange(daemon.admin_address, head.as_bytes(), b"").unwrap();
        assert_eq!((answer.status, answer.header(ALLOWED)), (status, None), "{head}");
    }
}
