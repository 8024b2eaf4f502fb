//! The figures of pools that fill up, wear out and lose objects.

use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use parking_lot::Mutex;
use stripewise_codes::Code;
use stripewise_devices::{Report, Verdict};
use stripewise_store::*;

use crate::faulty::Call;
use crate::harness::*;

fn report(verdict: Verdict, failures_a_year: Option<f64>) -> Report {
    Report { verdict, findings: vec!["some sign".into()], failures_a_year, ..Report::default() }
}

fn failing() -> Report {
    report(Verdict::Ailing, Some(0.57))
}

fn failures_a_year(disk: &DiskStatus) -> f64 {
    8760.0 * 3600.0 / disk.mttf_seconds.value
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, share: f64) {
    assert!((actual / expected - 1.0).abs() <= share, "{actual:e} is not {expected:e}");
}

/// Records the disk and the extent of each call of this kind on a fragment.
fn watch(pool: &Pool, kind: Call) -> Arc<Mutex<Vec<(usize, String)>>> {
    let calls = Arc::new(Mutex::new(Vec::new()));
    let noted = calls.clone();
    pool.faults.set(move |disk, call, file| {
        let extent = file.strip_prefix("extents/").filter(|_| call == kind)?.split('-').next()?;
        noted.lock().push((disk, extent.to_owned()));
        None
    });
    calls
}

fn extents_on(pool: &Pool, disk: usize) -> Vec<String> {
    let name =
        |path: std::path::PathBuf| Some(path.file_name()?.to_str()?.split('-').next()?.to_owned());
    pool.files(disk, "extents/").into_iter().filter_map(name).collect()
}

#[tokio::test]
async fn nearly_empty_pool_is_held_to_the_figure_that_a_plan_gives_it_when_full() {
    let mut pool = Pool::new("rs:4+2", 7);
    pool.options.disks.iter_mut().for_each(|disk| disk.capacity = Some(ByteSize::mb(800)));
    // As slow for these disks as a hard disk is for its own size.
    (pool.options.repair_rate, pool.options.reliability.unreadable_bit_rate) =
        (ByteSize::kb(5), Some(1e-11));
    pool.class().target = Target::new(1e-8);
    let store = pool.open().await;
    put(&store, "key", 100_000).await.unwrap();
    let status =
        until(&store, "the object", |status| status.inputs.rebuild_bytes.value > 2e4).await;

    let code = Code::new(&"rs:4+2".parse().unwrap()).unwrap();
    let planned = Chooser::new(pool.options.clone()).assess(&code).unwrap().unwrap().forecast;
    let (figures, class) = (&status.durability, &status.classes[0]);
    assert!(figures.loss_probability_1y < 1e-8 && figures.full_loss_probability_1y > 1e-6);
    assert_near(figures.full_loss_probability_1y, planned.durability.loss_probability_1y, 1e-3);
    assert_near(
        figures.burst_loss_probability_1y,
        planned.durability.burst_loss_probability_1y,
        1e-3,
    );
    assert!(figures.burst_loss_probability_1y > 100.0 * figures.full_loss_probability_1y);
    assert_eq!(status.inputs.full_repair_time_seconds, Some(planned.inputs.repair_time_seconds));
    assert!(!class.target.as_ref().unwrap().met);
    assert!(status.warnings.iter().any(|warning| warning.contains("when full")), "{status:#?}");
}

#[tokio::test]
async fn burst_rates_are_inputs() {
    let mut pool = Pool::new("rs:2+2", 4);
    pool.options.reliability.burst_chance = Some(0.0);
    let Status { durability, inputs, .. } = pool.open().await.status();
    assert_near(durability.burst_loss_probability_1y, durability.full_loss_probability_1y, 0.02);
    let sources = [inputs.burst_chance, inputs.burst_growth].map(|input| input.unwrap().source);
    assert_eq!(sources, [Source::Set, Source::Field]);
}

