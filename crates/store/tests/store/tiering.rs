//! The hot level, and the colder ones.

use std::time::Duration;

use bytesize::ByteSize;
use stripewise_store::*;

use crate::harness::*;

const BUDGET: u64 = 2_400_000;

fn tiered(disks: usize) -> Pool {
    let mut pool = Pool::new("rs:4+2", disks);
    (pool.class().hot, pool.options.hot_budget) = (true, ByteSize::b(BUDGET));
    pool
}

fn hot(status: &Status) -> &HotStatus {
    status.hot.as_ref().unwrap()
}

fn levels(status: &Status) -> Vec<(&str, &str, u64)> {
    let levels = status.classes[0].levels.iter();
    levels.map(|level| (&level.name[..], &level.code[..], level.live_bytes)).collect()
}

/// Writes twice what the level holds, giving it time to make room.
async fn overflow(store: &Store) -> Objects {
    let mut objects = Objects(Default::default());
    for round in 0..4 {
        objects.0.extend(Objects::put(store, &format!("{round}-"), [100_000; 4]).await.0);
        assert!(hot(&store.status()).used_bytes <= BUDGET);
        until(store, "room", |status| hot(status).used_bytes <= BUDGET / 8 * 7).await;
    }
    objects
}

#[tokio::test]
pub(crate) async fn writes_land_hot_and_are_encoded_when_room_is_needed_and_reads_bring_them_back()
{
    let pool = tiered(6);
    let store = pool.open().await;
    // Writes that the keeper hears of together leave in the order of their keys.
    let first = Objects::put(&store, "+first", [100_000]).await;
    assert_eq!(levels(&store.status()), [("hot", "mirror:3", 100_000), ("main", "rs:4+2", 0)]);
    let others = overflow(&store).await;
    let status = until(&store, "destaging", |status| hot(status).destaged > 0).await;
    assert_eq!((status.classes.len(), status.classes[0].live_bytes), (1, 1_700_000));
    assert!(traffic(&status, "destage").written_bytes > 150_000);

    first.verify(&store).await;
    until(&store, "promotion", |status| hot(status).promoted == 1).await;
    first.verify(&store).await;
    let status = store.status();
    assert_eq!((hot(&status).misses, hot(&status).hits), (1, 1));
    assert!(hot(&status).used_bytes <= BUDGET);
    store.close().await;

    pool.delete_index();
    pool.unplug(&[1, 4]);
    let store = pool.open().await;
    first.verify(&store).await;
    assert_eq!(hot(&store.status()).hits, 1);
    others.verify(&store).await;
    pool.plug(&[1, 4]);
    let others_again = async || {
        while hot(&store.status()).demoted == 0 {
            others.verify(&store).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), others_again()).await.expect("no demotion");
}

#[tokio::test]
pub(crate) async fn hot_copy_never_outlives_its_object() {
    let mut pool = tiered(6);
    pool.class().hot = false;
    let store = pool.open().await;
    let mut objects = Objects::put(&store, "", [50_000; 3]).await;
    store.close().await;
    pool.class().hot = true;
    let store = pool.open().await;
    objects.verify(&store).await;
    until(&store, "promotion", |status| hot(status).promoted == 3).await;

    // Too large for the level, with the same entity tag, and read before the keeper can look.
    objects.0.extend(Objects::put(&store, "", [900_000]).await.0);
    objects.verify(&store).await;
    delete(&store, "001").await;
    until(&store, "the copies to go", |status| hot(status).used_bytes == 3 * 50_000).await;
    assert_eq!(store.status().classes[0].live_bytes, 950_000);
}

#[tokio::test]
pub(crate) async fn stream_that_outgrows_the_level_goes_on_in_the_class_s_code() {
    let pool = tiered(6);
    let (store, bytes) = (pool.open().await, content("key", 2_000_000));
    let mut writer = store.writer(DEFAULT_CLASS).await.unwrap();
    for piece in bytes.chunks(100_000) {
        writer.write(bytes.slice_ref(piece)).await.unwrap();
    }
    writer.finish_object(BUCKET, "key", Attributes::default(), Precondition::None).await.unwrap();
    assert_eq!(
        levels(&store.status()),
        [("hot", "mirror:3", 400_000), ("main", "rs:4+2", 1_600_000)]
    );
    assert!(get(&store, "key").await.unwrap() == bytes);
}

#[tokio::test]
pub(crate) async fn hot_level_keeps_to_fast_disks_and_empties_itself_when_turned_off() {
    let mut pool = tiered(9);
    pool.options.disks[6..].iter_mut().for_each(|disk| disk.fast = true);
    let store = pool.open().await;
    let objects = overflow(&store).await;
    let status = until(&store, "each level on its own disks", |status| {
        let on = |disks: &[DiskStatus]| disks.iter().map(|disk| disk.used_bytes).sum::<u64>();
        let stored = status.classes[0].levels.iter().map(|level| level.stored_bytes);
        stored.eq([on(&status.disks[6..]), on(&status.disks[..6])])
    })
    .await;
    assert!(levels(&status).iter().all(|level| level.2 > 0));
    store.close().await;

    pool.class().hot = false;
    let store = pool.open().await;
    let status = until(&store, "one level", |status| levels(status).len() == 1).await;
    assert_eq!((levels(&status), &status.hot), (vec![("main", "rs:4+2", 1_600_000)], &None));
    objects.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn class_s_figures_and_repair_cover_its_hot_level() {
    let pool = tiered(6).patient();
    let store = pool.open().await;
    Objects::put(&store, "", [1_000]).await;
    let holders = store.status().disks.into_iter().filter(|disk| disk.used_bytes > 0);
    let holders: Vec<usize> = holders.map(|disk| disk.id as usize).collect();
    pool.unplug(&holders[..1]);
    let status = until(&store, "the loss", |status| status.classes[0].fragments_missing == 1).await;
    assert_eq!(status.classes[0].durability.disk_tolerance, Some(1));
    store.fail_disk(&holders[0].to_string(), false).await.unwrap();
    let status = healthy_on(&store, 5).await;
    let repair = status.repair.iter().find(|repair| repair.written_bytes > 0).unwrap();
    assert_eq!((&repair.class[..], &repair.code[..]), (DEFAULT_CLASS, "mirror:3"));
}

#[tokio::test]
pub(crate) async fn unused_data_sinks_through_the_colder_levels() {
    let mut pool = Pool::new("mirror:3", 6);
    let level = |code: &str| ColderLevel::new(code.parse().unwrap(), Duration::from_secs(1));
    pool.class().colder = vec![level("rs:2+2"), level("rs:5+1")];
    assert!(pool.refusal().await.contains("give that level a stronger code"));
    pool.class().colder[1] = level("rs:4+2");
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [100_000; 5]).await;
    let coldest = [("main", "mirror:3", 0), ("cold1", "rs:2+2", 0), ("cold2", "rs:4+2", 500_000)];
    until(&store, "the coldest level", |status| levels(status) == coldest).await;
    until(&store, "the room", |status| status.classes[0].stored_bytes < 800_000).await;
    assert_eq!(at_rest(&store).await.recoding.bytes_moved, 1_000_000);
    objects.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn hot_level_needs_a_budget() {
    let mut pool = tiered(6);
    pool.options.hot_budget = ByteSize::b(0);
    assert!(pool.refusal().await.contains("hot_budget must be set"));
}
