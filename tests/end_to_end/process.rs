//! The daemon as a process: its user, its signals, its limits and its system drive.

use std::fs;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use rustix::fs::{CWD, FallocateFlags, Mode, fallocate, mkfifoat};
use rustix::process::{Pid, Resource, Rlimit, Signal, geteuid, prlimit};

use crate::harness::{
    Client, Daemon, FREE_PORTS, Key, Mount, Objects, Pool, Response, Run, list_tree, random_bytes,
    say_skipped, serve_bucket, succeeds, wait_until,
};

const SERVICE_USER: u32 = 54_321;

#[test]
fn stray_signals_leave_the_daemon_up() {
    let (_pool, daemon) = serve_bucket();
    for (signal, name) in
        [(Signal::HUP, "SIGHUP"), (Signal::USR1, "SIGUSR1"), (Signal::USR2, "SIGUSR2")]
    {
        daemon.signal(signal);
        wait_until("the signal", || daemon.log().contains(name).then_some(()));
        daemon.s3.put("/data/key", name.as_bytes()).ok();
    }
    daemon.stop();
}

#[test]
fn pool_of_a_service_user_is_refused_to_root_and_files_of_root_are_named() {
    if !geteuid().is_root() {
        return say_skipped("it needs root, to act as two users");
    }
    let pool = Pool::new(3, "");
    // The user may not be able to reach the build's folder.
    let (built, binary) =
        (pool.command(&[]).get_program().to_owned(), pool.path().join("stripewise"));
    fs::copy(built, &binary).unwrap();
    let give_back =
        |path: &Path| assert!(succeeds("chown", &["-R", &SERVICE_USER.to_string()], path));
    give_back(pool.path());
    let as_user = || {
        let mut command = Command::new(&binary);
        command.args(["serve", "--config", "pool.toml"]).current_dir(pool.path()).env_clear();
        command.uid(SERVICE_USER).gid(SERVICE_USER);
        command
    };
    let daemon = Daemon::start(&mut as_user());
    let objects = Objects::put(&daemon, "STANDARD", &[1000, 300_000]);
    daemon.stop();

    let before = list_tree(pool.path());
    pool.run(&["serve"]).refused("belongs to user 54321");
    assert_eq!(list_tree(pool.path()), before);

    // What a start as root left behind, with a release that allowed it.
    for disk in 0..3 {
        for (path, _) in list_tree(&pool.disk(disk).join("journal")) {
            std::os::unix::fs::chown(path, Some(0), None).unwrap();
        }
    }
    let refusal = Run::of(&mut as_user()).exited(1, "belongs to root");
    assert!(refusal.contains("chown -R") && !refusal.contains("disk add"), "{refusal}");
    (0..3).for_each(|disk| give_back(&pool.disk(disk)));
    objects.verify(&Daemon::start(&mut as_user()));
}

#[test]
fn large_writes_on_many_disks_keep_within_the_limit_on_open_files() {
    const LIMIT: u64 = 1024;
    let pool = Pool::new(40, "[classes.STANDARD]\ncode = 'rs:36+4'");
    let daemon = pool.start();
    let limit = Rlimit { current: Some(LIMIT), maximum: Some(LIMIT) };
    prlimit(Pid::from_raw(daemon.id() as i32), Resource::Nofile, limit).unwrap();
    daemon.s3.request("PUT /data").send().ok();

    // Each write holds an extent of its own, with a file on every disk, until its last byte comes.
    let object = |number| (format!("/data/{number}"), random_bytes(number, 9 << 19));
    let objects = Objects((0..32).map(object).collect());
    let begin = |(path, bytes): &(String, Vec<u8>)| {
        let mut socket =
            daemon.s3.request(&format!("PUT {path}")).unsigned_body(bytes).open().unwrap();
        socket.write_all(&bytes[..bytes.len() - 1]).unwrap();
        socket
    };
    let sockets = Vec::from_iter(objects.0.iter().map(begin));
    let extents = || fs::read_dir(pool.disk(0).join("extents")).unwrap().count();
    wait_until("every write to have an extent", || (extents() >= 32).then_some(()));
    for (socket, (_, bytes)) in sockets.into_iter().zip(&objects.0) {
        Response::after(socket, &bytes[bytes.len() - 1..]).unwrap().ok();
    }
    let open = fs::read_dir(format!("/proc/{}/fd", daemon.id())).unwrap().count();
    assert!(open as u64 <= LIMIT / 3, "{open} files are open in an idle pool");
    assert_eq!(daemon.wait_for_repair(0).disks("online"), 40);
    objects.verify(&daemon);
}

/// A directory whose label is a named pipe hangs in the kernel, and takes a thread at each look.
#[test]
fn hung_disks_that_hold_more_threads_than_the_runtime_has_hold_up_nothing_else() {
    const HUNG: usize = 135;
    let pool = Pool::new(3, "");
    pool.start().stop();
    let disks = Vec::from_iter((0..3 + HUNG).map(|disk| format!("d{disk}")));
    for disk in 3..3 + HUNG {
        fs::create_dir(pool.disk(disk)).unwrap();
        mkfifoat(CWD, pool.disk(disk).join("stripewise.label"), Mode::RWXU).unwrap();
    }
    let text = format!("disks = {disks:?}\ndisk_timeout = '2s'");
    fs::write(pool.path().join("pool.toml"), text).unwrap();
    let daemon = Daemon::start(pool.command(&["serve"]).args(FREE_PORTS));
    let threads = || fs::read_dir(format!("/proc/{}/task", daemon.id())).unwrap().count();
    wait_until("every thread to hang", || (threads() > 4 * HUNG).then_some(()));
    daemon.wait_for("the sound disks", |metrics| metrics.disks("online") == 3);
    Objects::put(&daemon, "STANDARD", &[1000, 1 << 20]).verify(&daemon);
    daemon.stop();
}

#[test]
fn pool_starts_with_a_system_drive_that_is_full_or_read_only_or_gives_only_errors() {
    let pool = Pool::new(3, "");
    let state = pool.state_dir();
    fs::create_dir(&state).unwrap();
    let Some(_mount) = Mount::ext4(state.clone()) else { return };
    let daemon = pool.start();
    let objects = Objects::put(&daemon, "STANDARD", &[1000]);
    let named = pool.run(&["key", "add", "reader", "--read", "data", "--json"]).json();
    let part = |name: &str| named[name].as_str().unwrap().to_owned();
    daemon.stop();
    let check = |words: &str| {
        let mut daemon = pool.start();
        assert!(daemon.greeting.contains(words), "{}", daemon.greeting);
        let key = Key { access: part("access_key"), secret: part("secret_key") };
        daemon.s3 = Client { address: daemon.s3.address, key };
        objects.verify(&daemon);
        daemon.stop();
    };

    // This fails, and keeps every block that it got.
    let hog = fs::File::create(state.join("hog")).unwrap();
    fallocate(hog, FallocateFlags::empty(), 0, 1 << 30).unwrap_err();
    check("other commands will not find");
    assert!(succeeds("mount", &["-o", "remount,ro"], &state));
    check("Read-only file system");
    assert!(succeeds("mount", &["-o", "remount,rw"], &state) && Mount::shut_down(&state));
    check("only named keys work");
}
