//! Three daemons on one PostgreSQL, while hosts die, freeze and are cut off, and the database crashes.

use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use rustix::process::Signal;

use crate::harness::{
    Client, Cut, Daemon, Host, Objects, Postgres, Response, Run, Writer, random_bytes, wait_until,
};

const SIZES: &[usize] = &[0, 700, 70_000, 300_000, 3_000_000];

fn three(postgres: &Postgres, disks: usize, settings: &str) -> ([Host; 3], [Daemon; 3]) {
    let hosts = ["a", "b", "c"].map(|name| Host::new(name, disks, postgres, settings));
    let daemons = hosts.each_ref().map(Host::start);
    protected(&daemons.each_ref());
    daemons[0].s3.request("PUT /data").send().ok();
    (hosts, daemons)
}

#[track_caller]
fn protected(daemons: &[&Daemon]) {
    for daemon in daemons {
        daemon.wait_for("full protection", |metrics| metrics.is_protected_on(daemons.len()));
    }
}

/// Two writers on each host, who take a 503 or no answer as they come, and no other failure.
struct Load {
    acknowledged: [AtomicUsize; 3],
    refused: [AtomicUsize; 3],
    stop: AtomicBool,
}

impl Load {
    /// Runs `trouble` while they write.
    fn during(clients: [Client; 3], trouble: impl FnOnce(&Self)) -> Vec<Writer> {
        let load = Self {
            acknowledged: Default::default(),
            refused: Default::default(),
            stop: false.into(),
        };
        let mut writers = Vec::from_iter((0..6).map(Writer::new));
        std::thread::scope(|scope| {
            for (number, writer) in writers.iter_mut().enumerate() {
                let (load, s3) = (&load, &clients[number % 3]);
                scope.spawn(move || {
                    wait_until("the load to end", || {
                        let counts = match writer.write(s3).filter(|answer| answer.status != 503) {
                            Some(answer) => (answer.ok(), &load.acknowledged).1,
                            None => &load.refused,
                        };
                        counts[number % 3].fetch_add(1, Relaxed);
                        load.stop.load(Relaxed).then_some(())
                    })
                });
            }
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                load.goes_on(&[0, 1, 2]);
                trouble(&load);
            }));
            load.stop.store(true, Relaxed);
            outcome.unwrap_or_else(|panic| resume_unwind(panic));
        });
        writers
    }

    #[track_caller]
    fn goes_on(&self, hosts: &[usize]) {
        more(&self.acknowledged, hosts, 10);
    }
}

#[track_caller]
fn more(counts: &[AtomicUsize; 3], hosts: &[usize], by: usize) {
    let before = counts.each_ref().map(|count| count.load(Relaxed));
    let has_more = |&host: &usize| counts[host].load(Relaxed) >= before[host] + by;
    wait_until("more answers", || hosts.iter().all(has_more).then_some(()));
}

fn clients(daemons: &[Daemon; 3]) -> [Client; 3] {
    daemons.each_ref().map(|daemon| daemon.s3.clone())
}

/// Every host gives what was acknowledged, and no block on any disk is bad.
fn nothing_is_lost(host: &Host, daemons: &[&Daemon], writers: &mut [Writer]) {
    protected(daemons);
    for daemon in daemons {
        writers.iter_mut().for_each(|writer| writer.verify(&daemon.s3));
    }
    let scrub = Run::of(&mut host.command(&["scrub", "--wait", "--json"])).json();
    assert_eq!(scrub["bad_blocks"], 0, "{scrub}");
}

#[test]
fn host_killed_with_its_disks_loses_nothing_and_a_new_one_brings_full_protection_back() {
    let Some(postgres) = Postgres::start() else { return };
    // With two disks each, writes wait for the new host. With three, they crowd the two that are left.
    for (disks, settings) in [(2, "tls = true"), (3, "[repair]\ngrace = '0s'")] {
        postgres.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
        let ([a, b, c], daemons) = three(&postgres, disks, settings);
        let (objects, clients) = (Objects::put(&daemons[0], "STANDARD", SIZES), clients(&daemons));
        let [on_a, on_b, on_c] = daemons;
        let mut writers = Load::during(clients, |load| {
            on_a.kill();
            drop(a);
            objects.verify(&on_b);
            on_c.wait_for("its lease to end", |metrics| metrics.hosts("gone") == 1);
            more(if disks == 2 { &load.refused } else { &load.acknowledged }, &[1, 2], 10);
        });
        writers.iter_mut().for_each(|writer| writer.verify(&on_c.s3));
        assert_eq!(on_b.metrics().get("host_tolerance", &[]), 0.0);

        let d = Host::new("d", disks, &postgres, settings);
        let on_d = d.start();
        nothing_is_lost(&c, &[&on_b, &on_c, &on_d], &mut writers);
        let crossed = [&on_b, &on_c, &on_d]
            .map(|on| on.metrics().get("cross_host_bytes_total", &[("purpose", "repair")]));
        assert!(crossed.iter().sum::<f64>() > 0.0);

        on_b.kill();
        drop(b);
        objects.verify(&on_d);
        writers.iter_mut().for_each(|writer| writer.verify(&on_d.s3));
    }
}

