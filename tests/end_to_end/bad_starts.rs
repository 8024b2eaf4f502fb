//! A start that can't succeed says why in one line, and writes nothing.

use std::fs;
use std::net::TcpListener;
use std::process::Command;

use crate::harness::{Pool, Run, list_tree, serve_bucket, stripewise};

#[track_caller]
fn assert_refused(pool: &Pool, command: &mut Command, words: &str) {
    let before = list_tree(pool.path());
    Run::of(command).refused(words);
    assert_eq!(list_tree(pool.path()), before);
}

#[test]
fn a_wrong_configuration_is_refused() {
    for (settings, words) in [
        (
            "[classes.STANDARD]\ncode = 'raid:5'",
            "line 5: classes.STANDARD.code can't be \"raid:5\"",
        ),
        ("[classes.STANDARD]\ncode = 'rs:4+0'", "rs:4+0"),
        ("[classes.STANDARD]\ncode = 'rs:10+4'", "rs:10+4"),
        ("[classes.STANDARD]\ncode = 'rs:2+1'\nmin_tolerance = 2", "rs:2+1"),
        ("[repair]\ngrase = '1m'", "line 5: repair.grase is not a key: the nearest is grace"),
        ("[repair", "line 4 is not valid TOML"),
        ("[cluster]\nhost = 'a'", "cluster needs a catalog"),
        (
            "[cluster]\nhost = 'a'\ncatalog = 'x'\nlisten = '127.0.0.1:0'",
            "STRIPEWISE_CLUSTER_SECRET is not set",
        ),
        ("state_dir = 'pool.toml/state'", "pool.toml/state"),
    ] {
        let pool = Pool::new(3, settings);
        assert_refused(&pool, &mut pool.command(&["serve"]), words);
    }
}

#[test]
fn a_missing_configuration_is_refused() {
    let pool = Pool::new(0, "");
    assert_refused(
        &pool,
        stripewise(pool.path()).args(["serve", "--config", "no\nfile"]),
        r"cannot read no\nfile",
    );
    assert_refused(&pool, &mut pool.command(&["serve"]), "disks is empty");
}

#[test]
fn a_disk_that_is_absent_or_holds_other_files_is_refused() {
    let pool = Pool::new(4, "");
    fs::write(pool.disk(2).join("holiday.jpg"), "").unwrap();
    assert_refused(&pool, &mut pool.command(&["serve"]), "d2");
    pool.lose_disk(2);
    assert_refused(&pool, &mut pool.command(&["serve"]), "d2");
}

#[test]
fn a_port_in_use_is_refused_with_or_without_a_configuration() {
    let holder = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = holder.local_addr().unwrap().to_string();
    let pool = Pool::new(4, "");
    for [s3, admin] in [[&taken, "127.0.0.1:0"], ["127.0.0.1:0", &taken]] {
        let arguments = ["serve", "--listen", s3, "--admin-listen", admin];
        let words = format!("{taken}: the port is in use");
        assert_refused(&pool, &mut pool.command(&arguments), &words);
        assert_refused(&pool, stripewise(pool.path()).args(arguments), &words);
    }
}

#[test]
fn half_a_key_is_refused() {
    let pool = Pool::new(4, "");
    assert_refused(
        &pool,
        pool.command(&["serve"]).env("STRIPEWISE_ACCESS_KEY", "name"),
        "set both",
    );
}

#[test]
fn a_second_daemon_is_refused_and_the_first_can_still_be_found() {
    let (pool, _daemon) = serve_bucket();
    pool.run(&["serve"]).refused("d0");
    pool.run(&["status"]).ok();
}
