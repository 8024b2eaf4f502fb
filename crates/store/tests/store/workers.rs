//! The background workers, as the status shows them.

use std::io;

use stripewise_store::*;

use crate::faulty::{Call, Fault};
use crate::harness::*;

fn worker<'a>(status: &'a Status, name: &str) -> &'a WorkerStatus {
    status.workers.iter().find(|worker| worker.name == name).unwrap()
}

/// Disks are probed twice a second, so this counts time in which the pool really ran.
async fn after_probes(store: &Store, probes: u64) -> Status {
    let end = worker(&store.status(), "disk-watch").turns + probes;
    until(store, "some probes", |status| worker(status, "disk-watch").turns >= end).await
}

#[tokio::test]
async fn workers_of_an_idle_pool_sleep_until_an_event() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let turns = |status: &Status| {
        [
            "gc",
            "listing",
            "scrub",
            "recode",
            "reclass",
            "clock",
            "disk-errors",
            "disk-tests",
            "grace",
        ]
        .map(|name| worker(status, name).turns)
    };
    let mut before = after_probes(&store, 12).await;
    for tries in 0.. {
        // On a busy machine the work of the start may not be over yet.
        let after = after_probes(&store, 12).await;
        if turns(&after) == turns(&before) {
            break;
        }
        assert!(tries < 5, "{:#?}", after.workers);
        before = after;
    }
    assert_eq!(worker(&store.status(), "scrub").state, WorkerState::Idle);

    Objects::put(&store, "", [300_000; 4]).await;
    let status = scrub(&store).await;
    let (scrub, extents) = (worker(&status, "scrub"), status.classes[0].extents);
    assert_eq!((scrub.done, scrub.total, scrub.errors), (extents, extents, 0));
    assert!(scrub.turns > worker(&before, "scrub").turns);
}

#[tokio::test]
async fn repair_shows_the_disks_own_words_for_a_failure_and_then_finishes() {
    let pool = Pool::new("rs:2+1", 4);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [200_000]).await;
    let holds = |disk: &usize| store.status().disks[*disk].used_bytes > 0;
    let (dead, spare) = ((0..4).find(holds).unwrap(), (0..4).find(|disk| !holds(disk)).unwrap());
    pool.faults.set(move |disk, call, file| {
        (disk == spare && call == Call::Write && file.starts_with("extents/"))
            .then_some(Fault::Error)
    });
    pool.unplug(&[dead]);
    let status = until(&store, "an error", |status| worker(status, "repair").errors > 0).await;
    let error = worker(&status, "repair").last_error.clone().unwrap();
    assert!(error.ends_with(&io::Error::from_raw_os_error(5).to_string()), "{error}");

    pool.faults.end();
    let status = healthy_on(&store, 3).await;
    assert!(worker(&status, "repair").last_error.is_some());
    objects.verify(&store).await;
}

#[tokio::test]
async fn repair_moves_no_sound_fragment_from_under_a_write() {
    // Without disk 1, the sound fragments of this code leave no safe disk for the lost ones.
    let pool = Pool::new("ldpc:8+4", 7);
    let store = pool.open().await;
    let bytes = content("key", 3_000_000);
    let mut writer = writer(&store, bytes.slice(..2_900_000)).await.unwrap();
    let turns = worker(&store.status(), "repair").turns;
    store.fail_disk("1", false).await.unwrap();
    until(&store, "a pass of repair", |status| {
        let repair = worker(status, "repair");
        repair.turns > turns && repair.total > 0 && repair.done == repair.total
    })
    .await;
    writer.write(bytes.slice(2_900_000..)).await.unwrap();
    writer.finish_object(BUCKET, "key", Attributes::default(), Precondition::None).await.unwrap();

    let status = healthy_on(&store, 6).await;
    assert_eq!(traffic(&status, "compaction").written_bytes, 0);
    assert!(get(&store, "key").await.unwrap() == bytes);
}
