//! Pools written by released formats, which every later release must open whole.
//!
//! The archives of a released format are never changed. For a new format or code, add it to `POOLS`
//! and run `cargo test -p stripewise-store --test store -- --ignored write_missing_fixtures`.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use stripewise_store::*;

use crate::harness::*;

/// The format, a name, the code, its disks, and the lost disks that it survives.
const POOLS: &[(u32, &str, &str, usize, usize)] = &[
    (1, "mirror", "mirror:3", 4, 2),
    (1, "rs", "rs:4+2", 7, 2),
    (1, "wide-rs", "rs:240+60", 12, 2),
    (1, "lrc", "lrc:6+2+2", 11, 3),
    (1, "hlrc", "hlrc:2+1/2+1", 10, 3),
    (1, "ldpc", "ldpc:40+20", 12, 2),
    (1, "xorbas", "xorbas:10+4+2", 17, 4),
    (1, "piggyback", "piggyback:4+2", 7, 2),
    (1, "irregular-ldpc", "ldpc:160+80,dc=7", 16, 1),
    (1, "ldgm", "ldgm:100+50", 16, 1),
    (1, "alist", "alist:10+5,75e98409353a", 16, 3),
    (2, "rs", "rs:4+2", 7, 2),
    (2, "lrc", "lrc:6+2+2", 11, 3),
    (2, "ldpc", "ldpc:40+20", 12, 2),
    (2, "piggyback", "piggyback:4+2", 7, 2),
];
const LENGTHS: [usize; 4] = [0, 1, 900, 20_000];

fn archive(format: u32, name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join(format!("tests/fixtures/format-{format}-{name}.tar.gz"))
}

/// To be called while the store is open and idle, as a crash would leave it.
fn pack(pool: &Pool, archive: &Path) {
    pool.all_files("ballast").iter().for_each(|ballast| fs::remove_file(ballast).unwrap());
    let compressor =
        flate2::write::GzEncoder::new(File::create(archive).unwrap(), flate2::Compression::best());
    let mut packer = tar::Builder::new(compressor);
    packer.mode(tar::HeaderMode::Deterministic);
    packer.sparse(false);
    pool.options
        .disks
        .iter()
        .for_each(|disk| packer.append_dir_all(&disk.path, &disk.path).unwrap());
    packer.into_inner().unwrap().finish().unwrap();
}

fn unpack(pool: &Pool, archive: &Path) {
    let mut unpacker =
        tar::Archive::new(flate2::read::GzDecoder::new(File::open(archive).unwrap()));
    unpacker.unpack(pool.folder.path()).unwrap();
}

fn attributes() -> Attributes {
    let mut attributes = Attributes::new("etag-2");
    attributes.metadata.insert("content-type".into(), "text/é".into());
    attributes
}

async fn part(store: &Store, upload: &UploadInfo, number: u32) -> (u32, String) {
    let writer = writer(store, content("part", 500 * number as usize)).await.unwrap();
    (
        number,
        writer.finish_part(upload, number, Attributes::new("part")).await.unwrap().attributes.etag,
    )
}

async fn check(store: &Store) {
    let objects = Objects(
        LENGTHS
            .iter()
            .enumerate()
            .map(|(number, &length)| (format!("ü/{number:03}"), length))
            .collect(),
    );
    objects.verify(store).await;
    assert_eq!(get(store, "deleted").await, Err(Error::NoSuchKey));
    assert_eq!(
        get(store, "in parts").await.unwrap(),
        [content("part", 500), content("part", 1000)].concat()
    );
    let info = store.object(BUCKET, "in parts").await.unwrap();
    assert_eq!((info.attributes, info.part_sizes), (attributes(), vec![500, 1000]));
    let uploads = store.list_uploads(BUCKET, &ListQuery::default()).await.unwrap().entries;
    assert_eq!((uploads.len(), &uploads[0].key[..]), (1, "unfinished"));
    assert_eq!(store.parts(&uploads[0]).await.unwrap()[0].size, 1500);
}

#[tokio::test(flavor = "multi_thread")]
async fn every_released_pool_opens_whole_and_decodes() {
    let open = async |&(format, name, code, disks, tolerance): &(u32, &str, &str, usize, usize)| {
        let mut pool = Pool::new(code, disks);
        pool.options.classes.clear();
        unpack(&pool, &archive(format, name));
        let store = pool.open().await;
        check(&store).await;
        let status = scrub(&store).await;
        assert_eq!(
            (status.health, status.scrub.bad_blocks, &status.classes[0].code[..]),
            (Health::Healthy, 0, code)
        );
        assert_eq!((status.format, &status.set_aside[..]), (format, &[][..]));
        put(&store, "new", 5_000).await.unwrap();
        store.upgrade().await.unwrap();
        store.close().await;

        pool.unplug(&Vec::from_iter(disks - tolerance..disks));
        let store = pool.open().await;
        check(&store).await;
        assert_eq!(store.status().format, 2);
        assert_eq!(get(&store, "new").await.unwrap(), content("new", 5_000));
    };
    futures::future::join_all(POOLS.iter().map(open)).await;
}

