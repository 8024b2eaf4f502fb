//! `model`, `demo`, `status`, `scrub`, `disk`, `history` and `upgrade`.

use std::fs;

use serde_json::Value;

use crate::harness::{
    Daemon, FREE_PORTS, Objects, Pool, Run, assert_near, list_tree, serve_bucket, stripewise,
    succeeds,
};

fn model(arguments: &str) -> Run {
    Run::of(stripewise(&std::env::temp_dir()).arg("model").args(arguments.split(' ')))
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn model_gives_the_published_figures() {
    let lrc = model("LRC:6+2+2 --repair all-at-once --json").json();
    assert_eq!([&lrc["n"], &lrc["k"], &lrc["tolerance"]], [10, 6, 3]);
    assert_near(number(&lrc["survivable"][4]), 180.0 / 210.0, 1e-9);
    assert_near(number(&lrc["repair_reads"]), 3.6, 1e-9);
    assert_near(number(&lrc["mttdl_hours"]) / 8760.0, 2.53676e14, 1e-4);

    let rs = model("rs:4+2 --disk-mttf 200000h --repair-time 1d --json").json();
    assert_near(number(&rs["mttdl_hours"]), 1.15880e11, 1e-4);
    assert!(rs.get("stopping_number").is_none());
    assert!(number(&model("ldpc:40+20 --json").json()["stopping_number"]) >= 4.0);
    assert!(model("rs:4+2 --repair-time 24h").ok().contains("1.16e11 h"));
    model("raid:5").refused("raid");
}

#[test]
fn output_to_a_closed_pipe_is_no_failure() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = stripewise(&std::env::temp_dir())
        .args(["model", "rs:4+2"])
        .stdout(writer)
        .output()
        .unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn demo_measures_four_codes_and_cleans_up() {
    let folder = tempfile::tempdir().unwrap();
    let output = Run::of(stripewise(folder.path()).arg("demo")).ok();
    assert_eq!(list_tree(folder.path()), []);
    for (code, overhead, reads) in [
        ("rs:10+4", 1.4, 10.0..=10.0),
        ("lrc:12+2+2", 16.0 / 12.0, 6.0..=12.0),
        ("hlrc:2+1/2+1", 2.25, 2.0..=2.0),
        ("ldpc:40+20", 1.5, 1.0..=5.0),
    ] {
        let row = output.lines().find_map(|line| line.strip_prefix(code)).expect(&output);
        let figures: Vec<f64> =
            row.split_whitespace().filter_map(|word| word.parse().ok()).collect();
        let [stored, _rebuilt, measured, predicted, _time, before, during, after] = figures[..]
        else {
            panic!("{output}");
        };
        assert!(stored >= overhead - 0.005 && stored <= overhead * 1.1, "{output}");
        assert!(measured >= reads.start() * 0.95 && measured <= reads.end() * 1.05, "{output}");
        assert_near(measured, predicted, 0.05);
        assert!(during < before / 10.0 && during < after / 10.0, "{output}");
        assert!(before < 50.0 * after, "the first figure is for an emptier pool: {output}");
    }
}

#[test]
fn status_shows_the_loss_the_inputs_and_the_repair() {
    let pool =
        Pool::new(7, "[classes.STANDARD]\ncode = 'rs:4+2'\n[reliability]\ndisk_mttf = '50y'");
    pool.run(&["status"]).refused("start the daemon");
    let daemon = pool.start();
    Objects::put(&daemon, "STANDARD", &[2 << 20]);
    let status = || pool.run(&["status"]).ok().split_whitespace().collect::<Vec<_>>().join(" ");
    let healthy = status();
    for words in ["is healthy", "STANDARD rs:4+2 2.0 MiB", "disk MTTF 50 years set", "Warning:"] {
        assert!(healthy.contains(words), "no {words:?} in {healthy}");
    }
    let victim = daemon.fullest_disks()[0];
    pool.lose_disk(victim);
    daemon.wait_for("the loss", |metrics| metrics.disks("missing") == 1);
    assert!(status().contains(&format!("d{victim} missing")));
    assert_eq!(pool.run(&["status", "--json"]).json()["health"], "degraded");

    pool.run(&["disk", "fail", &format!("./d{victim}/")]).ok();
    daemon.wait_for_repair(1);
    let repaired = status();
    assert!(repaired.contains("disk_lost") && repaired.contains(" 4.00 4.00"), "{repaired}");
    daemon.kill();
    pool.run(&["status"]).refused("no daemon answers");
}

#[test]
fn scrub_finds_and_mends_a_flipped_byte() {
    let (pool, daemon) = serve_bucket();
    let objects = Objects::put(&daemon, "STANDARD", &[4 << 20]);
    let victim = daemon.fullest_disks()[0];
    pool.flip_byte(victim, 1_000_000);
    let disk = pool.disk(victim);

    assert!(pool.run(&["scrub", "--wait"]).ok().contains("found 1 bad block."));
    let metrics = daemon
        .wait_for("the mending", |metrics| metrics.is_whole() && metrics.repair_bytes().1 > 0.0);
    assert_eq!(metrics.get("corrupt_blocks_total", &[("disk", disk.to_str().unwrap())]), 1.0);
    assert!(metrics.get("repair_written_bytes_total", &[("cause", "corruption")]) > 0.0);
    assert!(pool.run(&["scrub", "--wait"]).ok().contains("found 0 bad blocks."));
    objects.verify(&daemon);
}

#[test]
fn a_disk_is_added_and_another_is_drained_and_removed() {
    let pool = Pool::new(3, "[classes.STANDARD]\ncode = 'rs:2+1'");
    let daemon = pool.start();
    let objects = Objects::put(&daemon, "STANDARD", &[100, 3 << 20]);
    pool.run(&["disk", "add", "d3"]).refused("d3");
    fs::create_dir(pool.disk(3)).unwrap();
    pool.run(&["disk", "add", "d3", "--domain", "shelf b", "--capacity", "1 GiB"]).ok();
    let added = &daemon.status()["disks"][3];
    assert!(added["domain"] == "shelf b" && added["capacity_bytes"] == 1 << 30, "{added}");

    let id = daemon.status()["disks"][0]["id"].to_string();
    pool.run(&["disk", "drain", &id, "--wait"]).ok();
    let drained = &pool.run(&["disk", "list", "--json"]).json()[0];
    assert!(drained["state"] == "draining" && drained["used_bytes"] == 0, "{drained}");
    assert!(pool.run(&["disk", "list"]).ok().contains("can be removed"));
    daemon.stop();

    // The added disk is not in the configuration, and the data now needs it.
    pool.lose_disks(&[0, 1]);
    objects.verify(&pool.start());
}

#[test]
fn failing_a_disk_that_data_depends_on_needs_force() {
    let pool = Pool::new(3, "[classes.STANDARD]\ncode = 'rs:2+1'");
    let daemon = pool.start();
    let objects = Objects::put(&daemon, "STANDARD", &[1 << 20]);
    pool.run(&["disk", "fail", "elsewhere"]).refused("elsewhere");
    pool.run(&["disk", "fail", "d0"]).ok();
    pool.run(&["disk", "fail", "d1"]).refused("force");
    objects.verify(&daemon);
}

#[test]
fn history_of_an_evenly_split_pool_is_listed_and_chosen_by_any_of_its_disks() {
    let pool = Pool::new(4, "[classes.STANDARD]\ncode = 'mirror:4'");
    let write = |pool: &Pool, bytes: &[u8]| {
        let daemon = pool.start();
        daemon.s3.request("PUT /data").send().ok();
        daemon.s3.put("/data/key", bytes).ok();
        daemon.stop();
    };
    write(&pool, b"before");
    let copy = pool.copy_without(&[]);
    write(&copy, b"the copy's");
    write(&pool, b"the original's");
    pool.lose_disks(&[2, 3]);
    (2..4).for_each(|disk| fs::rename(copy.disk(disk), pool.disk(disk)).unwrap());
    fs::remove_dir_all(pool.state_dir()).unwrap();

    let daemon = pool.start();
    assert_eq!(daemon.s3.get("/data/key").status, 503);
    let listed = pool.run(&["history", "list", "--json"]).json();
    assert_eq!(listed["histories"].as_array().unwrap().len(), 2, "{listed}");
    let copies = format!("{}, {}", pool.disk(2).display(), pool.disk(3).display());
    for command in [&["history", "list"][..], &["status"]] {
        let text = pool.run(command).ok();
        assert!(text.contains(&copies) && text.contains("history choose"), "{text}");
    }
    pool.run(&["status", "--check"]).exited(4, "stripewise history list");
    pool.run(&["upgrade"]).refused("history");
    pool.run(&["history", "choose", "index"]).refused("no history \"index\"");

    pool.run(&["history", "choose", "d3"]).ok();
    assert_eq!(daemon.s3.get("/data/key").ok().body, b"the copy's");
    assert_eq!(daemon.metrics().get("set_aside", &[]), 2.0);
    let text = pool.run(&["history", "list"]).ok();
    assert!(text.contains("no history to choose") && text.contains("d0"), "{text}");
    pool.run(&["history", "choose", "d0"]).refused("nothing to choose");
}

#[test]
fn pool_of_the_first_format_is_healthy_and_is_upgraded_on_request() {
    let pool = Pool::new(0, "");
    let archive =
        concat!(env!("CARGO_MANIFEST_DIR"), "/../crates/store/tests/fixtures/format-1-rs.tar.gz");
    assert!(succeeds("tar", &["--no-same-owner", "-xzf", archive, "-C"], pool.path()));
    let disks = (0..).take_while(|&disk| pool.disk(disk).exists()).map(|disk| format!("d{disk}"));
    let text = format!("disks = {:?}", Vec::from_iter(disks));
    fs::write(pool.path().join("pool.toml"), text).unwrap();
    let daemon = Daemon::start(pool.command(&["serve"]).args(FREE_PORTS));
    daemon.wait_for("health", |metrics| metrics.get("healthy", &[]) == 1.0);
    let status = pool.run(&["status", "--check"]).ok();
    assert!(status.contains("Format: 1.") && status.contains("`stripewise upgrade`"), "{status}");

    assert!(pool.run(&["upgrade"]).ok().contains("now in format 2"));
    assert_eq!(daemon.metrics().get("format_version", &[]), 2.0);
    let status = pool.run(&["status"]).ok();
    assert!(status.contains("Format: 2.") && !status.contains("upgrade"), "{status}");
    assert!(pool.run(&["upgrade"]).ok().contains("format 2 already"));
}