#[tokio::test]
async fn bad_blocks_of_one_accident_weigh_on_the_figures() {
    let pool = Pool::new("rs:2+2", 4);
    let store = pool.open().await;
    Objects::put(&store, "", [260_000; 6]).await;
    let before = scrub(&store).await;
    pool.files(1, "extents/").iter().for_each(|file| flip(file, 100));
    scrub(&store).await;
    let after = healthy_on(&store, 4).await;
    assert!(after.disks[1].ailing.is_none());
    assert_near(failures_a_year(&after.disks[1]), 0.075, 1e-3);
    assert_eq!(after.disks[0].mttf_seconds, after.inputs.disk_mttf_seconds);
    assert!(after.durability.loss_probability_1y > 2.0 * before.durability.loss_probability_1y);
}

#[tokio::test]
async fn disk_that_smart_condemns_gets_no_new_data_and_is_to_be_replaced() {
    let mut pool = Pool::new("rs:2+1", 6);
    pool.options.reliability.repair_time = Some(Duration::from_hours(24));
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [260_000; 12]).await;
    let before = scrub(&store).await;
    let bad = (0..6).max_by_key(|&disk| before.disks[disk].used_bytes).unwrap();
    store.report_smart(&bad.to_string(), failing()).await.unwrap();

    let status = store.status();
    let (advice, disk) = (status.advice.unwrap(), &status.disks[bad]);
    assert!(
        status.health == Health::Healthy && disk.ailing.as_ref().unwrap().contains("some sign")
    );
    assert_near(failures_a_year(disk), 0.57, 1e-3);
    assert!(status.durability.loss_probability_1y > 5.0 * before.durability.loss_probability_1y);
    assert!(advice.action.starts_with(&format!("replace disk {}", disk.path)), "{advice:?}");
    assert_near(advice.loss_probability_1y, before.durability.loss_probability_1y, 0.01);

    let writes = watch(&pool, Call::Write);
    Objects::put(&store, "later", [100, 260_000, 260_000, 260_000]).await;
    let dead = (bad + 1) % 6;
    store.fail_disk(&dead.to_string(), false).await.unwrap();
    healthy_on(&store, 5).await;
    assert!(writes.lock().len() > 9 && writes.lock().iter().all(|&(disk, _)| disk != bad));
    objects.verify(&store).await;
}

#[tokio::test]
async fn pool_with_no_other_disk_keeps_its_protection_on_an_ailing_one_and_scrubs_that_first() {
    let pool = Pool::new("rs:2+2", 4);
    let store = pool.open().await;
    store.report_smart("2", failing()).await.unwrap();
    Objects::put(&store, "", [260_000; 4]).await;
    assert_eq!(healthy_on(&store, 4).await.durability.disk_tolerance, Some(2));
    let reads = watch(&pool, Call::Read);
    scrub(&store).await;
    let reads = reads.lock();
    let first =
        Vec::from_iter(reads.iter().map_while(|(disk, extent)| (*disk == 2).then_some(extent)));
    assert!(extents_on(&pool, 2).iter().all(|extent| first.contains(&extent)), "{reads:?}");
}

#[tokio::test]
async fn extents_that_are_left_on_a_worn_disk_are_rebuilt_first() {
    let pool = Pool::new("mirror:2", 4);
    let store = pool.open().await;
    Objects::put(&store, "", [250_000; 24]).await;
    let on_dead = extents_on(&pool, 0);
    // The other holder of the extent that would be served last.
    let worn =
        (1..4).find(|&disk| extents_on(&pool, disk).contains(on_dead.last().unwrap())).unwrap();
    let on_worn = extents_on(&pool, worn);
    store.report_smart(&worn.to_string(), report(Verdict::Worn, Some(0.24))).await.unwrap();
    let writes = watch(&pool, Call::Write);
    store.fail_disk("0", false).await.unwrap();
    healthy_on(&store, 3).await;
    let order = Vec::from_iter(writes.lock().iter().map(|(_, extent)| on_worn.contains(extent)));
    assert!(order.contains(&false) && order[0] && order.is_sorted_by(|a, b| a >= b), "{order:?}");
}

