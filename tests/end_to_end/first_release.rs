//! Pools that the binary of the first release wrote, before, during and after their upgrade.
//!
//! These need that binary, so run them with `tests/first-release`.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::Signal;

use crate::harness::{Daemon, Host, Objects, Pool, Postgres, Run, list_tree, wait_until};

const RS: &str = "[classes.STANDARD]\ncode = 'rs:4+2'";
const SIZES: &[usize] = &[0, 700, 70_000, 3_000_000];
const LABELS: [&str; 2] = ["stripewise.label", "stripewise.label.copy"];

struct FirstRelease(PathBuf);

impl FirstRelease {
    fn find() -> Option<Self> {
        let found = std::env::var_os("STRIPEWISE_FIRST_RELEASE").map(|path| Self(path.into()));
        if found.is_none() {
            // Not with `eprintln!`, whose output a passing test keeps to itself.
            let test = std::thread::current().name().unwrap_or_default().to_owned();
            let line = format!("SKIPPED {test}: run it with `tests/first-release`\n");
            std::io::stderr().write_all(line.as_bytes()).unwrap();
        }
        found
    }

    /// The same command, for the other binary.
    fn instead(&self, command: Command) -> Command {
        let mut old = Command::new(&self.0);
        old.args(command.get_args()).current_dir(command.get_current_dir().unwrap()).env_clear();
        old.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
        old
    }

    fn start(&self, serve: Command) -> Daemon {
        Daemon::start(&mut self.instead(serve))
    }

    #[track_caller]
    fn refuses(&self, serve: Command, pool: &Pool, words: &str) {
        let before = contents(pool.path());
        Run::of(&mut self.instead(serve)).exited(1, words);
        let mut after = contents(pool.path());
        // Only the index directory may change, by having been looked at.
        let is_on_disk = |path: &Path| !path.starts_with(pool.state_dir());
        after.retain(|path, bytes| is_on_disk(path) && before.get(path) != Some(bytes));
        assert!(after.is_empty(), "it wrote {:?}", after.keys());
    }
}

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let read = |(path, _): (PathBuf, u64)| Some((path.clone(), fs::read(path).ok()?));
    list_tree(folder).into_iter().filter_map(read).collect()
}

fn add(objects: &mut Objects, daemon: &Daemon) {
    let path = format!("/data/added/{}", objects.0.len());
    let bytes = path.repeat(20_000).into_bytes();
    daemon.s3.put(&path, &bytes).ok();
    objects.0.push((path, bytes));
}

#[test]
fn releases_take_turns_on_a_pool_until_it_is_upgraded() {
    let Some(first) = FirstRelease::find() else { return };
    let pool = Pool::new(6, RS);
    let daemon = first.start(pool.command(&["serve"]));
    let mut objects = Objects::put(&daemon, "STANDARD", SIZES);
    daemon.kill();
    for (round, end) in [Daemon::stop, Daemon::kill, Daemon::kill, Daemon::stop].iter().enumerate()
    {
        for is_first in [false, true] {
            let serve = pool.command(&["serve"]);
            let daemon = if is_first { first.start(serve) } else { pool.start() };
            objects.verify(&daemon);
            add(&mut objects, &daemon);
            pool.run(&["scrub", "--wait"]).ok();
            assert_eq!(daemon.wait_for_repair(0).get("corrupt_blocks_total", &[]), 0.0, "{round}");
            end(daemon);
        }
    }
    let daemon = pool.start();
    pool.run(&["upgrade"]).ok();
    objects.verify(&daemon);
    daemon.kill();
    first.refuses(pool.command(&["serve"]), &pool, "is in format 2");
    fs::remove_dir_all(pool.state_dir()).unwrap();
    pool.lose_disks(&[0, 1]);
    objects.verify(&pool.start());
}

