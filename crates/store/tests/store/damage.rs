//! Flipped bytes and lost files.

use std::fs;

use stripewise_store::*;

use crate::harness::*;

fn corrupt_blocks(status: &Status) -> u64 {
    status.disks.iter().map(|disk| disk.corrupt_blocks).sum()
}

#[tokio::test]
async fn flip_in_any_kind_of_file_is_found_by_scrub_counted_and_rewritten() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [100_000]).await;
    let mut flips = 0;
    // One of the three fragments is parity, and two of the three disks hold the journal.
    for prefix in ["extents/", "journal/segment", "journal/manifest", "stripewise.label"] {
        for disk in 0..3 {
            // A manifest or a segment that is being replaced would take the flip with it.
            between_turns(&store).await;
            let Some(file) = pool.files(disk, prefix).pop() else { continue };
            flip(&file, used_length(&file) / 2);
            flips += 1;
            let status = scrub(&store).await;
            assert_eq!((status.scrub.bad_blocks, corrupt_blocks(&status)), (1, flips), "{file:?}");
            objects.verify(&store).await;
            healthy_on(&store, 3).await;
            assert_eq!(scrub(&store).await.scrub.bad_blocks, 0, "{file:?}");
        }
    }
    assert_eq!(flips, 11);
}

#[tokio::test]
pub(crate) async fn read_that_meets_a_bad_block_answers_from_the_others_and_queues_the_repair() {
    let pool = Pool::new("rs:4+2", 6);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [200_000]).await;
    // Of any three fragments one is data. A flip in parity is not met, and is undone.
    for disk in 0..3 {
        let offset = 25;
        flip(&pool.files(disk, "extents/")[0], offset);
        objects.verify(&store).await;
        repair_of_what_was_met(&store).await;
        if repaired_bytes(&store.status(), "corruption") > 0 {
            return assert_eq!(store.status().scrub.passes, 0);
        }
        flip(&pool.files(disk, "extents/")[0], offset);
    }
    panic!("no read met a flipped byte");
}

/// Waits for the repair of whatever a read has found.
async fn repair_of_what_was_met(store: &Store) {
    until(store, "repair", |status| {
        corrupt_blocks(status) == 0 || repaired_bytes(status, "corruption") > 0
    })
    .await;
}

#[tokio::test]
async fn journal_is_read_whole_when_every_copy_is_damaged_somewhere_else() {
    let pool = Pool::new("mirror:3", 3);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [10; 40]).await;
    store.close().await;
    for disk in 0..3 {
        let segment = &pool.files(disk, "journal/segment")[0];
        flip(segment, used_length(segment) * (disk as u64 + 1) / 4);
    }
    flip(&pool.files(0, "stripewise.label")[0], 20);
    flip(&pool.files(1, "journal/manifest")[0], 40);
    pool.delete_index();

    let store = pool.open().await;
    objects.verify(&store).await;
    scrub(&store).await;
    assert!(healthy_on(&store, 3).await.disks.iter().all(|disk| disk.corrupt_blocks > 0));
    assert_eq!(scrub(&store).await.scrub.bad_blocks, 0);
}

#[tokio::test]
async fn manifest_damaged_between_runs_is_counted_once() {
    let pool = Pool::new("rs:2+1", 3);
    pool.open().await.close().await;
    pool.files(1, "journal/manifest").iter().for_each(|manifest| flip(manifest, 40));
    assert_eq!(corrupt_blocks(&pool.open().await.status()), 1);
}

#[tokio::test]
async fn journal_that_is_lost_on_every_disk_is_written_anew_from_the_index() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let objects = Objects::assorted(&store, "").await;
    store.close().await;
    pool.all_files("journal/segment").iter().for_each(|segment| fs::remove_file(segment).unwrap());

    let store = pool.open().await;
    scrub(&store).await;
    healthy_on(&store, 3).await;
    store.close().await;
    pool.delete_index();
    objects.verify(&pool.open().await).await;
}

#[tokio::test]
async fn journal_with_a_gap_and_no_index_deletes_nothing_and_salvages_what_comes_before() {
    let mut pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let objects = Objects::assorted(&store, "").await;
    put(&store, "last", 10).await.unwrap();
    store.close().await;
    pool.all_files("journal/segment")
        .iter()
        .for_each(|segment| flip(segment, used_length(segment) - 1));
    pool.delete_index();
    let before = contents(&pool.disk(0));

    let store = pool.open().await;
    assert_eq!(store.status().health, Health::Unreadable);
    assert!(matches!(get(&store, "last").await, Err(Error::Unavailable(_))));
    store.close().await;
    pool.options.salvage = true;
    let store = pool.open().await;
    objects.verify(&store).await;
    assert!(put(&store, "new", 1).await.is_err());
    store.close().await;
    assert!(contents(&pool.disk(0)) == before);
}