#[test]
fn host_frozen_past_its_lease_loses_nothing_and_joins_again() {
    let Some(postgres) = Postgres::start() else { return };
    let (hosts, daemons) = three(&postgres, 3, "");
    let mut writers = Load::during(clients(&daemons), |load| {
        // The first is the steward.
        for (frozen, others) in [(0, [1, 2]), (2, [0, 1])] {
            daemons[frozen].signal(Signal::STOP);
            daemons[others[0]].wait_for("its lease to end", |metrics| metrics.hosts("gone") == 1);
            load.goes_on(&others);
            daemons[frozen].signal(Signal::CONT);
            load.goes_on(&[0, 1, 2]);
        }
    });
    nothing_is_lost(&hosts[0], &daemons.each_ref(), &mut writers);
}

#[test]
fn write_that_slept_through_its_lease_is_refused_since_its_bytes_have_been_swept() {
    let Some(postgres) = Postgres::start() else { return };
    let (hosts, daemons) = three(&postgres, 2, "");
    // The next write goes on in this one's extent, which therefore outlasts the sweep.
    let kept = Objects::put(&daemons[2], "STANDARD", &[300_000]);
    let (before, body) = (hosts[0].allocated_bytes(), random_bytes(1, (4 << 20) + 10));
    let mut upload = daemons[2].s3.request("PUT /data/late").unsigned_body(&body).open().unwrap();
    upload.write_all(&body[..body.len() - 1]).unwrap();
    wait_until("its bytes to land", || {
        (hosts[0].allocated_bytes() > before + (1 << 20)).then_some(())
    });

    // Its disks and its way to theirs stay sound, so that only the lease can stop it.
    hosts[2].to_catalog.cut(Cut::Everybody);
    wait_until("the sweep", || (hosts[0].allocated_bytes() < before + (1 << 17)).then_some(()));
    hosts[2].to_catalog.cut(Cut::Nobody);
    protected(&daemons.each_ref());
    let answer = Response::after(upload, &body[body.len() - 1..]).unwrap();
    answer.refused(503, "ServiceUnavailable");
    assert!(answer.text().contains("lost its lease"), "{}", answer.text());
    assert_eq!(daemons[0].s3.get("/data/late").status, 404);
    kept.verify(&daemons[1]);
}

#[test]
fn partition_loses_nothing_and_the_host_that_is_cut_off_takes_no_writes() {
    let Some(postgres) = Postgres::start() else { return };
    let (hosts, daemons) =
        three(&postgres, 3, "[classes.STANDARD]\ncode = 'mirror:3'\n[repair]\ngrace = '0s'");
    let isolate = |cut: bool| {
        let or_nobody = |whom| if cut { whom } else { Cut::Nobody };
        hosts[2].to_disks.cut(or_nobody(Cut::Everybody));
        hosts[..2]
            .iter()
            .for_each(|host| host.to_disks.cut(or_nobody(Cut::Process(daemons[2].id()))));
    };
    let mut writers = Load::during(clients(&daemons), |load| {
        isolate(true);
        daemons[2].wait_for("the cut", |metrics| metrics.hosts("unreachable") == 2);
        daemons[0].wait_for("the cut", |metrics| metrics.hosts("unreachable") == 1);
        // Its own three disks could hold every copy.
        let alone = daemons[2].s3.put("/data/alone", b"bytes");
        assert!(alone.status == 503 && alone.text().contains("reaches only 1"), "{}", alone.text());
        Run::of(&mut hosts[2].command(&["scrub"])).refused("reaches only 1");
        load.goes_on(&[0, 1]);
        assert_eq!(
            daemons[0].metrics().get("repair_written_bytes_total", &[("cause", "disk_lost")]),
            0.0
        );

        hosts[2].to_catalog.cut(Cut::Everybody);
        daemons[0].wait_for("its lease to end", |metrics| metrics.hosts("gone") == 1);
        assert_eq!(daemons[2].s3.get("/data/alone").status, 503);
        load.goes_on(&[0, 1]);
        isolate(false);
        hosts[2].to_catalog.cut(Cut::Nobody);
        load.goes_on(&[0, 1, 2]);
    });
    nothing_is_lost(&hosts[2], &daemons.each_ref(), &mut writers);
}

