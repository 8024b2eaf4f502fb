//! A short campaign. Replay a failure with `cargo run -p stripewise-sim --example campaign SEED`.

use stripewise_sim::{campaign, run};

#[test]
fn no_seed_breaks_a_promise() {
    let failures = parking_lot::Mutex::new(Vec::new());
    let total = campaign(100..500, |outcome| failures.lock().extend(outcome.clone().err()));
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
        "disk was restored from an image",
        "disk of a fork was plugged in",
        "index was restored from an image",
        "disk began to fail reads for good",
        "disk began to rot for good",
        "operator pulled an ailing disk",
        "domain went away",
        "file descriptors ran out",
        "process was paused",
        "calendar stepped back",
        "configuration was lost",
        "bit flipped before its checksum",
        "upgrade was finished",
        "versions verified",
        "version was removed",
        "lock kept a version",
        "key was rotated",
        "proved healthy with faults in force",
        "proved safe while degraded",
    ] {
        assert!(total.counts.get(event) >= Some(&10), "{event}: {:?}", total.counts);
    }
    for event in
        ["full pool lost a disk", "proved healthy against a domain", "operator chose a history"]
    {
        assert!(total.counts.get(event) >= Some(&2), "{event}: {:?}", total.counts);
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
