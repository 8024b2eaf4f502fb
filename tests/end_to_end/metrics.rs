//! The admin listener.

use std::fs;

use crate::harness::{Key, Metrics, Objects, Pool, assert_near, serve_bucket};

#[test]
fn a_live_six_disk_pool_exports_the_exact_chain_values() {
    let reliability = "disk_mttf = '200000h'\nrepair_time = '24h'\nunreadable_bit_rate = 0";
    let settings = format!(
        "extent_size = '2MiB'\n[classes.STANDARD]\ncode = 'rs:4+2'\n[reliability]\n{reliability}"
    );
    let pool = Pool::new(6, &settings);
    let daemon = pool.start();
    // The same three disks kill one stripe or many, so the figure does not move with the data.
    for size in [1000, 12 << 20] {
        Objects::put(&daemon, "STANDARD", &[size]);
        let whole = daemon.wait_for("the model", Metrics::is_whole);
        assert_near(whole.mttdl_hours("current"), 1.15880e11, 0.02);
        assert_near(
            whole.get("pool_mttdl_seconds", &[("basis", "repaired")]) / 3600.0,
            1.15880e11,
            0.02,
        );
    }
    let risk = |metrics: &Metrics| {
        metrics.get("loss_probability", &[("class", "STANDARD"), ("horizon", "24h")])
    };
    let risk_before = risk(&daemon.metrics());

    pool.lose_disk(3);
    let degraded = daemon.wait_for("the loss", |metrics| metrics.get("disk_tolerance", &[]) == 1.0);
    assert_near(degraded.mttdl_hours("current"), 8.34233e7, 0.02);
    assert_near(degraded.mttdl_hours("repaired"), 1.15880e11, 0.02);
    assert!(risk(&degraded) > 100.0 * risk_before);
    assert_eq!((degraded.disks("online"), degraded.disks("missing")), (5, 1));
}

#[test]
fn every_promised_series_is_in_the_first_scrape_and_in_the_manual() {
    let pool = Pool::new(6, "[classes.STANDARD]\ncode = 'rs:4+2'");
    let daemon = pool.start();
    let metrics = daemon.metrics();
    let class = ("class", "STANDARD");
    let disk = pool.disk(0).display().to_string();
    let repair = [class, ("code", "rs:4+2"), ("cause", "disk_lost")];
    let promised: [(&str, &[(&str, &str)]); 15] = [
        ("disks", &[("state", "draining")]),
        ("fragments_missing", &[class]),
        ("objects_unreadable", &[]),
        ("repair_read_bytes_total", &repair),
        ("repair_written_bytes_total", &repair),
        ("corrupt_blocks_total", &[("disk", &disk)]),
        ("disk_errors_total", &[("disk", &disk), ("kind", "read")]),
        ("disk_ailing", &[("disk", &disk)]),
        ("disk_tolerance", &[class]),
        ("mttdl_seconds", &[class, ("basis", "current")]),
        ("mttdl_seconds", &[class, ("basis", "repaired")]),
        ("pool_mttdl_seconds", &[("basis", "current")]),
        ("pool_mttdl_seconds", &[("basis", "repaired")]),
        ("loss_probability", &[class, ("horizon", "24h")]),
        ("loss_probability", &[class, ("horizon", "1y")]),
    ];
    for (name, labels) in promised {
        assert!(
            matches!(metrics.values(name, labels)[..], [value] if value.is_finite()),
            "{name} {labels:?}"
        );
    }
    let manual = include_str!("../../docs/metrics.md");
    for line in metrics.0.lines().filter_map(|line| line.strip_prefix("# TYPE ")) {
        let (name, kind) = line.split_once(' ').unwrap();
        let expected = match name {
            "stripewise_s3_request_duration_seconds" => "histogram",
            _ if name.ends_with("_total") => "counter",
            _ => "gauge",
        };
        assert_eq!(kind, expected, "{name}");
        assert!(manual.contains(&format!("`{name}`")), "{name} is not in docs/metrics.md");
    }
}

#[test]
fn a_path_stays_text_in_a_label_and_a_replaced_disk_shares_its_series() {
    let (pool, daemon) = serve_bucket();
    let odd = pool.path().join("new \"disk\"\n\\");
    fs::create_dir(&odd).unwrap();
    pool.run(&["disk", "add", odd.to_str().unwrap()]).ok();
    pool.lose_disk(0);
    pool.run(&["disk", "fail", "d0"]).ok();
    fs::create_dir(pool.disk(0)).unwrap();
    pool.run(&["disk", "add", "d0"]).ok();
    let metrics = daemon.metrics();
    for path in [odd, pool.disk(0)] {
        assert_eq!(
            metrics.values("corrupt_blocks_total", &[("disk", path.to_str().unwrap())]),
            [0.0]
        );
    }
}

#[test]
fn requests_are_counted_under_labels_that_no_client_chooses() {
    let (_pool, daemon) = serve_bucket();
    daemon.s3.request("PUT /data/key").body(b"text").send().ok();
    for line in ["GET /data/key", "GET /data/absent", "GET /data/gone", "BREW /data", "POUR /data"]
    {
        daemon.s3.request(line).send();
    }
    let metrics = daemon.metrics();
    let count = |labels: &[_]| metrics.get("s3_requests_total", labels);
    assert_eq!(count(&[("method", "PUT"), ("status", "200")]), 2.0);
    assert_eq!(count(&[("method", "GET"), ("status", "404")]), 2.0);
    assert_eq!((count(&[("method", "other")]), count(&[])), (2.0, 7.0));
    assert_eq!(metrics.get("s3_request_duration_seconds_count", &[("method", "GET")]), 3.0);
    assert_eq!(metrics.get("s3_requests_in_flight", &[]), 0.0);
    assert!(metrics.0.contains("\nprocess_resident_memory_bytes ") && !metrics.0.contains("BREW"));
}

#[test]
fn only_health_and_metrics_are_open_without_the_key() {
    let (_pool, daemon) = serve_bucket();
    daemon.admin("GET /healthz", None).ok();
    let wrong = Key { secret: "wrong".into(), ..daemon.s3.key.clone() };
    for request in [
        "GET /api/v1/status",
        "GET /api/v1/what-if",
        "POST /api/v1/scrub",
        "POST /api/v1/disks/fail",
    ] {
        assert_eq!(daemon.admin(request, None).status, 401);
        assert_eq!(daemon.admin(request, Some(&wrong)).status, 401);
    }
    assert_eq!(daemon.admin("POST /api/v1/disks/fail", Some(&daemon.s3.key)).status, 400);
    assert!(!daemon.metrics().0.contains(&daemon.s3.key.secret));
}
