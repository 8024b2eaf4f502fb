//! Disks of unequal size, and a pool that grows by one.

use bytesize::ByteSize;
use stripewise_store::*;

use crate::harness::*;

fn sized(code: &str, mebibytes: &[u64]) -> Pool {
    let mut pool = Pool::new(code, mebibytes.len());
    for (disk, &size) in pool.options.disks.iter_mut().zip(mebibytes) {
        disk.capacity = Some(ByteSize::mib(size));
    }
    pool
}

/// Adds a disk, and lists it for the next start.
async fn add(pool: &mut Pool, store: &Store, mebibytes: u64) {
    let mut disk = DiskOptions::new(pool.disk(pool.options.disks.len()));
    disk.capacity = Some(ByteSize::mib(mebibytes));
    std::fs::create_dir(&disk.path).unwrap();
    store.add_disk(disk.clone()).await.unwrap();
    pool.options.disks.push(disk);
}

/// From the emptiest disk to the fullest, in points.
fn spread(disks: &[DiskStatus]) -> f64 {
    let fills = || disks.iter().map(|disk| disk.used_bytes as f64 / disk.capacity_bytes as f64);
    100.0 * (fills().fold(0.0, f64::max) - fills().fold(1.0, f64::min))
}

#[tokio::test(flavor = "multi_thread")]
pub(crate) async fn ninth_disk_gets_its_share_by_the_least_copying_even_over_a_restart() {
    let mut pool = sized("rs:4+2", &[8; 8]);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [1_000_000; 28]).await;
    assert_eq!(traffic(&store.status(), "rebalance").written_bytes, 0);
    store.close().await;
    let least = store.status().classes[0].stored_bytes as f64 / 9.0;

    pool.options.move_rate = ByteSize::kib(500);
    let store = pool.open().await;
    add(&mut pool, &store, 8).await;
    assert!((store.status().rebalancing.bytes_left as f64 / least - 1.0).abs() < 0.1);
    until(&store, "progress", |status| status.rebalancing.seconds_left.is_some()).await;
    store.close().await;
    let first = traffic(&store.status(), "rebalance");

    pool.options.move_rate = ByteSize::b(0);
    let store = pool.open().await;
    assert!(store.status().rebalancing.bytes_left > 0);
    let status = at_rest(&store).await;
    let second = traffic(&status, "rebalance");
    let moved = (first.written_bytes + second.written_bytes) as f64;
    println!(
        "moved {:.3} times the least, spread {:.1} points",
        moved / least,
        spread(&status.disks)
    );
    assert!((0.95..1.2).contains(&(moved / least)));
    assert_eq!(second.read_bytes, second.written_bytes, "something was decoded");
    assert!(spread(&status.disks) < 5.0);
    assert_eq!(repaired_bytes(&status, ""), 0);
    store.close().await;
    pool.unplug(&[0, 1]);
    objects.verify(&pool.open().await).await;
}

#[tokio::test(flavor = "multi_thread")]
pub(crate) async fn unequal_disks_fill_as_reported_and_one_more_adds_to_that() {
    let mut pool = sized("rs:4+2", &[1, 2, 2, 2, 4, 4, 4, 4].map(|units| 4 * units));
    pool.options.move_rate = ByteSize::b(0);
    let store = pool.open().await;
    let (reported, mut stored) = (store.status().capacity.usable_bytes as f64, 0);
    let mut fill = async |limit: usize| {
        while stored < limit && put(&store, &stored.to_string(), 500_000).await.is_ok() {
            stored += 500_000;
        }
        stored as f64
    };
    fill(20_000_000).await;
    let status = until(&store, "room", |status| status.capacity.free_bytes < 38_000_000).await;
    assert!(
        spread(&status.disks[4..]) < 5.0 && spread(&status.disks[..4]) < 15.0,
        "{:?}",
        status.disks
    );
    // The large disks have room, but each has a fragment of every extent already.
    fill(40_000_000).await;
    until(&store, "no room to rebuild", |status| !status.capacity.can_rebuild_largest_disk).await;

    // The four large disks can't take more than a fragment each, so the small ones' seven units
    // hold two fragments: 3.5 units a fragment.
    let (best, held) = (4.0 * 3.5 * f64::from(4 << 20), fill(usize::MAX).await);
    println!("held {:.3} of the best, {:.3} of the report", held / best, held / reported);
    assert!(held / best >= 0.9 && (held / reported - 1.0).abs() < 0.05);

    add(&mut pool, &store, 16).await;
    at_rest(&store).await;
    let grown = |status: &Status| status.capacity.usable_bytes as f64 > 1.08 * held;
    let reported = until(&store, "more room", grown).await.capacity.usable_bytes as f64;
    let held = fill(usize::MAX).await;
    assert!((held / reported - 1.0).abs() < 0.05, "{held} of {reported}");
}

#[tokio::test(flavor = "multi_thread")]
pub(crate) async fn room_on_disks_that_hold_the_same_extents_is_no_room_to_rebuild() {
    let pool = sized("rs:2+1", &[2, 2, 64, 64]);
    let store = pool.open().await;
    assert!(store.status().capacity.can_rebuild_largest_disk);
    Objects::put(&store, "", [500_000; 10]).await;
    let status =
        until(&store, "the figures", |status| status.inputs.rebuild_bytes.value > 2.45e6).await;
    assert!(!status.capacity.can_rebuild_largest_disk);
    assert_eq!(status.inputs.spare_disks.value, 0.0);
}

#[tokio::test(flavor = "multi_thread")]
pub(crate) async fn code_wider_than_the_pool_spreads_onto_a_new_disk_and_gives_the_room_back() {
    let mut pool = sized("rs:8+4", &[32; 6]);
    pool.options.extent_size = ByteSize::mib(1);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [1_000_000; 16]).await;
    let before = pool.allocated_bytes("extents/");
    add(&mut pool, &store, 32).await;
    let status = at_rest(&store).await;
    assert!(status.disks[6].used_bytes > 3_000_000 && spread(&status.disks) < 2.0);
    until(&store, "the room", |_| pool.allocated_bytes("extents/") < before + before / 30).await;
    assert_eq!(scrub(&store).await.scrub.bad_blocks, 0);
    store.close().await;
    pool.unplug(&[0, 3]);
    objects.verify(&pool.open().await).await;
}

#[tokio::test]
pub(crate) async fn directories_on_one_filesystem_count_its_room_once() {
    let pool = Pool::new("rs:2+1", 6);
    let status = pool.open().await.status();
    assert!(status.capacity.free_bytes < status.disks[0].capacity_bytes);
}
