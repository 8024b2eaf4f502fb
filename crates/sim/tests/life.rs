//! Small seeded life tests. docs/life-test.md has the large ones.

use std::time::Duration;

use stripewise_sim::life::{LifeTest, Report, Trace};

fn pool(code: &str, disks: usize, extents: usize, mttf_hours: u64, losses: u64) -> LifeTest {
    let mut test = LifeTest::new(code.parse().unwrap(), disks).unwrap();
    (test.extents, test.disk_mttf, test.losses) =
        (extents, Duration::from_hours(mttf_hours), losses);
    test
}

/// The prediction must not flatter beyond the interval, nor be over twice as cautious as that allows.
#[track_caller]
fn assert_agrees(report: &Report, predicted_hours: f64) {
    let [low, high] = report.interval_hours;
    assert!((low / 2.0..=high).contains(&predicted_hours), "{report:?}");
}

#[test]
fn prediction_is_not_optimistic_and_is_within_a_factor_of_two() {
    let mut without_a_spare = pool("rs:6+1", 7, 4, 70, 60);
    without_a_spare.replacement_wait = Duration::from_hours(2);
    for test in [pool("mirror:2", 5, 16, 50, 60), without_a_spare] {
        let report = test.run(|| ()).unwrap();
        assert!(test.disk_mttf.as_secs_f64() / 3600.0 >= 20.0 * report.repair_hours, "{report:?}");
        assert!(report.predicted_hours <= report.interval_hours[1], "{report:?}");
        assert!(2.0 * report.predicted_hours >= report.observed_hours, "{report:?}");
    }
}

#[test]
fn correlated_deaths_make_the_prediction_optimistic_and_a_seed_replays() {
    let mut test = pool("mirror:3", 5, 8, 60, 12);
    test.correlation = 0.7;
    let report = test.run(|| ()).unwrap();
    assert!(report.predicted_hours > 3.0 * report.interval_hours[1], "{report:?}");
    assert_agrees(&report, report.predicted_with_bursts_hours.unwrap());
    assert_eq!(test.run(|| ()), Ok(report));
}

/// Dead disks alone would take about 400 hours to lose this pool's data.
fn sturdy() -> LifeTest {
    pool("mirror:2", 4, 8, 70, 20)
}

#[test]
fn bad_sectors_that_scrubs_have_yet_to_find_lose_data_as_predicted() {
    let mut test = sturdy();
    (test.bad_sectors, test.scrub_interval) = (0.2, Duration::from_hours(8));
    test.losses = 250;
    let report = test.run(|| ()).unwrap();
    assert!(report.interval_hours[1] < 200.0, "{report:?}");
    assert_agrees(&report, report.predicted_hours);
}

#[test]
fn domains_that_fail_whole_lose_data_as_predicted() {
    let mut test = sturdy();
    (test.domains, test.domain_mttf) = (Some(1), Some(Duration::from_hours(40)));
    let report = test.run(|| ()).unwrap();
    assert!(report.interval_hours[1] < 100.0, "{report:?}");
    assert_agrees(&report, report.predicted_hours);
}

#[test]
fn ailing_disks_lose_data_as_their_reports_predict() {
    let mut test = sturdy();
    test.ailing = 3.0;
    let report = test.run(|| ()).unwrap();
    assert!(report.interval_hours[1] < 200.0, "{report:?}");
    assert_agrees(&report, report.predicted_hours);
}

#[test]
fn replayed_trace_loses_data_as_its_own_bursts_predict() {
    // One host in five loses two disks a minute apart.
    let row = |host: u64| {
        let first = format!("{},{host}\n", 1_600_000_000 + 9973 * host);
        first
            + &if host.is_multiple_of(5) {
                format!("{},{host}\n", 1_600_000_060 + 9973 * host)
            } else {
                String::new()
            }
    };
    let text = format!("time,host\n{}", String::from_iter((0..200).map(row)));
    let mut test = sturdy();
    test.trace = Some(Trace::parse(&text).unwrap().into());
    let report = test.run(|| ()).unwrap();
    assert!(report.predicted_hours > report.interval_hours[1], "{report:?}");
    assert_agrees(&report, report.predicted_with_bursts_hours.unwrap());
}