#[tokio::test]
async fn reports_outlast_a_restart_go_stale_and_are_not_undone_by_a_failed_one() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let nvme = |errors| Report { media_errors: Some(errors), ..report(Verdict::Worn, Some(0.34)) };
    for (disk, report) in [
        ("0", failing()),
        ("0", Report { findings: vec!["it is broken".into()], ..Report::default() }),
        ("1", Report { taken_unix_seconds: Some(1_600_000_000), ..report(Verdict::Sound, None) }),
        ("1", Report { is_asleep: true, ..Report::default() }),
        ("2", nvme(2)),
        ("2", nvme(3)),
        ("2", nvme(3)),
    ] {
        store.report_smart(disk, report).await.unwrap();
    }
    store.close().await;
    pool.delete_index();

    let store = pool.open().await;
    let status = store.status();
    let found = status.disks.iter().map(|disk| {
        let smart = disk.smart.as_ref().unwrap();
        (smart.verdict, smart.stale, disk.ailing.is_some())
    });
    let expected = [
        (SmartVerdict::Unknown, false, true),
        (SmartVerdict::Sound, true, false),
        (SmartVerdict::Ailing, false, true),
    ];
    assert_eq!(Vec::from_iter(found), expected);
    assert!(status.disks[0].smart.as_ref().unwrap().findings[0].contains("broken"));
    assert!(
        status.warnings.iter().any(|warning| warning.contains("no SMART report for over a week"))
    );

    store.clear_disk("0").await.unwrap();
    let disk = store.status().disks.remove(0);
    assert_near(failures_a_year(&disk), 0.014, 1e-3);
    assert_eq!((disk.smart, disk.ailing), (None, None));
}

#[tokio::test]
async fn loss_is_remembered_until_it_is_cleared() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    Objects::put(&store, "doomed", [200_000; 2]).await;
    store.close().await;
    (0..2)
        .flat_map(|disk| pool.files(disk, "extents/"))
        .for_each(|file| std::fs::write(file, "").unwrap());
    let store = pool.open().await;
    put(&store, "sound", 1000).await.unwrap();
    scrub(&store).await;
    until(&store, "the loss", |status| status.objects_unreadable == 2).await;
    delete(&store, "sound").await;
    let refused =
        store.delete_object(BUCKET, "doomed000", Precondition::Etag("other".into())).await;
    assert!(refused.is_err() && store.status().objects_lost == 0);
    delete(&store, "doomed000").await;
    put(&store, "doomed001", 10).await.unwrap();
    healthy_on(&store, 3).await;
    store.close().await;
    pool.delete_index();

    let store = pool.open().await;
    let lost = store.lost_objects().await.unwrap();
    let lost = Vec::from_iter(lost.iter().map(|object| (object.name.as_str(), object.size)));
    assert_eq!(lost, [("bucket/doomed000", 200_000), ("bucket/doomed001", 200_000)]);
    assert!(store.status().warnings.iter().any(|warning| warning.contains("has lost data")));
    assert_eq!((store.status().objects_lost, store.clear_lost_objects().await.unwrap()), (2, 2));
    assert_eq!((store.status().objects_lost, store.lost_objects().await.unwrap().len()), (0, 0));
}

#[tokio::test]
async fn yearly_risk_does_not_rise_when_repair_ends() {
    let mut pool = Pool::new("rs:4+2", 7).patient();
    // So that neither the death nor this machine's speed changes the inputs.
    (pool.options.reliability.disk_mttf, pool.options.repair_rate) =
        (Some(Duration::from_hours(600_000)), ByteSize::mb(1));
    pool.options.reliability.unreadable_bit_rate = Some(1e-8);
    let store = pool.open().await;
    Objects::put(&store, "", [250_000; 14]).await;
    pool.unplug(&[3]);
    let during = until(&store, "the loss", |status| status.rebuild_backlog_bytes > 0).await;
    store.fail_disk("3", false).await.unwrap();
    let mut risks = vec![during.durability.loss_probability_1y];
    let risks = Mutex::new(&mut risks);
    let after = until(&store, "repair", |status| {
        risks.lock().push(status.durability.loss_probability_1y);
        status.health == Health::Healthy
    });
    let after = after.await;
    let risks = risks.lock();
    assert!(
        risks.iter().all(|&risk| risk >= 0.99 * after.durability.loss_probability_1y),
        "{risks:?}"
    );
    let repair = after.repair.iter().find(|repair| repair.finished_bytes > 0).unwrap();
    assert_eq!(repair.predicted_read_bytes, 4 * repair.finished_bytes);
}

