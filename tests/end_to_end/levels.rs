//! Levels, targets and moves, from the configuration to the metrics and `status`.

use std::fs;

use crate::harness::{Objects, Pool};

fn settings(code: &str) -> String {
    format!(
        "extent_size = '1 MiB'\n\
         classes.standard = {{ code = '{code}', target = '16 nines' }}\n\
         classes.photos = {{ code = 'rs:2+2', hot = true, target = 1e-3 }}\n\
         buckets.album.class = 'Photos'\n\
         tiering.hot_budget = '16 MiB'\n\
         moves.rate = 0"
    )
}

#[test]
fn a_pool_tiers_re_codes_and_grows_as_configured_and_says_so() {
    let pool = Pool::new(5, &settings("mirror:3"));
    let daemon = pool.start();
    let objects = Objects::put(&daemon, "STANDARD", &[6 << 20]);
    fs::write(pool.path().join("photo"), [b'x'; 1000]).unwrap();
    pool.run(&["put", "photo", "s3://album"]).ok();
    assert_eq!(pool.run(&["ls", "album", "--json"]).json()["class"], "PHOTOS");
    assert_eq!(pool.run(&["get", "album/photo", "-"]).ok().len(), 1000);

    let hot = [("class", "PHOTOS"), ("level", "hot")];
    let metrics = daemon.wait_for("the photo", |page| page.get("level_live_bytes", &hot) == 1000.0);
    assert_eq!(metrics.get("hot_used_bytes", &[]), 3000.0);
    assert_eq!(metrics.get("hot_reads_total", &[("result", "hit")]), 1.0);
    let is_met = |class| metrics.get("durability_target_met", &[("class", class)]);
    // Its figure is within its target, but these disks share a device.
    assert!(metrics.get("full_loss_probability", &[("class", "PHOTOS")]) < 1e-3);
    assert_eq!([is_met("PHOTOS"), is_met("STANDARD")], [0.0, 0.0]);
    assert!(metrics.get("usable_bytes", &[]) > metrics.get("live_bytes", &[]));
    let status = pool.run(&["status"]).ok();
    for words in [
        "There is room to rebuild the largest disk",
        "of 16.0 MiB; 100% of reads hit",
        "Class STANDARD: its target of 1.00e-16 a year is NOT met",
        "\n  hot ",
    ] {
        assert!(status.contains(words), "no {words:?} in {status}");
    }
    daemon.stop();

    pool.configure(&settings("rs:3+2"));
    let daemon = pool.start();
    daemon.wait_for("re-coding", |page| {
        page.get("moved_bytes_total", &[("kind", "recoding")]) == f64::from(6 << 20)
            && page.get("stored_bytes", &[("class", "STANDARD")]) < f64::from(11 << 20)
    });
    fs::create_dir(pool.disk(5)).unwrap();
    pool.run(&["disk", "add", "d5"]).ok();
    let (added, moved) = (pool.disk(5).display().to_string(), [("kind", "rebalancing")]);
    daemon.wait_for("rebalancing", |page| {
        page.get("moved_bytes_total", &moved) > 0.0
            && page.get("disk_used_bytes", &[("disk", &added)]) > 0.0
    });
    objects.verify(&daemon);
}
