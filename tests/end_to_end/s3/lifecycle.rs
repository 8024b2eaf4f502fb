//! Lifecycle rules: what is refused, what a dry run shows, and what is then done.

use super::versions::{id, set_versioning};
use crate::harness::{Client, Pool, Response, serve_bucket, wait_until};

fn put_rules(s3: &Client, status: &str, rules: &[&str]) -> Response {
    let rule =
        |(number, rule)| format!("<Rule><ID>{number}</ID><Status>{status}</Status>{rule}</Rule>");
    let rules: String = rules.iter().enumerate().map(rule).collect();
    s3.put(
        "/data?lifecycle",
        format!("<LifecycleConfiguration>{rules}</LifecycleConfiguration>").as_bytes(),
    )
}

#[test]
fn a_rule_that_is_not_wholly_understood_is_refused() {
    let (_pool, daemon) = serve_bucket();
    let day = "<Expiration><Days>1</Days></Expiration>";
    for (rule, code) in [
        (day.to_owned(), "MalformedXML"),
        (format!("<Filter><Suffix>.tmp</Suffix></Filter>{day}"), "MalformedXML"),
        (format!("<Filter><And/><Prefix>a</Prefix></Filter>{day}"), "MalformedXML"),
        (format!("<Filter/><Prefix>a</Prefix>{day}"), "MalformedXML"),
        ("<Filter/>".into(), "InvalidRequest"),
        (format!("<Filter/>{}", day.replace('1', "0")), "InvalidArgument"),
        (
            "<Filter/><Expiration><Date>2020-01-01T12:00:00Z</Date></Expiration>".into(),
            "InvalidArgument",
        ),
        (
            "<Filter/><Transition><Days>1</Days><StorageClass>GLACIER</StorageClass></Transition>"
                .into(),
            "InvalidStorageClass",
        ),
    ] {
        put_rules(&daemon.s3, "Enabled", &[&rule]).refused(400, code);
    }
    daemon.s3.get("/data?lifecycle").refused(404, "NoSuchLifecycleConfiguration");

    // With a day of 24 hours, only a pass that starts at once can do this.
    daemon.s3.put("/data/key", b"").ok();
    put_rules(
        &daemon.s3,
        "Enabled",
        &["<Filter/><Expiration><Date>2020-01-01T00:00:00Z</Date></Expiration>"],
    )
    .ok();
    wait_until("the expiry", || (daemon.s3.get("/data/key").status == 404).then_some(()));
}

#[test]
fn rules_do_what_their_dry_run_shows_and_leave_the_rest() {
    let classes = "[classes.STANDARD]\ncode = 'rs:2+1'\n[classes.COPIES]\ncode = 'mirror:3'";
    let pool = Pool::new(3, &format!("{classes}\n[s3]\nlifecycle_day = '200ms'"));
    let daemon = pool.start();
    let s3 = &daemon.s3;
    s3.request("PUT /data").header("x-amz-bucket-object-lock-enabled", "true").send().ok();
    set_versioning(s3, "Enabled").ok();
    let put = |key: &str, length| id(s3.put(&format!("/data/{key}"), &vec![0; length]));
    let held =
        id(s3.request("PUT /data/old/a").header("x-amz-object-lock-legal-hold", "ON").send());
    let [_, newer, current] = [1, 2, 3].map(|length| put("old/a", length));
    put("gone/a", 4);
    s3.request("DELETE /data/gone/a").send().ok();
    let [large, small, untagged] =
        [("large", "a=b", 100), ("small", "a=b", 10), ("untagged", "a=c", 100)].map(
            |(key, tags, length)| {
                let put = s3.request(&format!("PUT /data/tmp/{key}")).header("x-amz-tagging", tags);
                id(put.body(&vec![0; length]).send())
            },
        );
    let cold = put("cold/a", 5);
    for key in ["tmp/upload", "upload"] {
        s3.request(&format!("POST /data/{key}?uploads")).send().ok();
    }
    let rules = [
        "<Filter><Prefix>old/</Prefix></Filter><NoncurrentVersionExpiration><NoncurrentDays>1\
         </NoncurrentDays><NewerNoncurrentVersions>1</NewerNoncurrentVersions></NoncurrentVersionExpiration>",
        "<Prefix>gone/</Prefix><Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker>\
         </Expiration><NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays></NoncurrentVersionExpiration>",
        "<Filter><And><Prefix>tmp/</Prefix><Tag><Key>a</Key><Value>b</Value></Tag><ObjectSizeGreaterThan>10\
         </ObjectSizeGreaterThan></And></Filter><Expiration><Days>1</Days></Expiration>",
        "<Prefix>cold/</Prefix><Transition><Days>1</Days><StorageClass>copies</StorageClass></Transition>",
        "<Prefix>tmp/</Prefix><AbortIncompleteMultipartUpload><DaysAfterInitiation>1</DaysAfterInitiation>\
         </AbortIncompleteMultipartUpload>",
    ];
    put_rules(s3, "Disabled", &rules).ok();
    let stored = s3.get("/data?lifecycle").ok().text();
    s3.put("/data?lifecycle", stored.as_bytes()).ok();
    assert_eq!(s3.get("/data?lifecycle").text(), stored);
    let steps = |days| {
        let outcome =
            pool.run(&["lifecycle", "dry-run", "data", "--in-days", days, "--json"]).json();
        let step =
            |it: &serde_json::Value| format!("{} {} {}", it["action"], it["key"], it["bytes"]);
        Vec::from_iter(
            outcome["steps"].as_array().unwrap().iter().map(|it| step(it).replace('"', "")),
        )
    };
    let expected = [
        "move to COPIES cold/a 5",
        "delete gone/a 4",
        "remove marker gone/a 0",
        "delete old/a 1",
        "add marker tmp/large 100",
        "abort upload tmp/upload 0",
    ];
    assert_eq!(steps("1000"), expected);
    assert_eq!(s3.get("/data?versions").elements("VersionId").len(), 10);

    put_rules(s3, "Enabled", &rules).ok();
    wait_until("the rules to be applied", || steps("1000").is_empty().then_some(()));
    let marker = s3.get("/data/tmp/large").header("x-amz-version-id").unwrap().to_owned();
    let left = [cold, current, newer, held, marker, large, small, untagged];
    assert_eq!(s3.get("/data?versions").elements("VersionId"), left);
    assert_eq!(s3.get("/data/cold/a").header("x-amz-storage-class"), Some("COPIES"));
    assert_eq!(s3.get("/data?uploads").elements("Key"), ["upload"]);
}

#[test]
fn version_is_judged_once_though_a_page_ends_on_a_null_version_that_then_moves() {
    let (_pool, daemon) = serve_bucket();
    let s3 = &daemon.s3;
    // With these, the first page of 250 ends on the null version of `k`.
    for key in (0..248).map(|number| format!("a{number}")).chain(["k".into(), "z".into()]) {
        s3.put(&format!("/data/{key}"), b"").ok();
    }
    set_versioning(s3, "Enabled").ok();
    let precious = id(s3.put("/data/k", b"precious"));
    set_versioning(s3, "Suspended").ok();
    let expiry = "<Filter/><Expiration><Date>2020-01-01T00:00:00Z</Date></Expiration>";
    let old = "<Filter/><NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays>\
               </NoncurrentVersionExpiration>";
    put_rules(s3, "Enabled", &[expiry, old]).ok();
    wait_until("the pass", || (s3.get("/data/z").status == 404).then_some(()));
    assert_eq!(s3.get(&format!("/data/k?versionId={precious}")).ok().body, b"precious");
}
