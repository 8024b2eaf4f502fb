//! From empty directories to a served pool.

use std::fs;
use std::path::Path;

use crate::harness::{Daemon, FREE_PORTS, Objects, Pool, Run, list_tree, stripewise};

fn run(folder: &Path, arguments: &[&str]) -> Run {
    Run::of(stripewise(folder).args(arguments))
}

#[test]
fn init_writes_a_configuration_that_serves_and_finds_the_pool_again() {
    let scratch = tempfile::tempdir().unwrap();
    let (folder, disks) = (scratch.path(), ["a", "b c", "d\"é", "e"]);
    disks.iter().for_each(|disk| fs::create_dir(folder.join(disk)).unwrap());
    let init = |more: &[&str]| run(folder, &[&["init"], &disks[..], more].concat());

    let untouched = list_tree(folder);
    let proposal = init(&["--dry-run", "--json"]).json();
    assert_eq!(list_tree(folder), untouched);
    let chosen = &proposal["codes"][0];
    assert!(chosen["code"] == "rs:2+2" && chosen["promised_tolerance"] == 2, "{proposal}");
    assert!(proposal["warnings"][0].as_str().unwrap().contains("would fail together"));

    assert!(init(&["--code", "RS:3+1"]).ok().contains("Next: stripewise serve"));
    init(&[]).refused("exists already");
    let serve = || Daemon::start(stripewise(folder).arg("serve").args(FREE_PORTS));
    let daemon = serve();
    assert_eq!(run(folder, &["status", "--json"]).json()["classes"][0]["code"], "rs:3+1");
    let objects = Objects::put(&daemon, "STANDARD", &[100_000]);
    daemon.stop();

    // The system drive is lost.
    fs::remove_file(folder.join("stripewise.toml")).unwrap();
    fs::remove_dir_all(folder.join("stripewise.toml.state")).unwrap();
    init(&["--code", "rs:2+2"]).refused("hold a pool already");
    assert!(init(&[]).ok().contains("hold a pool already"));
    let daemon = serve();
    objects.verify(&daemon);
    assert_eq!(daemon.status()["classes"][0]["code"], "rs:3+1");
}

#[test]
fn init_refuses_what_serve_would_and_writes_nothing() {
    let pool = Pool::new(4, "");
    fs::write(pool.disk(3).join("holiday.jpg"), "").unwrap();
    std::os::unix::fs::symlink("d0", pool.path().join("link")).unwrap();
    let before = list_tree(pool.path());
    for (arguments, words) in [
        ("d0", "at least 2 disks"),
        ("d0 d9", "d9 does not exist"),
        ("d0 pool.toml", "pool.toml as a disk"),
        ("d0 d3", "d3 holds holiday.jpg"),
        ("d0 link", "are the same directory"),
        ("d0 d1 --config d1/pool.toml", "would be on the disk"),
        ("d0 d1 d2 --code rs:10+4", "would not survive the loss of one of 3 disks"),
    ] {
        Run::of(stripewise(pool.path()).arg("init").args(arguments.split(' '))).refused(words);
        assert_eq!(list_tree(pool.path()), before);
    }
}

#[test]
fn a_class_takes_its_matrix_from_a_file_beside_the_configuration() {
    let pool = Pool::new(16, "[classes.STANDARD]\ncode = 'ALIST:codes/My Code.alist'");
    let matrix = pool.path().join("codes/My Code.alist");
    pool.run(&["serve"]).refused("My Code.alist");
    fs::create_dir(pool.path().join("codes")).unwrap();
    fs::write(&matrix, include_str!("../../config/binary-lrc.alist").replace('\n', "\r\n"))
        .unwrap();

    // The path is relative to the configuration, and not to the working directory.
    let elsewhere = pool.path().join("codes");
    let daemon = Daemon::start(stripewise(&elsewhere).args(["serve", "--config", "../pool.toml"]));
    let objects = Objects::put(&daemon, "STANDARD", &[10, 1 << 20]);
    let (code, victim) = (daemon.status()["classes"][0]["code"].clone(), daemon.fullest_disks()[0]);
    assert!(code.as_str().unwrap().starts_with("alist:"), "{code}");
    daemon.stop();

    // The pool keeps the matrix itself.
    fs::remove_file(matrix).unwrap();
    pool.configure("[repair]\ngrace = '0s'");
    pool.lose_disk(victim);
    let daemon = pool.start();
    objects.verify(&daemon);
    assert!(daemon.wait_for_repair(1).repair_bytes().1 > 0.0);
    assert_eq!(daemon.status()["classes"][0]["code"], code);
}