/// Each disk goes through the steps by itself, so a kill can leave any number of them at any step.
#[test]
fn upgrade_that_is_killed_at_any_step_loses_nothing_and_can_be_run_again() {
    let Some(first) = FirstRelease::find() else { return };
    let pool = Pool::new(6, RS);
    let daemon = first.start(pool.command(&["serve"]));
    let objects = Objects::put(&daemon, "STANDARD", SIZES);
    daemon.stop();
    let daemon = pool.start();
    daemon.wait_for_repair(0);
    pool.wait_for_ballast();
    daemon.freeze();
    let before = pool.copy_without(&[]);
    daemon.signal(Signal::CONT);
    pool.run(&["upgrade"]).ok();
    daemon.kill();

    let manifest = |disk: &Path| {
        let files = list_tree(&disk.join("journal")).into_iter().map(|(path, _)| path);
        let mut names = files.map(|path| path.strip_prefix(disk).unwrap().to_owned());
        names.rfind(|name| name.to_str().unwrap().contains("manifest")).unwrap()
    };
    for (step, disks) in (1..=5).flat_map(|step| [1, 3, 4, 6].map(|disks| (step, disks))) {
        let killed = before.copy_without(&[]);
        for (from, to) in (0..disks).map(|disk| (pool.disk(disk), killed.disk(disk))) {
            let (old, new) = (manifest(&to), manifest(&from));
            let copy = |name: &Path| _ = fs::copy(from.join(name), to.join(name)).unwrap();
            let steps: [&dyn Fn(); 5] = [
                &|| copy(LABELS[0].as_ref()),
                &|| copy(LABELS[1].as_ref()),
                &|| fs::write(to.join(&new), "").unwrap(),
                &|| copy(&new),
                &|| fs::remove_file(to.join(&old)).unwrap(),
            ];
            steps[..step].iter().for_each(|step| step());
        }
        // Segments only grow, and do so whatever the upgrade does.
        for disk in 0..6 {
            for (path, _) in list_tree(&pool.disk(disk).join("journal")) {
                let name = path.file_name().unwrap().to_str().unwrap();
                if name.starts_with("segment") {
                    fs::copy(&path, killed.disk(disk).join("journal").join(name)).unwrap();
                }
            }
        }
        first.refuses(killed.command(&["serve"]), &killed, "is in format 2");
        let daemon = killed.start();
        objects.verify(&daemon);
        killed.run(&["upgrade"]).ok();
        daemon.wait_for_repair(0);
        let status = daemon.status();
        assert!(status["format"] == 2 && status["set_aside"][0].is_null(), "{status}");
    }
}

#[test]
fn cluster_takes_this_release_one_host_at_a_time_and_its_upgrade_locks_the_first_out() {
    let (Some(first), Some(postgres)) = (FirstRelease::find(), Postgres::start()) else { return };
    let hosts = ["a", "b", "c"].map(|name| Host::new(name, 2, &postgres, ""));
    let start_first = |host: usize| first.start(hosts[host].command(&["serve"]));
    let upgrade = || Run::of(&mut hosts[0].command(&["upgrade"]));
    let protected = |daemons: &[&Daemon]| {
        for daemon in daemons {
            daemon.wait_for("full protection", |metrics| metrics.is_protected_on(3));
        }
    };
    let [a, b, c] = [0, 1, 2].map(start_first);
    protected(&[&a, &b, &c]);
    let mut objects = Objects::put(&a, "STANDARD", SIZES);

    a.stop();
    hosts[0].start().stop();
    start_first(0).stop();
    let a = hosts[0].start();
    b.stop();
    let b = hosts[1].start();
    protected(&[&a, &b, &c]);
    [&a, &b, &c].into_iter().for_each(|daemon| add(&mut objects, daemon));
    [&a, &b, &c].into_iter().for_each(|daemon| objects.verify(daemon));
    upgrade().exited(1, "host c runs an older release");

    // The last old host sleeps through the first step, after which both others are killed.
    c.signal(Signal::STOP);
    a.wait_for("its lease to end", |metrics| metrics.hosts("gone") == 1);
    postgres.sql("ALTER TABLE stripewise_rows ADD CONSTRAINT cut CHECK (key <> 'mformat')");
    upgrade().exited(1, "cut");
    [a, b].into_iter().for_each(Daemon::kill);
    postgres.sql("ALTER TABLE stripewise_rows DROP CONSTRAINT cut");
    c.signal(Signal::CONT);
    wait_until("its refusal", || c.log().contains("upgraded to format 2").then_some(()));
    assert_eq!([c.s3.put("/data/late", b"x").status, c.s3.get(&objects.0[0].0).status], [503; 2]);
    c.kill();
    first.refuses(hosts[2].command(&["serve"]), &hosts[2].pool, "has tables of version 2");

    // Host c misses the second step, and host b is killed before it has relabelled.
    let [a, b] = [0, 1].map(|host| hosts[host].start());
    a.wait_for("its lease to end", |metrics| metrics.hosts("gone") == 1);
    let old_labels = LABELS.map(|name| fs::read(hosts[1].pool.disk(0).join(name)).unwrap());
    upgrade().ok();
    b.kill();
    for (name, bytes) in LABELS.iter().zip(old_labels) {
        fs::write(hosts[1].pool.disk(0).join(name), bytes).unwrap();
    }
    let [b, c] = [1, 2].map(|host| hosts[host].start());
    protected(&[&a, &b, &c]);
    add(&mut objects, &c);
    [&a, &b, &c].into_iter().for_each(|daemon| objects.verify(daemon));
    for disk in hosts.iter().flat_map(|host| [0, 1].map(|disk| host.pool.disk(disk))) {
        assert_eq!(LABELS.map(|name| fs::read(disk.join(name)).unwrap()[8]), [2; 2]);
    }
}
