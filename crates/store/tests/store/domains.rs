//! Failure domains on one machine.

use bytesize::ByteSize;
use stripewise_store::*;

use crate::harness::*;

fn shelved(code: &str, shelves: usize, each: usize) -> Pool {
    let mut pool = Pool::new(code, shelves * each);
    for (number, disk) in pool.options.disks.iter_mut().enumerate() {
        disk.domain = Some(format!("shelf-{}", number / each));
    }
    pool
}

fn shelf(number: usize, each: usize) -> Vec<usize> {
    (number * each..(number + 1) * each).collect()
}

async fn assert_survives_any_shelf(store: &Store, shelves: usize, each: usize) {
    for number in 0..shelves {
        let disks = Vec::from_iter(shelf(number, each).into_iter().map(|disk| disk as u32));
        let answer = store.what_if(&disks).await.unwrap();
        assert!(answer.journal_survives && answer.classes[0].extents_lost == 0, "{answer:#?}");
    }
}

#[tokio::test]
async fn spread_returns_with_the_domain_and_until_then_the_pool_is_degraded() {
    // In turn: one fragment on a disk, positions that can't share a domain, and several on a disk.
    for (code, shelves, each) in [("rs:4+2", 3, 3), ("lrc:6+2+2", 3, 5), ("rs:8+4", 3, 3)] {
        let pool = shelved(code, shelves, each);
        let store = pool.open().await;
        let before = Objects::assorted(&store, "before").await;
        assert_survives_any_shelf(&store, shelves, each).await;
        pool.unplug(&shelf(0, each));
        until(&store, "the loss", |status| count(status, DiskState::Failed) == each).await;
        let during = Objects::assorted(&store, "during").await;
        let status = until(&store, "repair", |status| {
            status.extents_crowded > 0 && status.classes[0].fragments_missing == 0
        })
        .await;
        assert_eq!(status.health, Health::Degraded, "{code}");
        assert!(status.warnings.iter().any(|warning| warning.contains("spread again")));

        pool.plug(&shelf(0, each));
        assert_eq!(healthy_on(&store, shelves * each).await.extents_crowded, 0);
        assert_survives_any_shelf(&store, shelves, each).await;
        pool.unplug(&shelf(1, each));
        before.verify(&store).await;
        during.verify(&store).await;
    }
}

#[tokio::test]
async fn domains_that_are_named_later_get_their_spread_with_no_spare_disk() {
    let mut pool = shelved("lrc:12+2+2", 4, 4);
    let named = pool.options.disks.clone();
    pool.options.disks.iter_mut().for_each(|disk| disk.domain = None);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [250_000; 8]).await;
    store.close().await;
    pool.options.disks = named;
    let store = pool.open().await;
    assert_eq!(store.status().health, Health::Degraded);
    healthy_on(&store, 16).await;
    assert_survives_any_shelf(&store, 4, 4).await;
    objects.verify(&store).await;
}

#[tokio::test]
async fn pool_is_judged_without_a_domain_that_the_operator_has_given_up() {
    let pool = shelved("rs:4+2", 3, 3);
    let store = pool.open().await;
    Objects::assorted(&store, "").await;
    for disk in shelf(0, 3) {
        store.fail_disk(&disk.to_string(), false).await.unwrap();
    }
    assert_eq!(healthy_on(&store, 6).await.extents_crowded, 0);
}

#[tokio::test]
async fn spread_is_not_given_up_for_a_domain_that_is_full() {
    let mut pool = shelved("rs:4+2", 3, 3);
    for (number, disk) in pool.options.disks.iter_mut().enumerate() {
        disk.capacity = Some(ByteSize::mib(if number < 3 { 2 } else { 16 }));
    }
    let store = pool.open().await;
    let (promised, mut written) = (store.status().capacity.free_bytes, 0);
    while put(&store, &written.to_string(), 200_000).await.is_ok() {
        written += 200_000;
    }
    assert!((0.9..1.1).contains(&(written as f64 / promised as f64)), "{written} of {promised}");
    assert_survives_any_shelf(&store, 3, 3).await;
}

#[tokio::test]
async fn fast_disks_are_used_where_the_others_could_hold_a_stripe_but_not_spread_it() {
    let mut pool = shelved("rs:4+2", 3, 3);
    pool.options.disks[..2].iter_mut().for_each(|disk| disk.fast = true);
    let store = pool.open().await;
    let objects = Objects::assorted(&store, "").await;
    assert_eq!(healthy_on(&store, 9).await.extents_crowded, 0);
    assert_survives_any_shelf(&store, 3, 3).await;
    pool.unplug(&shelf(1, 3));
    objects.verify(&store).await;
}

#[tokio::test]
async fn fast_disks_are_spared_where_the_others_can_spread_a_stripe() {
    let mut pool = shelved("rs:4+2", 3, 3);
    pool.options.disks[0].fast = true;
    let store = pool.open().await;
    Objects::assorted(&store, "").await;
    assert_survives_any_shelf(&store, 3, 3).await;
    assert_eq!(pool.files(0, "extents/").len(), 0);
}
