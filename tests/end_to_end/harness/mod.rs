//! Pools in scratch folders, daemons on free loopback ports, and an S3 client.
//!
//! ```text
//! let pool = Pool::new(7, "[classes.STANDARD]\ncode = 'rs:4+2'\n[repair]\ngrace = '0s'");
//! let daemon = pool.start();
//! let objects = Objects::put(&daemon, "STANDARD", &[0, 1, 5 << 20]);
//! pool.lose_disk(daemon.fullest_disks()[0]);
//! daemon.wait_for_repair(1);
//! objects.verify(&daemon);
//! ```
//!
//! A daemon is killed when dropped, and its log is shown if the test failed.

mod binary;
mod daemon;
mod data;
mod host;
mod http;
mod link;
mod mount;
mod pool;
mod postgres;
mod s3;
mod scrape;
mod writer;

use std::thread::sleep;
use std::time::{Duration, Instant};

pub(crate) use binary::{Process, Run, stripewise};
pub(crate) use daemon::Daemon;
pub(crate) use data::{Objects, base64, crc32, md5_hex, random_bytes};
pub(crate) use host::Host;
pub(crate) use http::{Response, exchange};
pub(crate) use link::{Cut, Link};
pub(crate) use mount::{Mount, say_skipped, succeeds};
pub(crate) use pool::{Pool, list_tree, serve_bucket};
pub(crate) use postgres::Postgres;
pub(crate) use s3::{Client, Key, Request};
pub(crate) use scrape::Metrics;
pub(crate) use writer::Writer;

pub(crate) const FREE_PORTS: [&str; 4] =
    ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"];

/// Only a hang takes this long, even on a busy machine.
const PATIENCE: Duration = Duration::from_secs(120);

/// Polls until `probe` gives something.
#[track_caller]
pub(crate) fn wait_until<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub(crate) fn assert_near(actual: f64, expected: f64, share: f64) {
    assert!(
        (actual / expected - 1.0).abs() <= share,
        "{actual} is not within {share} of {expected}"
    );
}
