//! SMART reports, shared devices, lost objects, and the advice on codes.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::harness::{Daemon, Objects, Pool, Run, list_tree, stripewise};

const CLASS: &str = "classes.STANDARD = { code = 'rs:2+1', target = 0.4 }";

#[test]
fn report_that_is_fed_in_shows_in_the_status_and_the_metrics() {
    let pool = Pool::new(3, CLASS);
    // The daemon's own first round must be over, or it would replace the report that is fed in.
    let program = pool.path().join("smartctl");
    fs::write(&program, "#!/bin/sh\necho '{ \"smart_status\": { \"passed\": true } }'\n").unwrap();
    fs::set_permissions(&program, fs::Permissions::from_mode(0o755)).unwrap();
    let daemon = Daemon::start(pool.command(&["serve"]).env("PATH", pool.path()));
    let has_device = daemon.status()["disks"][0]["devices"].get(0).is_some();
    daemon.wait_for("the first round", |page| {
        page.values("disk_smart_timestamp_seconds", &[]).len() == if has_device { 3 } else { 0 }
    });
    // As large as one with all of its logs, and saved as PowerShell does.
    let report = format!(
        r#"{{ "serial_number": "S-77", "scsi_grown_defect_list": 300, "log": "{}" }}"#,
        "x".repeat(100_000)
    );
    let saved =
        Vec::from_iter(format!("\u{feff}{report}").encode_utf16().flat_map(u16::to_le_bytes));
    fs::write(pool.path().join("report.json"), saved).unwrap();
    let shown = pool.run(&["disk", "smart", "d1", "--from", "report.json"]).ok();
    assert!(
        ["S-77", "ailing", "57%", "grown defects: 300"].iter().all(|words| shown.contains(words)),
        "{shown}"
    );
    let path = pool.disk(1).display().to_string();
    assert_eq!(daemon.metrics().get("disk_ailing", &[("disk", &path)]), 1.0);
    assert_eq!(daemon.metrics().get("disk_ailing", &[]), 1.0);
    assert!(!daemon.admin("GET /page/data", None).ok().text().contains("S-77"));

    fs::write(pool.path().join("report.json"), b"\xff\x01 garbage").unwrap();
    let fed = pool.run(&["disk", "smart", "0", "--from", "report.json", "--json"]).json();
    assert_eq!(fed[0]["smart"]["verdict"], "unknown");
    pool.run(&["disk", "smart", "d0", "--from", "absent.json"]).refused("absent.json");
    pool.run(&["disk", "smart", "d9", "--from", "report.json"]).refused("no disk");
}

#[test]
fn daemon_and_timer_ask_smartctl_once_for_each_device_and_let_it_sleep() {
    let pool = Pool::new(3, CLASS);
    let (program, calls) = (pool.path().join("smartctl"), pool.path().join("calls"));
    let answer = |report: &str| {
        let script =
            format!("#!/bin/sh\necho \"$@\" >>'{}'\necho '{report}'\nexit 4\n", calls.display());
        fs::write(&program, script).unwrap();
        fs::set_permissions(&program, fs::Permissions::from_mode(0o755)).unwrap();
    };
    answer(r#"{ "scsi_grown_defect_list": 20 }"#);
    let daemon = Daemon::start(pool.command(&["serve"]).env("PATH", pool.path()));
    // A scratch folder on tmpfs or an overlay has no device to ask about.
    let devices = daemon.status()["disks"][0]["devices"].as_array().unwrap().len();
    let reports = if devices == 0 { 0 } else { 3 };
    let worn = [("verdict", "worn")];
    daemon.wait_for("the reports", |page| {
        page.values("disk_smart_timestamp_seconds", &worn).len() == reports
    });

    answer(r#"{ "smart_status": { "passed": false } }"#);
    Run::of(pool.command(&["disk", "smart", "--refresh"]).env("PATH", pool.path())).ok();
    assert_eq!(daemon.metrics().get("disk_ailing", &[]), reports as f64);
    let calls = fs::read_to_string(&calls).unwrap_or_default();
    assert_eq!(calls.matches("--json --all --nocheck=standby,3 /dev/").count(), 2 * devices);
}

#[test]
fn no_headline_or_target_rests_on_directories_of_one_device() {
    let pool = Pool::new(3, CLASS);
    let daemon = pool.start();
    let (metrics, status) = (daemon.metrics(), pool.run(&["status"]).ok());
    assert_eq!(metrics.get("disks_sharing_device", &[]), 3.0);
    assert!(metrics.get("full_loss_probability", &[]) < metrics.get("burst_loss_probability", &[]));
    assert!(metrics.get("burst_loss_probability", &[]) < 0.4);
    assert_eq!(metrics.get("durability_target_met", &[]), 0.0);
    assert!(
        status.lines().nth(1).unwrap().contains("unknown, since 3 disks share a device"),
        "{status}"
    );
}

#[test]
fn lost_objects_are_listed_and_counted_until_they_are_cleared() {
    let pool = Pool::new(3, CLASS);
    let daemon = pool.start();
    Objects::put(&daemon, "STANDARD", &[300_000]);
    let files = (0..2).flat_map(|disk| list_tree(&pool.disk(disk).join("extents")));
    files.for_each(|(file, _)| fs::write(file, "").unwrap());
    pool.run(&["scrub"]).ok();
    daemon.wait_for("the loss", |page| page.get("objects_unreadable", &[]) == 1.0);
    let name = daemon.status()["unreadable"][0].as_str().unwrap().to_owned();
    pool.run(&["rm", &name]).ok();
    assert_eq!(daemon.metrics().get("objects_lost_total", &[]), 1.0);
    assert!(pool.run(&["status"]).ok().contains("It has lost 1 object"));
    assert!(pool.run(&["lost"]).ok().contains(&name));
    assert!(pool.run(&["lost", "--clear"]).ok().contains("Forgot 1 lost object"));
    assert_eq!(pool.run(&["lost", "--json"]).json()["count"], 0);
}

#[test]
fn plan_init_and_the_guide_give_one_answer() {
    let pool = Pool::new(6, "");
    let run = |arguments: &str| Run::of(stripewise(pool.path()).args(arguments.split(' ')));
    let proposed = run("init d0 d1 d2 d3 d4 d5 --dry-run --json").json()["codes"][0]["code"].take();
    let (proposed, plan) = (proposed.as_str().unwrap(), run("plan --disks 6").ok());
    assert!(plan.starts_with(&format!("Use {proposed}.")), "{plan}");
    assert!(
        include_str!("../../docs/choosing-a-code.md").contains(&format!("| 6 | `{proposed}` |"))
    );
    run("init d0 d1 d2 --dry-run --target 1e-40").refused("no code meets that target");
}
