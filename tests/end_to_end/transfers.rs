//! `put`, `get`, `ls` and `rm`, checked against the tests' own S3 client.

use std::fs::{self, File};

use serde_json::Value;

use crate::harness::{list_tree, random_bytes, serve_bucket};

const NOT_FOUND: i32 = 5;

#[test]
fn a_tree_with_awkward_names_makes_a_round_trip() {
    let (pool, daemon) = serve_bucket();
    // The last one takes two parts.
    let files = [("empty", 0), (" a+b &<c>%41?#\t/é\n", 1000), ("deep/er/large", (16 << 20) + 1)];
    let files = files.map(|(name, size)| (name, random_bytes(size as u64, size)));
    for (name, bytes) in &files {
        let path = pool.path().join("tree").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    pool.run(&["put", "tree", "s3://new/top"]).refused("-r stores");
    let said = pool.run(&["put", "-r", "tree", "s3://new/top", "--class", "copies"]).ok();
    assert!(said.contains("Made the bucket new") && said.contains("3 objects"), "{said}");
    assert!(daemon.s3.get("/new/top/deep/er/large").ok().body == files[2].1);

    let listing = pool.run(&["ls", "-r", "s3://new", "--json"]).ok();
    let listed = listing.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    for (object, file) in Vec::from_iter(listed).iter().zip([1, 2, 0]) {
        let (name, bytes) = &files[file];
        assert_eq!(object["key"], format!("top/{name}"));
        assert!(object["bytes"] == bytes.len() && object["class"] == "COPIES", "{object}");
    }
    assert_eq!(listing.lines().count(), 3);
    let shallow = pool.run(&["ls", "new/top/"]).ok();
    assert!(shallow.contains("top/deep/\n") && shallow.contains(r"#\t/"), "{shallow}");

    pool.run(&["get", "-r", "s3://new/top", "back"]).ok();
    for (name, bytes) in &files {
        assert!(fs::read(pool.path().join("back").join(name)).unwrap() == *bytes, "{name}");
    }

    pool.run(&["rm", "s3://new"]).refused("not empty");
    pool.run(&["rm", "-r", "s3://new/to"]).exited(NOT_FOUND, "there is no s3://new/to");
    assert!(pool.run(&["rm", "-r", "s3://new/top/deep"]).ok().contains("1 object "));
    assert!(pool.run(&["rm", "-r", "s3://new"]).ok().contains("2 objects"));
    assert_eq!(pool.run(&["ls", "--json"]).json()["bucket"], "data");
}

#[test]
fn one_object_goes_through_pipes_and_mistakes_are_named() {
    let (pool, _daemon) = serve_bucket();
    let mut put = pool.command(&["put", "-", "s3://data/a/settings"]);
    put.stdin(File::open(pool.path().join("pool.toml")).unwrap());
    crate::harness::Run::of(&mut put).ok();
    let text = fs::read_to_string(pool.path().join("pool.toml")).unwrap();
    assert_eq!(pool.run(&["get", "data/a/settings", "-"]).ok(), text);
    pool.run(&["get", "data/a/settings"]).ok();
    assert_eq!(fs::read_to_string(pool.path().join("settings")).unwrap(), text);

    pool.run(&["put", "settings", "s3://data", "--class", "GOLD"]).refused("GOLD");
    pool.run(&["put", "settings", "s3://Not_Valid"]).refused("can't name a bucket");
    pool.run(&["put", "absent", "s3://data"]).refused("cannot read absent");
    pool.run(&["get", "data/a/settings", "absent/"]).refused("there is no folder");
    pool.run(&["rm", "s3://data/a/settings"]).ok();
    for command in ["get", "ls", "rm"] {
        pool.run(&[command, "s3://data/a/settings"]).exited(NOT_FOUND, "s3://data/a/settings");
        pool.run(&[command, "s3://nowhere/key"]).exited(NOT_FOUND, "nowhere");
    }
    assert_eq!(fs::read_to_string(pool.path().join("settings")).unwrap(), text);
}

#[test]
fn a_key_cannot_choose_a_file_outside_the_folder() {
    let (pool, daemon) = serve_bucket();
    let folder = pool.path().join("out");
    fs::create_dir(&folder).unwrap();
    let absolute = format!("/data/b/{}/escaped", folder.display());
    for (path, prefix) in [("/data/a/../escaped", "data/a"), (&absolute, "data/b")] {
        daemon.s3.request(&format!("PUT {path}")).body(b"text").send().ok();
        pool.run(&["get", "-r", prefix, "out/inner"]).refused("can't be a file's name");
        assert_eq!(list_tree(&folder), []);
    }
}
