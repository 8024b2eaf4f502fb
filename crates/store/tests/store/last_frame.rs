//! A commit that a crash kept from all holders of the journal but one.

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::faulty::{Call, Fault};
use crate::harness::*;

/// A `mirror:3` pool with no index, the holder that has the commit, and the open segment's file.
async fn crashed(disks: usize) -> (Pool, Objects, usize, String) {
    let running = Pool::new("mirror:3", disks).patient();
    let store = running.open().await;
    let objects = Objects::assorted(&store, "").await;
    healthy_on(&store, disks).await;
    between_turns(&store).await;
    let holders = running.holders().0;
    let made = |path: &PathBuf| path.metadata().unwrap().modified().unwrap();
    let open = running.files(holders[0], "journal/segment").into_iter().max_by_key(made).unwrap();
    let name = format!("journal/{}", open.file_name().unwrap().display());
    let pool = running.image();
    store.create_bucket("unacknowledged").await.unwrap();

    let (bytes, file) = (fs::read(open).unwrap(), |disk: usize| pool.disk(disk).join(&name));
    let end = used_length(&file(holders[1])) as usize;
    let frame = 20 + u32::from_le_bytes(*bytes[end..].first_chunk().unwrap()) as usize;
    fs::write(file(holders[0]), &bytes[..end + frame]).unwrap();
    (pool, objects, holders[0], name)
}

#[tokio::test]
async fn holder_may_begin_to_fail_at_any_read_of_a_start() {
    let (crashed, objects, holder, _) = crashed(3).await;
    for good_reads in 0..6 {
        let (pool, reads) = (crashed.image(), AtomicU32::new(0));
        pool.faults.set(move |disk, call, file| {
            let is_of_copy = disk == holder && call == Call::Read && file.contains("segment");
            (is_of_copy && reads.fetch_add(1, Relaxed) >= good_reads).then_some(Fault::Error)
        });
        objects.verify(&pool.open().await).await;
    }
}

#[tokio::test]
async fn holder_may_be_lost_after_a_start_at_which_the_others_had_no_room_for_the_commit() {
    // With spare disks to take the segment, the start gets as far as claiming a term.
    for disks in [3, 5] {
        let (pool, objects, holder, open) = crashed(disks).await;
        let full = Vec::from_iter(
            (0..disks).filter(|&disk| disk != holder && pool.disk(disk).join(&open).exists()),
        );
        pool.faults.set(move |disk, call, file| {
            let is_past_claim = file.contains("manifest") && !file.ends_with("-0000000000000000");
            let is_refused = (full.contains(&disk) && file == open) || (disks > 3 && is_past_claim);
            (call == Call::Write && is_refused).then_some(Fault::Full)
        });
        pool.open().await.close().await;
        pool.faults.end();
        pool.unplug(&[holder]);
        pool.delete_index();
        objects.verify(&pool.open().await).await;
    }
}