#[test]
fn clients_get_503_while_the_database_is_down_and_service_resumes_by_itself() {
    let Some(postgres) = Postgres::start() else { return };
    // Hosts must override this, or the crash would take their latest commits.
    postgres.sql("ALTER DATABASE postgres SET synchronous_commit = off");
    let (hosts, daemons) = three(&postgres, 2, "");
    let mut writers = Load::during(clients(&daemons), |load| {
        for _ in 0..2 {
            postgres.crash();
            for daemon in &daemons {
                daemon.s3.get("/data/any").refused(503, "ServiceUnavailable");
                daemon.s3.put("/data/any", b"bytes").refused(503, "ServiceUnavailable");
                daemon
                    .wait_for("the loss to show", |metrics| metrics.get("catalog_up", &[]) == 0.0);
            }
            postgres.restart();
            load.goes_on(&[0, 1, 2]);
        }
    });
    let [on_a, on_b, on_c] = daemons;
    postgres.crash();
    on_c.kill();
    let on_c = hosts[2].start();
    on_c.s3.get("/data/any").refused(503, "ServiceUnavailable");
    let status = Run::of(&mut hosts[2].command(&["status"])).ok();
    assert!(status.contains("is away") && status.contains("as durable as PostgreSQL"), "{status}");
    postgres.restart();
    nothing_is_lost(&hosts[2], &[&on_a, &on_b, &on_c], &mut writers);
    assert!(!on_c.log().contains(postgres.password()) && !status.contains(postgres.password()));
}

#[test]
fn one_command_migrates_a_pool_and_one_restores_it_over_verified_tls() {
    let Some(postgres) = Postgres::start() else { return };
    let host = Host::new("a", 6, &postgres, "");
    let file = host.pool.path().join("pool.toml");
    let settings = std::fs::read_to_string(&file).unwrap();
    host.pool.configure("");
    let alone = host.start();
    let objects = Objects::put(&alone, "STANDARD", SIZES);
    alone.stop();

    let secure = |authority: &std::path::Path| {
        let url = format!("/postgres?sslmode=verify-full&sslrootcert={}'", authority.display());
        let settings = settings.replace(&format!(":{}", postgres.password()), "");
        std::fs::write(&file, settings.replace("/postgres'", &url)).unwrap();
    };
    let command = |action, password| {
        let mut command = host.command(action);
        command.env("PGPASSWORD", password);
        command
    };
    let other = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(host.pool.path().join("other.crt"), other.cert.pem()).unwrap();
    secure(&host.pool.path().join("other.crt"));
    Run::of(&mut command(&["cluster", "migrate"], postgres.password())).refused("certificate");
    secure(&postgres.folder.path().join("server.crt"));
    Run::of(&mut command(&["cluster", "migrate"], "wrong"))
        .refused("password authentication failed");
    Run::of(&mut command(&["cluster", "migrate"], postgres.password())).ok();

    let daemon = Daemon::start(&mut command(&["serve"], postgres.password()));
    objects.verify(&daemon);
    let plain = "SELECT count(*) FROM pg_stat_activity JOIN pg_stat_ssl USING (pid) WHERE application_name = 'stripewise' AND NOT ssl";
    assert_eq!(postgres.sql(plain), "0");
    daemon.s3.put("/data/last", b"the last write").ok();
    daemon.stop();
    postgres.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    Run::of(&mut command(&["serve"], postgres.password())).exited(1, "cluster restore");
    Run::of(&mut command(&["cluster", "restore"], postgres.password())).ok();
    let daemon = Daemon::start(&mut command(&["serve"], postgres.password()));
    objects.verify(&daemon);
    assert_eq!(daemon.s3.get("/data/last").ok().text(), "the last write");
    daemon.stop();

    postgres.sql("ALTER SYSTEM SET fsync = off");
    postgres.crash();
    postgres.restart();
    Run::of(&mut command(&["serve"], postgres.password())).exited(1, "fsync off");
}

#[test]
fn first_host_back_after_the_database_does_not_take_itself_for_the_only_one() {
    let Some(postgres) = Postgres::start() else { return };
    let (hosts, daemons) = three(&postgres, 3, "[classes.STANDARD]\ncode = 'mirror:3'");
    postgres.crash();
    hosts[1..].iter().for_each(|host| host.to_catalog.cut(Cut::Everybody));
    postgres.restart();
    // The crash took the others' reports. Until their leases end, their disks must stay in use.
    let reports = || postgres.sql("SELECT host FROM stripewise_reports");
    wait_until("its own report", || (reports() == "a").then_some(()));
    let before = hosts.each_ref().map(Host::allocated_bytes);
    wait_until("a write", || {
        (daemons[0].s3.put("/data/key", &[7; 100_000]).status == 200).then_some(())
    });
    if daemons[0].metrics().hosts("gone") == 0 {
        assert!(hosts.iter().zip(before).all(|(host, before)| host.allocated_bytes() > before));
    }
    hosts[1..].iter().for_each(|host| host.to_catalog.cut(Cut::Nobody));
    protected(&daemons.each_ref());
    assert_eq!(daemons[2].s3.get("/data/key").ok().body, [7; 100_000]);
}
