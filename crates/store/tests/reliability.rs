//! The inputs of the live model and its explanation, on real directories.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use bytesize::ByteSize;
use stripewise_codes::Code;
use stripewise_store::{
    Attributes, ClassOptions, DEFAULT_CLASS, DiskOptions, DiskState, Health, Options, Precondition,
    Source, Status, Store,
};
use tempfile::TempDir;

const DAY: Duration = Duration::from_hours(24);
const PRIOR_SECONDS: f64 = 365.0 * 86_400.0 / 0.014;

fn options(folder: &TempDir, disks: usize, code: &str) -> Options {
    let paths: Vec<PathBuf> =
        (0..disks).map(|disk| folder.path().join(format!("d{disk}"))).collect();
    paths.iter().for_each(|path| fs::create_dir(path).unwrap());
    let mut options = Options::new(paths.iter().map(DiskOptions::new));
    options.classes.insert(DEFAULT_CLASS.into(), ClassOptions::new(code.parse().unwrap()));
    (options.repair_grace, options.extent_size) = (Duration::ZERO, ByteSize::kib(64));
    options
}

async fn filled(options: &Options) -> Store {
    let store = Store::open(options.clone()).await.unwrap();
    store.create_bucket("data").await.unwrap();
    let mut writer = store.writer(DEFAULT_CLASS).await.unwrap();
    writer.write(Bytes::from(vec![7; 500_000])).await.unwrap();
    writer.finish_object("data", "key", Attributes::default(), Precondition::None).await.unwrap();
    until(&store, |status| {
        status.inputs.rebuild_bytes.value > 50_000.0
            && status.durability.expected_bytes_lost_1y > 0.0
    })
    .await;
    store
}

async fn until(store: &Store, is_met: impl Fn(&Status) -> bool) -> Status {
    let poll = async {
        loop {
            let status = store.status();
            if is_met(&status) {
                return status;
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    let waited = tokio::time::timeout(Duration::from_secs(120), poll).await;
    waited.unwrap_or_else(|_| panic!("{:#?}", store.status()))
}

fn deaths(status: &Status) -> f64 {
    status.inputs.disk_deaths.value
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, share: f64) {
    assert!((actual / expected - 1.0).abs() <= share, "{actual:e} is not {expected:e}");
}

#[tokio::test]
async fn disk_that_comes_back_or_is_drained_did_not_die() {
    let folder = tempfile::tempdir().unwrap();
    let options = options(&folder, 5, "mirror:2");
    let (store, away) = (filled(&options).await, folder.path().join("away"));
    for _ in 0..2 {
        fs::rename(&options.disks[0].path, &away).unwrap();
        until(&store, |status| deaths(status) == 1.0).await;
        fs::rename(&away, &options.disks[0].path).unwrap();
        until(&store, |status| deaths(status) == 0.0).await;
    }
    store.drain_disk("1").await.unwrap();
    let is_empty = |status: &Status| {
        status.disks[1].detail.as_ref().is_some_and(|text| text.contains("is empty"))
    };
    until(&store, is_empty).await;
    fs::rename(&options.disks[1].path, &away).unwrap();
    let status = until(&store, |status| status.disks.len() == 4).await;
    assert_eq!((deaths(&status), status.inputs.disk_mttf_seconds.source), (0.0, Source::Assumed));
    assert_near(status.inputs.disk_mttf_seconds.value, PRIOR_SECONDS, 1e-4);
    store.close().await;
}

#[tokio::test]
async fn death_and_repair_speed_outlast_the_disk_and_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let options = options(&folder, 4, "mirror:2");
    let store = filled(&options).await;
    let fullest = store.status().disks.into_iter().max_by_key(|disk| disk.used_bytes).unwrap();
    fs::rename(&fullest.path, folder.path().join("grave")).unwrap();
    let is_rebuilt = |status: &Status| status.health == Health::Healthy && deaths(status) == 1.0;
    until(&store, is_rebuilt).await;
    fs::create_dir(&fullest.path).unwrap();
    store.add_disk(DiskOptions::new(&fullest.path)).await.unwrap();
    until(&store, |status| status.disks.iter().all(|disk| disk.state == DiskState::Online)).await;
    store.close().await;

    let store = Store::open(options).await.unwrap();
    let inputs = store.status().inputs;
    assert_eq!(
        (inputs.disk_deaths.value, inputs.disk_mttf_seconds.source),
        (1.0, Source::Computed)
    );
    assert_near(inputs.disk_mttf_seconds.value, PRIOR_SECONDS / 2.0, 1e-4);
    assert_eq!(inputs.repair_bytes_per_second.source, Source::Measured);
    store.close().await;
}

#[tokio::test]
async fn weak_disks_lower_the_figure_and_are_named() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = options(&folder, 3, "rs:2+1");
    options.reliability.disk_mttf = Some(100_000 * DAY);
    options.reliability.repair_time = Some(DAY);
    options.reliability.unreadable_bit_rate = Some(0.0);
    options.disks[0].mttf = Some(50_000 * DAY);
    options.disks[2].mttf = Some(10_000 * DAY);
    let store = filled(&options).await;
    let status = store.status();
    // Either order of each pair, at 2, 1 and 10 times the usual rate.
    let days = 1e10 / (2.0 * (2.0 + 20.0 + 10.0));
    assert_near(status.durability.mttdl_repaired_seconds, days * 86_400.0, 1e-3);
    assert_near(status.disks[2].mttf_seconds.value, 10_000.0 * 86_400.0, 1e-9);
    assert_eq!(
        status.likeliest_loss.unwrap().disks,
        [2, 0].map(|disk| status.disks[disk].path.clone())
    );
    // Every loss takes everything here.
    assert_near(status.durability.expected_bytes_lost_1y, 500_000.0 * 365.0 / days, 0.7);
    assert!(status.durability.expected_bytes_lost_1y >= 499_000.0 * 365.0 / days);
    store.close().await;
}

#[tokio::test]
async fn disk_that_is_added_online_keeps_its_own_mean_life() {
    let folder = tempfile::tempdir().unwrap();
    let store = filled(&options(&folder, 3, "mirror:2")).await;
    let mut weak = DiskOptions::new(folder.path().join("weak"));
    fs::create_dir(&weak.path).unwrap();
    weak.mttf = Some(100 * DAY);
    store.add_disk(weak).await.unwrap();
    assert_near(store.status().disks[3].mttf_seconds.value, 100.0 * 86_400.0, 1e-3);
    store.close().await;
}

#[tokio::test]
async fn measured_repair_speed_is_lowered_for_a_code_that_reads_more() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = options(&folder, 6, "mirror:2");
    options.repair_rate = ByteSize(0);
    let store = filled(&options).await;
    let fullest = store.status().disks.into_iter().max_by_key(|disk| disk.used_bytes).unwrap();
    fs::rename(&fullest.path, folder.path().join("grave")).unwrap();
    until(&store, |status| status.health == Health::Healthy && deaths(status) == 1.0).await;
    store.close().await;
    let mut speeds = Vec::new();
    for code in ["mirror:2", "rs:3+2"] {
        options.classes.insert(DEFAULT_CLASS.into(), ClassOptions::new(code.parse().unwrap()));
        let store = Store::open(options.clone()).await.unwrap();
        speeds.push(store.status().inputs.repair_bytes_per_second.value);
        store.close().await;
    }
    // A read and a write for each byte, against three reads and a write.
    assert_near(speeds[1], speeds[0] / 2.0, 1e-9);
}

