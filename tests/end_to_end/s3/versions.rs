//! Versions and locks over S3, and going back to an earlier time.

use std::time::{Duration, SystemTime};

use super::{anonymous, client, put_policy, statement};
use crate::harness::{Client, Pool, Response, serve_bucket, wait_until};

pub(super) fn set_versioning(s3: &Client, status: &str) -> Response {
    let xml =
        format!("<VersioningConfiguration><Status>{status}</Status></VersioningConfiguration>");
    s3.put("/data?versioning", xml.as_bytes())
}

pub(super) fn id(response: Response) -> String {
    response.ok().header("x-amz-version-id").unwrap().to_owned()
}

pub(super) const COMPLIANCE: &[u8] = b"<ObjectLockConfiguration><ObjectLockEnabled>Enabled\
    </ObjectLockEnabled><Rule><DefaultRetention><Mode>COMPLIANCE</Mode><Days>1</Days>\
    </DefaultRetention></Rule></ObjectLockConfiguration>";

#[test]
fn each_operation_acts_on_the_version_that_it_names() {
    let (_pool, daemon) = serve_bucket();
    let s3 = &daemon.s3;
    assert_eq!(s3.put("/data/key", b"null").ok().header("x-amz-version-id"), None);
    set_versioning(s3, "Enabled").ok();
    let old = id(s3.put("/data/key", b"old"));
    let itself = s3.request("PUT /data/key").header("x-amz-copy-source", "data/key");
    let copy = id(itself.header("x-amz-metadata-directive", "REPLACE").send());
    let marker = id(s3.request("DELETE /data/key").send());
    let absent = s3.get("/data/key");
    absent.refused(404, "NoSuchKey");
    assert_eq!(absent.header("x-amz-delete-marker"), Some("true"));
    s3.get(&format!("/data/key?versionId={marker}")).refused(405, "MethodNotAllowed");
    s3.get(&format!("/data/key?versionId={:032}", 7)).refused(404, "NoSuchVersion");
    for line in
        ["GET /data/key?versionId=7", "DELETE /data/key?versionId=", "PUT /data/key?versionId=null"]
    {
        s3.request(line).send().refused(400, "InvalidArgument");
    }
    assert_eq!(s3.get("/data?versions").elements("VersionId"), [&marker, &copy, &old, "null"]);
    let page =
        s3.get(&format!("/data?versions&max-keys=1&key-marker=key&version-id-marker={copy}"));
    assert_eq!(page.elements("NextVersionIdMarker"), [&*old]);
    assert_eq!(page.elements("IsLatest"), ["false"]);

    let tags = b"<Tagging><TagSet><Tag><Key>a</Key><Value>b</Value></Tag></TagSet></Tagging>";
    assert_eq!(id(s3.put(&format!("/data/key?tagging&versionId={old}"), tags)), old);
    let tags_of =
        |id| s3.get(&format!("/data/key?tagging&versionId={id}")).ok().elements("Key").len();
    assert_eq!([tags_of(&old), tags_of(&copy)], [1, 0]);
    let from = s3.request("PUT /data/other").header("x-amz-copy-source", "data/key?versionId=null");
    assert_eq!(from.send().ok().header("x-amz-copy-source-version-id"), Some("null"));
    assert_eq!(s3.get("/data/other").text(), "null");
    let xml =
        format!("<Delete><Object><Key>key</Key><VersionId>{marker}</VersionId></Object></Delete>");
    let deleted = s3.request("POST /data?delete").body(xml.as_bytes()).send();
    assert_eq!(deleted.elements("DeleteMarkerVersionId"), [marker]);
    assert_eq!(id(s3.get("/data/key")), copy);
}

#[test]
fn a_policy_for_current_objects_allows_nothing_on_old_versions() {
    let (pool, daemon) = serve_bucket();
    set_versioning(&daemon.s3, "Enabled").ok();
    let old = format!("/data/key?versionId={}", id(daemon.s3.put("/data/key", b"private")));
    daemon.s3.put("/data/key", b"public").ok();
    let app = client(&pool, &daemon, "app", "read", "other");
    let read = statement("Allow", "*", "s3:GetObject", "data/*");
    put_policy(&daemon.s3, &[read, statement("Allow", "app", "s3:DeleteObject", "data/*")]).ok();
    assert_eq!(anonymous(&daemon, "GET /data/key").text(), "public");
    anonymous(&daemon, &format!("GET {old}")).refused(403, "AccessDenied");
    app.request(&format!("DELETE {old}")).send().refused(403, "AccessDenied");
    app.request("DELETE /data/key").send().ok();
    put_policy(&daemon.s3, &[statement("Allow", "*", "s3:GetObjectVersion", "data/*")]).ok();
    assert_eq!(anonymous(&daemon, &format!("GET {old}")).text(), "private");
}