fn chooser(disks: usize, terabytes: u64) -> Chooser {
    let disk = |number| {
        let mut disk = DiskOptions::new(format!("/nowhere/{number}"));
        disk.capacity = Some(ByteSize::tb(terabytes));
        disk
    };
    Chooser::new(Options::new((0..disks).map(disk)))
}

#[test]
fn forecasts_are_within_a_factor_of_two_of_independent_estimates() {
    // The chances of loss in a year were found by importance sampling, apart from this model.
    for (disks, terabytes, name, megabytes_a_second, estimate) in [
        (6, 8, "rs:4+2", 40.0, 1.2e-5),
        (6, 8, "rs:4+2", 145.0, 9.7e-6),
        (12, 16, "rs:8+3", 22.2, 3.4e-7),
        (12, 16, "rs:8+3", 145.0, 5.1e-9),
        (24, 20, "lrc:12+2+2", 25.8, 9.7e-7),
        (24, 20, "lrc:12+2+2", 145.0, 3.0e-8),
    ] {
        let mut chooser = chooser(disks, terabytes);
        chooser.repair_speed = Some(ByteSize((megabytes_a_second * 1e6) as u64));
        let choice = chooser.assess(&Code::new(&name.parse().unwrap()).unwrap()).unwrap().unwrap();
        let ratio = choice.forecast.durability.loss_probability_1y / estimate;
        println!("{name} at {megabytes_a_second} MB/s: {ratio:.2} times the estimate");
        assert!((0.5..=2.0).contains(&ratio), "{name}: {ratio}");
    }
}

#[test]
fn chooser_finds_what_trying_every_stripe_finds() {
    let mut chooser = chooser(10, 20);
    let stripes = (2..10).flat_map(|data| (1..=10 - data).map(move |parity| (data, parity)));
    let codes =
        stripes.map(|(data, parity)| Code::new(&format!("rs:{data}+{parity}").parse().unwrap()));
    let codes = Vec::from_iter(codes.map(Result::unwrap));
    let overhead = |code: &Code| code.n() as f64 / code.k() as f64;
    for target in [1e-6, 1e-11] {
        chooser.target = Target::new(target);
        let meets = |code: &&Code| chooser.assess(code).unwrap().unwrap().meets_target;
        let chosen = chooser.choose().unwrap().unwrap();
        assert!(chosen.forecast.durability.loss_probability_1y <= target);
        let mut leaner = codes.iter().filter(|code| overhead(code) < overhead(&chosen.code));
        assert_eq!(leaner.find(meets).map(Code::name), None, "{}", chosen.code.name());
    }
}

#[test]
fn faster_scrub_is_asked_for_only_where_it_decides() {
    let (mut chooser, code) = (chooser(12, 20), Code::new(&"rs:8+3".parse().unwrap()).unwrap());
    let mut at = |target: f64| {
        chooser.target = Target::new(target);
        chooser.assess(&code).unwrap().unwrap()
    };
    let slow = at(1e-30);
    let risk = slow.forecast.durability.loss_probability_1y;
    let (easy, tight) = (at(1.1 * risk), at(0.9 * risk));
    assert!(!slow.meets_target && easy.meets_target && tight.meets_target);
    // 192 TB in 28 days.
    assert_eq!(
        [slow.scrub_rate, easy.scrub_rate, tight.scrub_rate],
        [None, None, Some(ByteSize::mib(80))]
    );
}
