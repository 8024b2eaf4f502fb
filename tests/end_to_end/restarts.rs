//! What a stop, a crash or a lost index must leave intact.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use rustix::process::Signal;

use crate::harness::{
    Daemon, Objects, Pool, Response, Run, random_bytes, serve_bucket, wait_until,
};

#[test]
fn names_metadata_deletions_and_the_key_outlive_the_index() {
    let (pool, daemon) = serve_bucket();
    let objects = Objects::put(&daemon, "COPIES", &[0, 5, 3 << 20]);
    daemon.s3.request("PUT /data/noted").header("x-amz-meta-note", "kept").send().ok();
    daemon.s3.put("/data/deleted", b"gone").ok();
    daemon.s3.request("DELETE /data/deleted").send().ok();
    let (listing, key) = (daemon.s3.get("/data").ok().text(), daemon.s3.key.clone());
    daemon.stop();

    fs::remove_dir_all(pool.state_dir().join("index")).unwrap();
    let daemon = pool.start();
    assert_eq!(daemon.s3.key, key);
    assert_eq!(daemon.s3.get("/data").ok().text(), listing);
    assert_eq!(daemon.s3.get("/data/noted").ok().header("x-amz-meta-note"), Some("kept"));
    daemon.s3.get("/data/deleted").refused(404, "NoSuchKey");
    objects.verify(&daemon);
}

#[test]
fn acknowledged_writes_survive_kill_9_and_others_are_whole_or_absent() {
    let pool = Pool::new(6, "[classes.STANDARD]\ncode = 'rs:4+2'");
    let content = |number: u64| random_bytes(number, (number as usize * 104_729) % 1_500_000);
    let next = AtomicU64::new(0);
    let mut writes: Vec<(u64, bool)> = Vec::new();
    for round in 1..=3 {
        let daemon = pool.start();
        let s3 = daemon.s3.clone();
        s3.request("PUT /data").send().ok();
        let write_until_dead = || {
            let mut sent = Vec::new();
            while sent.last().is_none_or(|&(_, acknowledged)| acknowledged) {
                let number = next.fetch_add(1, Ordering::Relaxed);
                let request =
                    s3.request(&format!("PUT /data/{number}")).unsigned_body(&content(number));
                sent.push((
                    number,
                    request.try_send().is_ok_and(|response| response.status == 200),
                ));
            }
            sent
        };
        thread::scope(|scope| {
            let writers = [(); 4].map(|()| scope.spawn(write_until_dead));
            wait_until("writes", || (next.load(Ordering::Relaxed) >= round * 25).then_some(()));
            daemon.kill();
            writes.extend(writers.into_iter().flat_map(|writer| writer.join().unwrap()));
        });
    }
    let daemon = pool.start();
    for (number, acknowledged) in writes {
        let response = daemon.s3.get(&format!("/data/{number}"));
        if acknowledged || response.status != 404 {
            assert!(response.ok().body == content(number), "{number} differs");
        }
    }
    daemon.s3.put("/data/after", b"still writable").ok();
}

#[test]
fn a_write_under_way_finishes_after_the_order_to_stop() {
    let (pool, daemon) = serve_bucket();
    let bytes = random_bytes(1, 1 << 20);
    let request = daemon.s3.request("PUT /data/late").header("expect", "100-continue").body(&bytes);
    let mut socket = request.open().unwrap();
    socket.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
    socket.write_all(&bytes[..1000]).unwrap();
    daemon.signal(Signal::INT);
    wait_until("the listener to close", || TcpStream::connect(daemon.s3.address).err());
    Response::after(socket, &bytes[1000..]).unwrap().ok();
    daemon.wait_for_clean_exit();
    assert!(pool.start().s3.get("/data/late").ok().body == bytes);
}

#[test]
fn a_generated_key_is_private_and_yields_to_the_environment() {
    let (pool, daemon) = serve_bucket();
    let generated = daemon.s3.key.clone();
    assert!(!daemon.greeting.contains(&generated.secret));
    assert_eq!(
        pool.state_dir().join("credentials").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    assert_ne!(serve_bucket().1.s3.key, generated);
    daemon.stop();

    let given = [("STRIPEWISE_ACCESS_KEY", "operator"), ("STRIPEWISE_SECRET_KEY", "s3cret/+=")];
    let daemon = Daemon::start(pool.command(&["serve"]).envs(given));
    assert!(!daemon.greeting.contains("s3cret"));
    daemon.s3.get("/data").ok();
    let mut old = daemon.s3.clone();
    old.key = generated;
    old.get("/data").refused(403, "InvalidAccessKeyId");
    pool.run(&["status"]).refused("another key");
    Run::of(pool.command(&["status"]).envs(given)).ok();
}