#[test]
fn bypassing_governance_and_lifting_a_hold_each_take_their_right() {
    let (pool, daemon) = serve_bucket();
    let [writer, admin, officer] =
        ["write", "admin", "bypass"].map(|right| client(&pool, &daemon, right, right, "data"));
    let locked = || {
        let put = writer.request("PUT /data/key").header("x-amz-object-lock-mode", "GOVERNANCE");
        let put = put.header("x-amz-object-lock-retain-until-date", "2999-01-01T00:00:00Z");
        put.header("x-amz-object-lock-legal-hold", "ON").send()
    };
    locked().refused(400, "InvalidRequest");
    admin.put("/data?object-lock", COMPLIANCE).refused(409, "InvalidBucketState");
    set_versioning(&admin, "Enabled").ok();
    admin.put("/data?object-lock", COMPLIANCE).ok();
    set_versioning(&admin, "Suspended").refused(409, "InvalidBucketState");
    let line = format!("DELETE /data/key?versionId={}", id(locked()));
    assert_eq!(writer.get("/data/key").header("x-amz-object-lock-mode"), Some("GOVERNANCE"));
    let bypass =
        |s3: &Client| s3.request(&line).header("x-amz-bypass-governance-retention", "true").send();
    bypass(&officer).refused(403, "AccessDenied");
    let off = b"<LegalHold><Status>OFF</Status></LegalHold>";
    writer.put("/data/key?legal-hold", off).refused(403, "AccessDenied");
    admin.put("/data/key?legal-hold", off).ok();
    put_policy(&admin, &[statement("Allow", "admin", "s3:*", "data/*")]).ok();
    bypass(&admin).refused(403, "AccessDenied");
    officer.request(&line).send().refused(403, "AccessDenied");
    bypass(&officer).ok();
}

#[test]
fn a_locked_bucket_goes_back_to_before_an_attack_after_losing_disks_and_the_index() {
    let pool = Pool::new(6, "[classes.STANDARD]\ncode = 'rs:4+2'");
    let daemon = pool.start();
    daemon.s3.request("PUT /data").header("x-amz-bucket-object-lock-enabled", "true").send().ok();
    daemon.s3.put("/data?object-lock", COMPLIANCE).ok();
    let app = client(&pool, &daemon, "app", "write", "data");
    let keys = ["a/changed", "a/deleted", "a/kept", "a/was gone", "a/é &<+", "ab"];
    let versions = keys.map(|key| id(app.put(&format!("/data/{key}"), key.as_bytes())));
    app.request("DELETE /data/a/was gone").send().ok();
    let time =
        humantime::format_rfc3339_seconds(SystemTime::now() + Duration::from_secs(1)).to_string();
    let then = humantime::parse_rfc3339(&time).unwrap();
    wait_until("the next second", || (SystemTime::now() >= then).then_some(()));

    for (key, id) in keys.iter().zip(&versions) {
        app.request(&format!("DELETE /data/{key}?versionId={id}"))
            .send()
            .refused(403, "AccessDenied");
    }
    for key in ["a/changed", "a/was gone", "a/é &<+", "a/ransom", "ab"] {
        app.put(&format!("/data/{key}"), b"encrypted").ok();
    }
    app.request("DELETE /data/a/deleted").send().ok();
    daemon.kill();
    pool.lose_disks(&[0, 3]);
    std::fs::remove_dir_all(pool.state_dir().join("index")).unwrap();
    // With two of its six disks gone, the pool takes writes again once they are replaced.
    [0, 3].iter().for_each(|&disk| std::fs::create_dir(pool.disk(disk)).unwrap());
    let daemon = pool.start();
    for disk in ["d0", "d3"] {
        pool.run(&["disk", "add", disk]).ok();
    }

    let restore =
        |more: &[&str]| pool.run(&[&["restore", "s3://data/a", "--to", &time], more].concat()).ok();
    let listed = || pool.run(&["ls", "-r", "--versions", "--json", "s3://data"]).ok();
    let before = listed();
    assert_eq!(
        (before.lines().count(), before.matches(r#""delete_marker":true"#).count()),
        (13, 2)
    );
    assert!(restore(&["--dry-run"]).contains("would restore 3 objects and delete 2 objects"));
    assert_eq!(listed(), before);
    assert!(restore(&[]).contains("restored 3 objects and deleted 2 objects"));
    assert!(restore(&[]).contains("restored 0 objects and deleted 0 objects"));
    for key in ["a/changed", "a/deleted", "a/kept", "a/é &<+"] {
        assert_eq!(daemon.s3.get(&format!("/data/{key}")).text(), key);
    }
    assert_eq!(daemon.s3.get("/data?prefix=a/").elements("Key").len(), 4);
    assert_eq!(daemon.s3.get("/data/ab").text(), "encrypted");
}
