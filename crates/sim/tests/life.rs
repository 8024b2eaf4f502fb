//! Small seeded life tests. docs/life-test.md has the large ones.

use std::time::Duration;

use stripewise_sim::life::LifeTest;

fn pool(code: &str, disks: usize, extents: usize, mttf_hours: u64, losses: u64) -> LifeTest {
    let mut test = LifeTest::new(code.parse().unwrap(), disks).unwrap();
    (test.extents, test.disk_mttf, test.losses) =
        (extents, Duration::from_hours(mttf_hours), losses);
    test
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
    assert_eq!(test.run(|| ()), Ok(report));
}
