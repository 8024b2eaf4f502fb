//! Steps of the daemon's calendar, made by a preloaded library.

use std::fs;
use std::process::Command;

use crate::harness::{Daemon, Pool, wait_until};

/// Adds the size of the file `offset`, in seconds, to the calendar alone.
const SHIM: &str = r#"
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    struct stat offset;
    int result = syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_REALTIME && stat("offset", &offset) == 0) time->tv_sec += offset.st_size;
    return result;
}"#;

fn start(pool: &Pool) -> Daemon {
    fs::write(pool.path().join("shim.c"), SHIM).unwrap();
    let mut compile = Command::new("cc");
    compile.args(["-shared", "-fPIC", "-o", "shim.so", "shim.c"]).current_dir(pool.path());
    assert!(compile.status().unwrap().success());
    let daemon =
        Daemon::start(pool.command(&["serve"]).env("LD_PRELOAD", pool.path().join("shim.so")));
    daemon.s3.request("PUT /data").send().ok();
    daemon
}

fn run_fast(pool: &Pool, seconds: usize) {
    fs::write(pool.path().join("offset"), vec![0; seconds]).unwrap();
}

#[test]
fn object_that_is_overwritten_after_a_step_back_counts_as_modified() {
    let pool = Pool::new(3, "");
    let daemon = start(&pool);
    run_fast(&pool, 600);
    daemon.s3.put("/data/key", b"first").ok();
    let mut date = daemon.s3.get("/data/key").ok().header("last-modified").unwrap().to_owned();
    run_fast(&pool, 0);
    for bytes in [b"second", b"third!"] {
        let since = |date: &str| {
            daemon.s3.request("GET /data/key").header("if-modified-since", date).send()
        };
        assert_eq!(since(&date).status, 304);
        daemon.s3.put("/data/key", bytes).ok();
        let answer = since(&date);
        assert_eq!((answer.status, &answer.body[..]), (200, &bytes[..]));
        date = answer.header("last-modified").unwrap().to_owned();
    }
}

#[test]
fn step_forward_aborts_no_live_upload() {
    let pool = Pool::new(3, "[s3]\nupload_expiry = '3s'");
    let daemon = start(&pool);
    let create = |key: &str| {
        let answer = daemon.s3.request(&format!("POST /data/{key}?uploads")).send().ok();
        format!("/data/{key}?uploadId={}", answer.elements("UploadId")[0])
    };
    let (live, abandoned, mut steps) = (create("live"), create("abandoned"), 0);
    // Each part is older than the limit, by the calendar, as soon as it has been written.
    wait_until("the abandoned upload to go", || {
        run_fast(&pool, 0);
        steps += 1;
        daemon.s3.put(&format!("{live}&partNumber=1"), format!("{steps}").as_bytes()).ok();
        run_fast(&pool, 600);
        (daemon.s3.get(&abandoned).status == 404).then_some(())
    });
    daemon.s3.get(&live).ok();
}

#[test]
fn object_that_is_written_while_the_calendar_is_behind_does_not_expire_when_it_is_put_right() {
    let pool = Pool::new(3, "[s3]\nlifecycle_day = '1s'");
    let daemon = start(&pool);
    let rule =
        "<Rule><Status>Enabled</Status><Filter/><Expiration><Days>500</Days></Expiration></Rule>";
    run_fast(&pool, 800);
    let rules = format!("<LifecycleConfiguration>{rule}</LifecycleConfiguration>");
    daemon.s3.put("/data?lifecycle", rules.as_bytes()).ok();
    run_fast(&pool, 0);
    daemon.s3.put("/data/key", b"new").ok();
    wait_until("the rules to follow", || daemon.log().contains("so did the clock").then_some(()));
    run_fast(&pool, 800);
    let plan = pool.run(&["lifecycle", "dry-run", "data", "--json"]).json();
    assert_eq!(plan["steps"], serde_json::json!([]));
    daemon.s3.get("/data/key").ok();
}
