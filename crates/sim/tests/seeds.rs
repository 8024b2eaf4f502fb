//! A short campaign. Replay a failure with `cargo run -p stripewise-sim --example campaign SEED`.

use stripewise_sim::{campaign, run};

#[test]
fn no_seed_breaks_a_promise() {
    let failures = parking_lot::Mutex::new(Vec::new());
    let total = campaign(100..400, |outcome| failures.lock().extend(outcome.clone().err()));
    assert!(failures.lock().is_empty(), "{:#?}", failures.lock());
    // A campaign in which nothing happened would pass too.
    for event in [
        "reads verified",
        "power cut",
        "disk died",
        "disk stalled",
        "disk came back stale",
        "bits flipped",
        "write misdirected or lost",
        "write or sync failed with EIO",
        "write failed with ENOSPC",
        "operator drained a disk",
        "objects destaged",
        "objects promoted",
        "hot copies demoted",
        "objects given another class",
        "kilobytes re-coded",
        "kilobytes rebalanced",
    ] {
        assert!(total.counts.get(event) >= Some(&10), "{event}: {:?}", total.counts);
    }
}

#[test]
fn seed_replays_exactly() {
    let traces: Vec<_> = (0..8).map(|seed| run(seed).unwrap()).collect();
    for (seed, first) in (0..).zip(&traces) {
        assert_eq!(run(seed).unwrap(), *first);
    }
    assert_ne!(traces[0].trace, traces[1].trace);
}

/// In these, a pool of three grows by a drive, and then loses more drives than it tolerates.
#[test]
fn grown_pool_is_not_taken_for_a_new_one() {
    for seed in [2355, 4034, 5277] {
        run(seed).unwrap();
    }
}

#[test]
fn disk_that_vanishes_under_a_read_is_not_called_corrupt() {
    run(6225).unwrap();
}

#[test]
fn extent_with_no_safe_disk_for_its_last_fragment_is_written_anew() {
    run(6716).unwrap();
}

#[test]
fn torn_frame_beside_a_bad_sector_is_settled_by_giving_the_disk_up() {
    run(7674).unwrap();
}

#[test]
fn open_extent_whose_only_write_was_never_named_gives_its_room_back() {
    run(6664).unwrap();
}
