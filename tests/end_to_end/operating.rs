//! What an operator and a service manager see: the status page's data, "what if", waits, exit
//! statuses, readiness and the log.

use std::fs::{self, File};
use std::os::unix::net::UnixDatagram;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::harness::{Daemon, Objects, Pool, Process, Run, serve_bucket, stripewise, wait_until};

fn page_data(daemon: &Daemon) -> Value {
    serde_json::from_slice(&daemon.admin("GET /page/data", None).ok().body).unwrap()
}

#[test]
fn what_if_foretells_what_then_happens_and_the_page_names_no_object() {
    let pool = Pool::new(5, "[classes.STANDARD]\ncode = 'rs:3+2'");
    let daemon = pool.start();
    Objects::put(&daemon, "STANDARD", &[1 << 20]);
    let what_if =
        |disks: &[&str]| pool.run(&[&["disk", "what-if", "--json"], disks].concat()).json();
    for (disks, left) in [(&["d0"][..], Some(1)), (&["d0", "1"], Some(0)), (&["0", "1", "2"], None)]
    {
        let answer = what_if(disks);
        let class = &answer["classes"][0];
        assert_eq!(class["disk_tolerance"].as_u64(), left, "{answer}");
        assert_eq!(class["live_bytes_at_risk"], if left.is_some() { 0 } else { 1 << 20 });
        assert_eq!(answer["has_majority"], left.is_some());
    }
    pool.run(&["disk", "what-if", "d7"]).refused("no disk");
    for query in ["", "?disks=", "?disks=0,x", "?disks=77"] {
        assert_eq!(daemon.admin(&format!("GET /page/what-if{query}"), None).status, 400);
    }

    let foretold = what_if(&["d0"])["classes"][0]["rebuild_bytes"].clone();
    pool.run(&["status", "--check"]).ok();
    pool.lose_disk(0);
    let data = wait_until("the page to record the loss", || {
        Some(page_data(&daemon)).filter(|data| data["history"]["peak_backlog_bytes"] != 0)
    });
    assert_eq!(data["history"]["peak_backlog_bytes"], foretold);
    let last = &data["history"]["points"].as_array().unwrap().last().unwrap()["mttdl_seconds"];
    let [current, repaired] = [0, 1].map(|basis| last["STANDARD"][basis].as_f64().unwrap());
    assert!(current < repaired / 10.0, "{last}");
    assert_eq!(what_if(&["d1"])["classes"][0]["disk_tolerance"], 0);
    pool.run(&["status", "--check"]).exited(3, "degraded");

    pool.lose_disks(&[1, 2]);
    wait_until("unreadable data", || {
        (daemon.status()["unreadable"][0] == "data/STANDARD/0").then_some(())
    });
    pool.run(&["status", "--check"]).exited(4, "can't be read");
    let open = page_data(&daemon);
    assert!(open["status"]["objects_unreadable"] == 1 && !open.to_string().contains("STANDARD/0"));
}

#[test]
fn the_page_is_whole_and_can_load_nothing_from_elsewhere() {
    let (_pool, daemon) = serve_bucket();
    let (mut wanted, mut loaded) = (vec![String::new()], Vec::new());
    while let Some(path) = wanted.pop() {
        let file = daemon.admin(&format!("GET /{path}"), None).ok();
        let policy = file.header("content-security-policy").unwrap();
        assert!(policy.contains("default-src 'none'") && policy.contains("trusted-types"));
        let text = file.text();
        let named = text.split('"').filter(|word| word.contains('.'));
        let named = named.filter_map(|word| word.strip_prefix("page/").or(word.strip_prefix("./")));
        loaded.push(path);
        wanted
            .extend(named.map(|name| format!("page/{name}")).filter(|path| !loaded.contains(path)));
    }
    assert!(loaded.contains(&"page/chart.js".to_owned()), "{loaded:?}");
}

#[test]
fn a_wait_ends_when_repair_needs_a_disk_and_again_when_it_is_done() {
    let pool = Pool::new(4, "[classes.STANDARD]\ncode = 'rs:2+2'");
    let daemon = pool.start();
    let objects = Objects::put(&daemon, "STANDARD", &[2 << 20]);
    pool.lose_disk(3);
    let stuck = pool.run(&["disk", "fail", "d3", "--wait"]).exited(3, "have no disk to go to");
    assert!(stuck.starts_with("Rebuilt 0 B of 1.0 MiB") && !stuck.contains('\x1b'), "{stuck}");
    assert!(daemon.metrics().get("extents_without_room", &[]) > 0.0);

    fs::create_dir(pool.disk(3)).unwrap();
    pool.run(&["disk", "add", "d3", "--wait"]).ok();
    pool.run(&["status", "--check"]).ok();
    pool.lose_disks(&[0, 1]);
    objects.verify(&daemon);
}

#[test]
fn a_service_manager_hears_of_readiness_and_stopping_and_the_log_is_json() {
    let pool = Pool::new(3, "");
    let (socket, log) = (pool.path().join("notify"), pool.path().join("log"));
    let manager = UnixDatagram::bind(&socket).unwrap();
    manager.set_nonblocking(true).unwrap();
    let hear = || {
        let mut message = [0; 64];
        let length = wait_until("a notification", || manager.recv(&mut message).ok());
        String::from_utf8_lossy(&message[..length]).into_owned()
    };
    let (mut serve, output) = (pool.command(&["serve"]), File::create(&log).unwrap());
    serve.env("NOTIFY_SOCKET", socket).env("STRIPEWISE_LOG_FORMAT", "json");
    let mut daemon =
        Process(serve.stdout(output.try_clone().unwrap()).stderr(output).spawn().unwrap());

    assert_eq!(hear(), "READY=1\n");
    pool.run(&["put", "pool.toml", "s3://data"]).ok();
    kill_process(Pid::from_child(&daemon.0), Signal::TERM).unwrap();
    assert_eq!(hear(), "STOPPING=1\n");
    assert!(daemon.wait().success());

    let text = fs::read_to_string(log).unwrap();
    let events = text.lines().map(|line| serde_json::from_str::<Value>(line).expect(line));
    let mut messages = events.map(|event| event["message"].clone());
    for expected in ["created a new pool", "serving", "stopping", "stopped"] {
        assert!(messages.any(|message| message == expected), "no {expected:?} in turn in {text}");
    }
    assert!(!text.contains("pool.toml"), "a request was logged: {text}");
}

#[test]
fn the_manual_pages_and_completions_cover_the_commands() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &[&str]| Run::of(stripewise(folder.path()).args(arguments)).ok();
    assert!(run(&["completions", "bash"]).contains("what-if"));
    assert!(run(&["man"]).contains(".TH stripewise 1"));
    run(&["man", "--dir", "man1"]);
    let page = fs::read_to_string(folder.path().join("man1/stripewise-disk-fail.1")).unwrap();
    assert!(page.contains(r"\-\-force"), "{page}");
}