#[tokio::test]
pub(crate) async fn extent_beyond_repair_names_its_lost_objects_and_holds_up_nothing() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let mut objects = Objects::put(&store, "", [50_000; 20]).await;
    // The first stripe of the first extent is the first object. The last extent can be mended.
    flip(&pool.files(0, "extents/")[0], 30);
    flip(&pool.files(1, "extents/")[0], 30);
    flip(pool.files(2, "extents/").last().unwrap(), 30);
    scrub(&store).await;

    let status = until(&store, "the rest to be saved", |status| {
        status.objects_unreadable > 0
            && status.classes[0].fragments_missing == 2
            && read_bytes(status, "compaction") > 0
    })
    .await;
    assert_eq!(
        (status.health, &status.unreadable[..]),
        (Health::Unreadable, &["bucket/000".to_owned()][..])
    );
    assert!(matches!(get(&store, "000").await, Err(Error::Unreadable(_))));
    objects.0.remove("000");
    objects.verify(&store).await;

    // Repair looks again whenever an extent is opened, and must leave this one be.
    let reads = |status: Status| status.repair.iter().map(|repair| repair.read_bytes).sum::<u64>();
    let before = reads(store.status());
    let others = Objects::put(&store, "other", [600_000; 3]).await;
    let extents = store.status().classes[0].extents;
    for key in others.0.keys() {
        delete(&store, key).await;
    }
    assert_eq!(
        reads(until(&store, "compaction", |status| status.classes[0].extents < extents).await),
        before
    );

    delete(&store, "000").await;
    healthy_on(&store, 3).await;
    objects.verify(&store).await;
}

#[tokio::test]
pub(crate) async fn file_that_the_catalog_cannot_explain_is_left_alone() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    put(&store, "key", 1000).await.unwrap();
    let names =
        ["notes.txt", "00000000000000ff-0000000000000001", "0000000000000000-0000000000000001"];
    let [notes, unknown, garbage] = names.map(|name| pool.disk(0).join("extents").join(name));
    store.close().await;
    [&notes, &unknown, &garbage].into_iter().for_each(|path| fs::write(path, "x").unwrap());

    let store = pool.open().await;
    until(&store, "the sweep", |_| !garbage.exists()).await;
    scrub(&store).await;
    assert!(notes.exists() && unknown.exists());
}

#[tokio::test]
pub(crate) async fn newer_format_is_refused_untouched() {
    let pool = Pool::new("rs:2+1", 3);
    pool.open().await.close().await;
    for label in pool.files(1, "stripewise.label") {
        let mut bytes = fs::read(&label).unwrap();
        bytes[8] += 1;
        let checksum = blake3::hash(&bytes[..32]);
        bytes[32..].copy_from_slice(checksum.as_bytes());
        fs::write(label, bytes).unwrap();
    }
    let before = contents(pool.folder.path());
    assert!(pool.refusal().await.contains("is in format 3"));
    assert!(contents(pool.folder.path()) == before);
}

#[tokio::test]
pub(crate) async fn scheduled_scrub_resumes_after_a_restart() {
    let mut pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    Objects::put(&store, "", [256_000; 20]).await;
    store.close().await;
    (pool.options.scrub_interval, pool.options.scrub_rate) =
        (std::time::Duration::from_millis(1), bytesize::ByteSize::mb(2));
    let store = pool.open().await;
    until(&store, "some progress", |status| status.scrub.checked_bytes > 0).await;
    store.close().await;
    let stopped = store.status().scrub;
    assert!(stopped.passes == 0 && stopped.checked_bytes < stopped.total_bytes);

    (pool.options.scrub_interval, pool.options.scrub_rate) =
        (std::time::Duration::from_secs(3600), bytesize::ByteSize::b(0));
    let store = pool.open().await;
    let status = until(&store, "the end of the pass", |status| status.scrub.passes == 1).await;
    let left = stopped.total_bytes - stopped.checked_bytes;
    assert!((left..stopped.total_bytes).contains(&read_bytes(&status, "scrub")), "{status:#?}");
}