/// Each pool has a snapshot, an open segment, rebuilt fragments and a disk that was added later.
#[tokio::test]
#[ignore = "writes into the source tree, and changes the working directory"]
async fn write_missing_fixtures() {
    for &(format, name, code, disks, _) in
        POOLS.iter().filter(|(format, name, ..)| !archive(*format, name).exists())
    {
        let mut pool = Pool::new(code, disks);
        let class = pool.options.classes.get_mut(DEFAULT_CLASS).unwrap();
        if class.code.alist_path().is_some() {
            let matrix = include_bytes!("../../../../config/binary-lrc.alist");
            class.code = class.code.clone().with_alist(matrix).unwrap();
        }
        // The manifest records paths, which should not be those of one machine.
        std::env::set_current_dir(pool.folder.path()).unwrap();
        pool.options.disks =
            (0..disks).map(|number| DiskOptions::new(format!("d{number}"))).collect();
        pool.options.extent_size = ByteSize::kib(16);
        let store = pool.open().await;
        Objects::put(&store, "ü/", LENGTHS).await;
        put(&store, "deleted", 100).await.unwrap();
        store.close().await;
        for _ in 0..8 {
            pool.open().await.close().await;
        }

        let store = pool.open().await;
        let lost =
            store.status().disks.into_iter().max_by_key(|disk| disk.used_bytes).unwrap().path;
        fs::rename(&lost, "lost").unwrap();
        healthy_on(&store, disks - 1).await;
        fs::create_dir(&lost).unwrap();
        store.add_disk(DiskOptions::new(&lost)).await.unwrap();
        until(&store, "the old disk to leave", |status| status.disks.len() == disks).await;
        delete(&store, "deleted").await;
        let upload = store
            .create_upload(BUCKET, "in parts", DEFAULT_CLASS, Attributes::default())
            .await
            .unwrap();
        let parts = vec![part(&store, &upload, 1).await, part(&store, &upload, 2).await];
        store.complete_upload(&upload, parts, attributes(), Precondition::None).await.unwrap();
        let upload = store
            .create_upload(BUCKET, "unfinished", DEFAULT_CLASS, Attributes::default())
            .await
            .unwrap();
        part(&store, &upload, 3).await;
        scrub(&store).await;
        healthy_on(&store, disks).await;

        pack(&pool, &archive(format, name));
        store.close().await;
    }
}

/// The first is in columns, and the others are only in the journal, whose frames are padded.
const PACKED_LENGTHS: [usize; 3] = [140_001, 4_096, 33];

#[tokio::test]
async fn pool_with_columns_and_logged_stripes_opens_whole() {
    let pool = Pool::new("rs:2+1", 3).patient();
    unpack(&pool, &archive(2, "packed"));
    let objects = Objects((0..).map(|number| format!("{number:03}")).zip(PACKED_LENGTHS).collect());
    let store = pool.open().await;
    objects.verify(&store).await;
    store.close().await;
    let store = pool.open().await;
    assert_eq!(scrub(&store).await.scrub.bad_blocks, 0);
    pool.unplug(&[0]);
    until(&store, "the loss", |status| count(status, DiskState::Missing) == 1).await;
    objects.verify(&store).await;
}

#[tokio::test]
#[ignore = "writes into the source tree, and changes the working directory"]
async fn write_packed_fixture() {
    assert!(!archive(2, "packed").exists(), "a fixture is never written again");
    let mut pool = Pool::new("rs:2+1", 3);
    std::env::set_current_dir(pool.folder.path()).unwrap();
    pool.options.disks = (0..3).map(|number| DiskOptions::new(format!("d{number}"))).collect();
    (pool.options.extent_size, pool.logs_small_writes) = (ByteSize::mib(1), true);
    let store = pool.open().await;
    put(&store, "000", PACKED_LENGTHS[0]).await.unwrap();
    let synced = pool.all_files("extents/")[0].metadata().unwrap().len();
    pool.faults.hold_syncs();
    put(&store, "001", PACKED_LENGTHS[1]).await.unwrap();
    put(&store, "002", PACKED_LENGTHS[2]).await.unwrap();
    for file in pool.all_files("extents/") {
        File::options().write(true).open(file).unwrap().set_len(synced).unwrap();
    }
    pack(&pool, &archive(2, "packed"));
}