#[tokio::test]
async fn forecast_capacity_is_what_the_pool_then_reports() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = options(&folder, 7, "rs:4+2");
    options.disks.iter_mut().for_each(|disk| disk.capacity = Some(ByteSize::mb(100)));
    let code = Code::new(&"rs:4+2".parse().unwrap()).unwrap();
    let forecast = options.forecast(&code, ByteSize::mb(100), 0.8).unwrap().unwrap();
    let store = Store::open(options).await.unwrap();
    assert_near(forecast.usable_bytes as f64, store.status().capacity.usable_bytes as f64, 1e-3);
    store.close().await;
}

#[tokio::test]
async fn advice_to_add_a_spare_comes_true() {
    let folder = tempfile::tempdir().unwrap();
    let store = filled(&options(&folder, 6, "rs:4+2")).await;
    let before = store.status();
    let advice = before.advice.unwrap();
    assert!(advice.action.contains("disk add"), "{advice:?}");
    assert!(advice.loss_probability_1y < before.durability.loss_probability_1y / 100.0);

    let spare = folder.path().join("spare");
    fs::create_dir(&spare).unwrap();
    store.add_disk(DiskOptions::new(spare)).await.unwrap();
    let after = store.status();
    assert_eq!((before.inputs.spare_disks.value, after.inputs.spare_disks.value), (0.0, 1.0));
    assert_near(after.durability.loss_probability_1y, advice.loss_probability_1y, 0.05);
    store.close().await;
}

#[tokio::test]
async fn fatal_domain_is_warned_of_and_counts_once_it_has_a_rate() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = options(&folder, 6, "rs:4+2");
    options.disks[..3].iter_mut().for_each(|disk| disk.domain = Some("shelf".into()));
    options.reliability.domain_mttf = Some(1000 * DAY);
    let store = filled(&options).await;
    let status = store.status();
    assert_near(status.durability.mttdl_repaired_seconds, 1000.0 * 86_400.0, 1e-3);
    assert_eq!(status.likeliest_loss.unwrap().domain.as_deref(), Some("shelf"));
    assert!(status.advice.unwrap().action.contains("failure domains"));
    assert!(status.warnings.iter().any(|warning| warning.contains("domain shelf")));
    store.close().await;
}

#[tokio::test]
async fn rare_scrubs_and_slow_rebuilds_show() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = options(&folder, 3, "mirror:2");
    (options.scrub_interval, options.repair_rate) = (140 * DAY, ByteSize(1));
    options.reliability.disk_mttf = Some(DAY);
    let store = filled(&options).await;
    let status = store.status();
    assert_near(status.inputs.unreadable_bit_rate.value, 1e-14, 1e-9);
    assert!(status.warnings.iter().any(|warning| warning.contains("can't keep up")), "{status:#?}");
    store.close().await;
}

#[test]
fn forecast_for_six_disks_is_the_exact_chain() {
    let mut options = Options::new((0..6).map(|disk| DiskOptions::new(format!("/nowhere/{disk}"))));
    let code = |name: &str| Code::new(&name.parse().unwrap()).unwrap();
    let forecast = |options: &Options, name| options.forecast(&code(name), ByteSize::mb(100), 0.5);
    assert!(forecast(&options, "rs:4+2").is_err());
    options.disks.iter_mut().for_each(|disk| disk.capacity = Some(ByteSize::tb(1)));
    options.reliability.disk_mttf = Some(Duration::from_hours(200_000));
    options.reliability.repair_time = Some(DAY);
    options.reliability.unreadable_bit_rate = Some(0.0);
    let found = forecast(&options, "rs:4+2").unwrap().unwrap();
    assert_near(found.durability.mttdl_repaired_seconds / 3600.0, 1.15880e11, 5e-6);
    assert_eq!((found.live_bytes, found.repair_reads), (2_000_000_000_000, 4.0));
    assert_eq!(forecast(&options, "rs:20+2").unwrap(), None);
}
