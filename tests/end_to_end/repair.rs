//! Disks die under each code: what can be read, and what repair costs.

use crate::harness::{Daemon, Metrics, Objects, Pool, assert_near};

const SIZES: [usize; 8] = [0, 1, 4095, 65_537, 300_000, 1 << 20, 5_000_003, 24 << 20];

fn settings(code: &str, grace: &str) -> String {
    format!(
        "extent_size = '2MiB'\n[classes.STANDARD]\ncode = '{code}'\n[repair]\ngrace = '{grace}'"
    )
}

fn tolerance(metrics: &Metrics) -> usize {
    metrics.get("disk_tolerance", &[("class", "STANDARD")]) as usize
}

/// Returns the bytes that repair read for each byte that it rebuilt.
fn lose_repair_and_lose_more(code: &str, disks: usize, tolerated: usize) -> f64 {
    // The long grace holds repair back, so that every read below is certain to be degraded.
    let pool = Pool::new(disks, &settings(code, "1h"));
    let daemon = pool.start();
    let objects = Objects::put(&daemon, "STANDARD", &SIZES);
    assert_eq!(tolerance(&daemon.wait_for("the model", Metrics::is_whole)), tolerated);

    pool.lose_disk(daemon.fullest_disks()[0]);
    daemon.wait_for("the loss", |metrics| metrics.disks("missing") == 1);
    objects.verify(&daemon);
    let degraded = daemon.metrics();
    assert!(degraded.get("fragments_missing", &[]) > 0.0);
    assert!(degraded.get("io_read_bytes_total", &[("purpose", "degraded_read")]) > 0.0);
    assert_eq!(degraded.repair_bytes(), (0.0, 0.0));
    daemon.stop();

    pool.configure(&settings(code, "0s"));
    let daemon = pool.start();
    let repaired = daemon.wait_for_repair(1);
    let traffic =
        |name| repaired.get(name, &[("class", "STANDARD"), ("code", code), ("cause", "disk_lost")]);
    assert_near(
        traffic("repair_read_bytes_total"),
        traffic("repair_predicted_read_bytes_total"),
        0.05,
    );
    assert_eq!(tolerance(&repaired), tolerated);

    pool.lose_disks(&daemon.fullest_disks()[..tolerated]);
    daemon
        .wait_for("the further losses", |metrics| metrics.disks("online") == disks - 1 - tolerated);
    objects.verify(&daemon);
    assert_eq!(daemon.metrics().get("objects_unreadable", &[]), 0.0);
    traffic("repair_read_bytes_total") / traffic("repair_written_bytes_total")
}

#[test]
fn reed_solomon_rebuilds_from_k_fragments() {
    assert_near(lose_repair_and_lose_more("rs:10+4", 15, 4), 10.0, 0.05);
}

#[test]
fn lrc_rebuilds_from_fewer_than_k_fragments() {
    // The lost disk holds a mix of positions. The next test takes them one at a time.
    let reads = lose_repair_and_lose_more("lrc:12+2+2", 17, 3);
    assert!((6.0 * 0.95..=12.0 * 1.05).contains(&reads), "{reads}");
}

#[test]
fn lrc_rebuilds_a_global_parity_from_twelve_fragments_and_any_other_from_six() {
    let pool = Pool::new(32, "[classes.STANDARD]\ncode = 'lrc:12+2+2'");
    let daemon = pool.start();
    let objects = Objects::put(&daemon, "STANDARD", &[3 << 20]);
    let holders = daemon.fullest_disks();
    assert_eq!(holders.len(), 16, "one extent, with a fragment on each of 16 disks");
    let (mut costs, mut before) = (Vec::new(), (0.0, 0.0));
    for disk in holders {
        pool.lose_disk(disk);
        pool.run(&["disk", "fail", &format!("d{disk}")]).ok();
        let after = daemon.wait_for_repair(costs.len() + 1).repair_bytes();
        costs.push((after.0 - before.0) / (after.1 - before.1));
        before = after;
    }
    costs.sort_by(f64::total_cmp);
    costs[..14].iter().for_each(|&cost| assert_near(cost, 6.0, 0.05));
    costs[14..].iter().for_each(|&cost| assert_near(cost, 12.0, 0.05));
    objects.verify(&daemon);
}

#[test]
fn hierarchical_lrc_rebuilds_from_two_fragments() {
    assert_near(lose_repair_and_lose_more("hlrc:2+1/2+1", 10, 3), 2.0, 0.05);
}

