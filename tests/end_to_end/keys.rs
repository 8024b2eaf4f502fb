//! Named access keys and their rights.

use std::fs;

use crate::harness::{Client, Daemon, Key, Pool, Run, serve_bucket};

fn add(pool: &Pool, name: &str, rights: &[&str]) -> Key {
    let made = pool.run(&[&["key", "add", name, "--json"], rights].concat()).json();
    let field = |name: &str| made[name].as_str().unwrap().to_owned();
    Key { access: field("access_key"), secret: field("secret_key") }
}

fn client(daemon: &Daemon, key: &Key) -> Client {
    Client { key: key.clone(), ..daemon.s3.clone() }
}

#[test]
fn each_right_allows_its_operations_on_its_buckets_only() {
    let (pool, daemon) = serve_bucket();
    daemon.s3.request("PUT /other").send().ok();
    daemon.s3.put("/other/key", b"private").ok();
    daemon.s3.put("/data/key", b"shared").ok();
    let reads = ["GET /data", "GET /data?versions", "GET /data/key", "GET /data/key?tagging"];
    let writes = [
        "PUT /data/new",
        "PUT /data/new?acl",
        "DELETE /data/new?tagging",
        "DELETE /data/new",
        "POST /data/new?uploads",
        "PUT /data",
    ];
    let administration = ["PUT /later", "DELETE /later?tagging", "DELETE /later"];
    for (level, right) in ["read", "write", "admin"].into_iter().enumerate() {
        let s3 = client(&daemon, &add(&pool, right, &[&format!("--{right}"), "data,later"]));
        for (needed, lines) in [&reads[..], &writes, &administration].into_iter().enumerate() {
            for line in lines {
                let answer = s3.request(line).send();
                if needed <= level {
                    answer.ok();
                } else {
                    answer.refused(403, "AccessDenied");
                }
                let elsewhere = line.replace("/data", "/other").replace("/later", "/other");
                s3.request(&elsewhere).send().refused(403, "AccessDenied");
            }
        }
        assert_eq!(s3.get("/").elements("Name"), ["data"]);
        assert_eq!(daemon.admin("GET /api/v1/keys", Some(&s3.key)).status, 403);
    }
}

#[test]
fn a_copy_needs_the_right_to_read_its_source() {
    let (pool, daemon) = serve_bucket();
    daemon.s3.request("PUT /other").send().ok();
    daemon.s3.put("/other/key", b"private").ok();
    let s3 = client(&daemon, &add(&pool, "copier", &["--write", "data"]));
    let id = &s3.request("POST /data/key?uploads").send().ok().elements("UploadId")[0];
    let copy = |line: &str| s3.request(line).header("x-amz-copy-source", "other/key").send();
    let lines = ["PUT /data/key".into(), format!("PUT /data/key?uploadId={id}&partNumber=1")];
    for line in &lines {
        copy(line).refused(403, "AccessDenied");
    }
    pool.run(&["key", "set", "copier", "--write", "data", "--read", "*"]).ok();
    for line in &lines {
        copy(line).ok();
    }
    assert_eq!(s3.get("/data/key").text(), "private");
}

#[test]
fn keys_and_revocations_outlive_the_index_and_no_secret_is_shown_again() {
    let (pool, daemon) = serve_bucket();
    let [kept, revoked] = ["kept", "revoked"].map(|name| add(&pool, name, &["--admin", "*"]));
    client(&daemon, &revoked).get("/data").ok();
    pool.run(&["key", "remove", "revoked"]).ok();
    client(&daemon, &revoked).get("/data").refused(403, "InvalidAccessKeyId");
    let mut shown = daemon.log();
    daemon.kill();
    fs::remove_dir_all(pool.state_dir().join("index")).unwrap();

    let daemon = pool.start();
    client(&daemon, &kept).get("/data").ok();
    client(&daemon, &revoked).get("/data").refused(403, "InvalidAccessKeyId");
    let mistyped = Key { secret: revoked.secret.clone(), ..kept.clone() };
    for key in [&revoked, &mistyped] {
        assert_eq!(daemon.admin("GET /api/v1/status", Some(key)).status, 401);
    }
    let mut list = pool.command(&["key", "list"]);
    list.env("STRIPEWISE_ACCESS_KEY", &kept.access).env("STRIPEWISE_SECRET_KEY", &kept.secret);
    let listed = Run::of(&mut list).ok();
    assert!(listed.contains(&format!("kept  {}  admin *", kept.access)), "{listed}");
    shown.extend([listed, daemon.log(), daemon.metrics().0, daemon.status().to_string()]);
    shown += &daemon.admin("GET /api/v1/keys", Some(&kept)).ok().text();
    assert!(!shown.contains(&kept.secret) && !shown.contains(&revoked.secret));
}

#[test]
fn a_mistaken_key_command_changes_nothing() {
    let (pool, daemon) = serve_bucket();
    let key = add(&pool, "one", &["--read", "data"]);
    pool.run(&["key", "add", "one", "--admin", "*"]).refused("already");
    pool.run(&["key", "add", "a]\n[b", "--read", "data"]).refused("letters");
    pool.run(&["key", "set", "one", "--write", "data*"]).refused("neither a bucket's name");
    pool.run(&["key", "set", "two", "--write", "data"]).refused("no key named");
    pool.run(&["key", "remove", "two"]).refused("no key named");
    assert_eq!(
        pool.run(&["key", "list", "--json"]).json(),
        serde_json::json!([{ "name": "one", "access_key": key.access, "rights": { "data": "read" } }])
    );
    client(&daemon, &key).get("/data").ok();
}
