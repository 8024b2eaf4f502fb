//! What decides protection comes back from the disks after the system drive is lost.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Daemon, FREE_PORTS, Pool};

const SETTINGS: &str = "
    [classes.STANDARD]
    code = 'rs:2+2'
    target = 1e-6
    colder = [{ code = 'rs:4+2', after = '30d' }]
    [classes.SAFE]
    code = 'mirror:4'
    [buckets.vault]
    class = 'safe'";

/// Gives each disk these further keys, in which `N` is the number of its shelf.
fn configure(pool: &Pool, keys: &str, settings: &str) {
    let disk = |disk: usize| {
        format!("{{ path = 'd{disk}', {} }}", keys.replace('N', &(disk / 2).to_string()))
    };
    let disks = Vec::from_iter((0..6).map(disk)).join(", ");
    fs::write(pool.path().join("pool.toml"), format!("disks = [{disks}]\n{settings}")).unwrap();
}

fn start(pool: &Pool) -> Daemon {
    Daemon::start(pool.command(&["serve"]).args(FREE_PORTS))
}

/// The disks' domains and capacities, the classes, and the class that a new object gets.
fn protection(pool: &Pool, daemon: &Daemon) -> [Value; 3] {
    let disks = daemon.status()["disks"].as_array().unwrap().clone();
    let disks =
        disks.iter().map(|disk| json!([disk["domain"], disk["capacity_bytes"] == 50_000_000]));
    let mut classes = pool.run(&["class", "list", "--json"]).json();
    for class in classes.as_array_mut().unwrap() {
        class.as_object_mut().unwrap().remove("configured");
    }
    daemon.s3.request("PUT /vault").send().ok();
    daemon.s3.put("/vault/new", b"").ok();
    [disks.collect(), classes, pool.run(&["ls", "vault", "--json"]).json()["class"].clone()]
}

#[test]
fn settings_outlive_the_system_drive_and_go_only_when_the_file_says_so() {
    let pool = Pool::new(6, "");
    configure(&pool, "domain = 'shelf N', capacity = '50MB'", SETTINGS);
    let daemon = start(&pool);
    let before = protection(&pool, &daemon);
    assert_eq!((&before[0][5], &before[2]), (&json!(["shelf 2", true]), &json!("SAFE")));
    assert_eq!(before[1][1]["colder"], json!([{ "code": "rs:4+2", "after_seconds": 2_592_000.0 }]));
    daemon.kill();

    let by_init = || {
        fs::remove_file(pool.path().join("pool.toml")).unwrap();
        pool.run(&["init", "d3", "d1", "d5", "d0", "d2", "d4"]).ok();
    };
    let only_disks = || pool.configure("");
    let only_codes = || pool.configure("[classes.STANDARD]\ncode = 'rs:2+2'");
    for write_file in [&by_init as &dyn Fn(), &only_disks, &only_codes] {
        fs::remove_dir_all(pool.state_dir()).unwrap();
        write_file();
        let daemon = start(&pool);
        assert_eq!(protection(&pool, &daemon), before);
        assert!(daemon.greeting.contains("classes.STANDARD.target"), "{}", daemon.greeting);
        assert_eq!(daemon.status()["classes"][1]["target"]["loss_probability_1y"], 1e-6);
        daemon.stop();
    }

    let dropped = "classes.STANDARD = { code = 'rs:2+2', target = false, colder = [] }
                   buckets.vault.class = false";
    configure(&pool, "domain = false, capacity = false", dropped);
    start(&pool).stop();
    pool.configure("");
    let [disks, classes, class] = protection(&pool, &start(&pool));
    assert_eq!((disks, class), (json!(vec![json!([null, false]); 6]), json!("STANDARD")));
    assert_eq!((&classes[1]["target"], &classes[1]["colder"]), (&json!(null), &json!([])));
}

#[test]
fn class_that_is_out_of_the_configuration_is_removed_so_that_a_disk_can_be_drained() {
    let standard = "[classes.STANDARD]\ncode = 'rs:2+1'";
    let pool = Pool::new(4, &format!("{standard}\n[classes.WIDE]\ncode = 'rs:3+1'"));
    let daemon = pool.start();
    pool.run(&["class", "remove", "wide"]).refused("the configuration lists it");
    daemon.stop();
    pool.configure(standard);
    let daemon = pool.start();
    let list = pool.run(&["class", "list"]).ok();
    assert!(list.lines().any(|line| line.starts_with("WIDE") && line.ends_with("no")), "{list}");
    pool.run(&["disk", "drain", "d3"]).refused("stripewise class remove WIDE");
    pool.run(&["class", "remove", "narrow"]).refused("no storage class \"narrow\"");
    pool.run(&["class", "remove", "wide"]).ok();
    pool.run(&["disk", "drain", "d3", "--wait"]).ok();
    daemon.s3.request("PUT /data").send().ok();
    let put = daemon.s3.request("PUT /data/key").header("x-amz-storage-class", "WIDE");
    put.body(b"bytes").send().refused(400, "InvalidStorageClass");
}