#[test]
fn ldpc_rebuilds_from_at_most_five_fragments() {
    let reads = lose_repair_and_lose_more("ldpc:40+20", 12, 2);
    assert!((1.0..=5.0 * 1.05).contains(&reads), "{reads}");
}

#[test]
fn ldpc_on_twelve_disks_survives_every_pair() {
    let pool = Pool::new(12, "[classes.STANDARD]\ncode = 'ldpc:40+20'");
    let daemon = pool.start();
    let objects = Objects::put(&daemon, "STANDARD", &[400_000]);
    daemon.stop();
    for first in 0..12 {
        for second in 0..first {
            let damaged = pool.copy_without(&[first, second]);
            objects.verify(&damaged.start());
        }
    }
}

#[test]
fn a_dead_directory_is_noticed_and_rebuilt_with_no_traffic() {
    let pool = Pool::new(7, &settings("rs:4+2", "0s"));
    let daemon = pool.start();
    let objects = Objects::put(&daemon, "STANDARD", &[6 << 20]);
    let victim = daemon.fullest_disks()[0];
    pool.lose_disk(victim);
    let (read, written) = daemon.wait_for_repair(1).repair_bytes();
    assert_near(read / written, 4.0, 0.05);
    assert!(!pool.disk(victim).exists());
    objects.verify(&daemon);
}

fn class_of(daemon: &Daemon, path: &str) -> Option<String> {
    daemon
        .s3
        .request(&format!("HEAD {path}"))
        .send()
        .ok()
        .header("x-amz-storage-class")
        .map(str::to_owned)
}

#[test]
fn classes_share_a_pool_and_are_repaired_and_counted_apart() {
    let classes = "[classes.fast]\ncode = 'HLRC:2+1/2+1'\n[classes.Copies]\ncode = 'mirror:3'";
    let pool = Pool::new(10, &format!("{}\n{classes}", settings("rs:4+2", "0s")));
    let daemon = pool.start();
    let expected = [("STANDARD", 4.0), ("FAST", 2.0), ("COPIES", 1.0)];
    let stored = expected.map(|(class, _)| Objects::put(&daemon, class, &[10, 4 << 20]));
    assert_eq!(class_of(&daemon, "/data/FAST/0").as_deref(), Some("FAST"));
    assert_eq!(class_of(&daemon, "/data/STANDARD/0"), None);

    // Three copies need not be on the disk that dies, so disks die until each class has been hit.
    let traffic = |metrics: &Metrics, name, class| metrics.get(name, &[("class", class)]);
    let mut metrics = daemon.metrics();
    for disk in 0..10 {
        if expected
            .iter()
            .all(|(class, _)| traffic(&metrics, "repair_written_bytes_total", class) > 0.0)
        {
            break;
        }
        pool.lose_disk(disk);
        daemon.wait_for_repair(disk + 1);
        let spare = format!("d{}", 10 + disk);
        std::fs::create_dir(pool.path().join(&spare)).unwrap();
        metrics = daemon.metrics();
        pool.run(&["disk", "add", &spare]).ok();
    }
    for (class, reads) in expected {
        let written = traffic(&metrics, "repair_written_bytes_total", class);
        assert_near(traffic(&metrics, "repair_read_bytes_total", class) / written, reads, 0.05);
    }
    stored.iter().for_each(|objects| objects.verify(&daemon));
}

#[test]
fn losses_beyond_the_tolerance_give_errors_and_name_the_objects() {
    let pool =
        Pool::new(6, "[classes.STANDARD]\ncode = 'rs:5+1'\n[classes.COPIES]\ncode = 'mirror:5'");
    let daemon = pool.start();
    daemon.s3.request("PUT /data").send().ok();
    daemon.s3.put("/data/lost\x1b[2J", &[7; 1 << 20]).ok();
    let safe = Objects::put(&daemon, "COPIES", &[1000]);
    pool.lose_disks(&[0, 1]);
    let metrics = daemon.wait_for("the verdict", |metrics| {
        metrics.get("objects_unreadable", &[]) == 1.0 && metrics.mttdl_hours("current") == 0.0
    });
    assert_eq!(tolerance(&metrics), 0);
    daemon.s3.get("/data/lost\x1b[2J").refused(503, "ServiceUnavailable");
    safe.verify(&daemon);
    let status = pool.run(&["status"]).ok();
    assert!(status.contains(r"data/lost\u{1b}[2J") && !status.contains('\x1b'), "{status}");
}
