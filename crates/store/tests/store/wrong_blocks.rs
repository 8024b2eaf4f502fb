//! Blocks that pass their checksums and are wrong, as when memory flips a bit before the hashing.

use std::fs;
use std::path::Path;

use stripewise_store::*;

use crate::harness::*;

/// Flips a bit of a fragment's first block, and gives the block the checksum that goes with that.
fn forge(pool_id: &str, path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let extent = u64::from_str_radix(&path.file_name().unwrap().to_str().unwrap()[..16], 16);
    let payload = 20..20 + u32::from_le_bytes(*bytes.first_chunk().unwrap()) as usize;
    let mut key = [0; 32];
    key[..16].copy_from_slice(&u128::from_str_radix(pool_id, 16).unwrap().to_le_bytes());
    key[16..24].copy_from_slice(&extent.unwrap().to_le_bytes());
    while blake3::keyed_hash(&key, &bytes[payload.clone()]).as_bytes()[..16] != bytes[4..20] {
        key[24] = key[24].checked_add(1).expect("the block has some position");
    }
    bytes[payload.start] ^= 1;
    let checksum = blake3::keyed_hash(&key, &bytes[payload]);
    bytes[4..20].copy_from_slice(&checksum.as_bytes()[..16]);
    fs::write(path, bytes).unwrap();
}

fn fragments(pool: &Pool) -> Vec<Vec<u8>> {
    pool.all_files("extents/").iter().filter_map(|path| fs::read(path).ok()).collect()
}

#[tokio::test]
async fn scrub_rewrites_the_wrong_block_whether_it_is_data_or_parity() {
    let pool = Pool::new("rs:4+2", 6);
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [100_000]).await;
    let right = fragments(&pool);
    for disk in 0..6 {
        forge(&store.status().pool, &pool.files(disk, "extents/")[0]);
        let status = scrub(&store).await;
        assert_eq!((status.scrub.bad_blocks, status.disks[disk].corrupt_blocks), (1, 1));
        until(&store, "repair", |status| {
            status.health == Health::Healthy && fragments(&pool) == right
        })
        .await;
        objects.verify(&store).await;
    }
}

#[tokio::test]
pub(crate) async fn where_the_code_cannot_tell_both_are_kept_and_the_object_is_named() {
    let pool = Pool::new("rs:2+1", 3);
    let store = pool.open().await;
    let mut objects = Objects::put(&store, "", [20_000; 6]).await;
    let forged = pool.files(0, "extents/").remove(0);
    forge(&store.status().pool, &forged);
    let before = fragments(&pool);
    assert_eq!(scrub(&store).await.scrub.bad_blocks, 1);
    store.close().await;
    pool.delete_index();

    let store = pool.open().await;
    let status = store.status();
    assert_eq!((status.health, status.in_doubt), (Health::Degraded, vec!["bucket/000".into()]));
    // Compaction would keep only the data, so it moves the other objects and leaves that one.
    for (key, _) in objects.0.extract_if(.., |key, _| !["000", "001"].contains(&&key[..])) {
        delete(&store, &key).await;
    }
    until(&store, "compaction", |status| traffic(status, "compaction").written_bytes > 0).await;
    let status = scrub(&store).await;
    assert_eq!((status.objects_in_doubt, repaired_bytes(&status, "")), (1, 0));
    assert!(before.iter().all(|fragment| fragments(&pool).contains(fragment)));

    put(&store, "000", 20_000).await.unwrap();
    until(&store, "health", |status| status.health == Health::Healthy && !forged.exists()).await;
    objects.verify(&store).await;
}

#[tokio::test]
async fn disk_that_returns_settles_which_block_is_wrong() {
    let pool = Pool::new("rs:4+2", 6).patient();
    let store = pool.open().await;
    let objects = Objects::put(&store, "", [100_000]).await;
    let right = fragments(&pool);
    forge(&store.status().pool, &pool.files(0, "extents/")[0]);
    pool.unplug(&[1]);
    until(&store, "the loss", |status| count(status, DiskState::Missing) == 1).await;
    assert_eq!(scrub(&store).await.objects_in_doubt, 1);
    pool.plug(&[1]);
    until(&store, "the disk", |status| count(status, DiskState::Online) == 6).await;
    scrub(&store).await;
    until(&store, "repair", |status| status.health == Health::Healthy && fragments(&pool) == right)
        .await;
    objects.verify(&store).await;
}
