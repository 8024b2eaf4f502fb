//! Every family in the real store: it is written, read degraded, repaired at its promised cost, and
//! scrubbed.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use stripewise_codes::{Code, CodeName};
use stripewise_store::{
    Attributes, ClassOptions, DEFAULT_CLASS, DiskOptions, Health, Options, Precondition, Status,
    Store,
};

struct Pool {
    store: Store,
    disks: Vec<PathBuf>,
    content: Bytes,
    _scratch: tempfile::TempDir,
}

fn name(text: &str) -> CodeName {
    text.parse().unwrap()
}

fn fragment_files(disk: &Path) -> Vec<PathBuf> {
    fs::read_dir(disk.join("extents"))
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path())
        .collect()
}

fn repair_bytes(status: &Status) -> (u64, u64) {
    status
        .repair
        .iter()
        .fold((0, 0), |(read, written), row| (read + row.read_bytes, written + row.written_bytes))
}

impl Pool {
    /// A pool with one object in one sealed extent.
    async fn new(code: CodeName, disks: usize) -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let disks: Vec<_> = (0..disks).map(|disk| scratch.path().join(disk.to_string())).collect();
        disks.iter().for_each(|disk| fs::create_dir(disk).unwrap());
        let mut options = Options::new(disks.iter().map(DiskOptions::new));
        options.classes.insert(DEFAULT_CLASS.into(), ClassOptions::new(code));
        let store = Store::open(options.clone()).await.unwrap();

        let mut content = vec![0; 700_001];
        blake3::Hasher::new().finalize_xof().fill(&mut content);
        let content = Bytes::from(content);
        store.create_bucket("bucket").await.unwrap();
        let mut writer = store.writer(DEFAULT_CLASS).await.unwrap();
        writer.write(content.clone()).await.unwrap();
        writer
            .finish_object("bucket", "key", Attributes::default(), Precondition::None)
            .await
            .unwrap();
        // From here on, the code comes from its stored definition.
        store.close().await;
        drop(store);
        Self { store: Store::open(options).await.unwrap(), disks, content, _scratch: scratch }
    }

    fn holders(&self) -> Vec<&PathBuf> {
        self.disks.iter().filter(|disk| !fragment_files(disk).is_empty()).collect()
    }

    async fn assert_readable(&self) {
        for range in [0..self.content.len(), 300_007..300_100] {
            let reader = self.store.reader("bucket", "key").await.unwrap();
            let stream = reader.read(range.start as u64..range.end as u64).unwrap();
            let chunks: Vec<Bytes> = stream.try_collect().await.unwrap();
            assert!(chunks.concat() == self.content[range]);
        }
    }

    async fn until(&self, holds: impl Fn(&Status) -> bool) -> Status {
        for _ in 0..6000 {
            let status = self.store.status();
            if holds(&status) {
                return status;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        panic!("the pool never got there: {:#?}", self.store.status());
    }

    /// Destroys `disks` at once, reads without them, and returns the bytes read for each one rebuilt.
    async fn lose(&self, disks: &[&PathBuf]) -> f64 {
        let before = repair_bytes(&self.store.status());
        for disk in disks {
            // The store may be adding a file just then.
            while fs::remove_dir_all(disk).is_err() && disk.exists() {}
        }
        self.assert_readable().await;
        for disk in disks {
            self.store.fail_disk(disk.to_str().unwrap(), true).await.unwrap();
        }
        let repaired =
            self.until(|now| now.health == Health::Healthy && repair_bytes(now).1 > before.1).await;
        let after = repair_bytes(&repaired);
        (after.0 - before.0) as f64 / (after.1 - before.1) as f64
    }

    /// Spoils a block, has a scrub find and mend it, and closes the pool.
    async fn scrub_and_close(self) {
        let file = fragment_files(self.holders()[0]).remove(0);
        let mut bytes = fs::read(&file).unwrap();
        bytes[100] ^= 1;
        fs::write(&file, bytes).unwrap();
        for bad_blocks in [1, 0] {
            let pass = self.store.scrub().await.unwrap();
            let status =
                self.until(|now| now.scrub.passes >= pass && now.health == Health::Healthy).await;
            assert_eq!(status.scrub.bad_blocks, bad_blocks);
        }
        self.assert_readable().await;
        self.store.close().await;
    }
}

/// Loses every fragment in turn, each on a disk of its own, and returns the reads of each, ascending.
async fn reads_of_each_fragment(code: CodeName) -> Vec<f64> {
    let n = Code::new(&code).unwrap().n();
    let pool = Pool::new(code, 2 * n).await;
    let mut reads = Vec::new();
    for disk in pool.holders() {
        reads.push(pool.lose(&[disk]).await);
    }
    pool.scrub_and_close().await;
    reads.sort_by(f64::total_cmp);
    reads
}

#[tokio::test]
async fn xorbas_repairs_any_fragment_from_five() {
    assert_eq!(reads_of_each_fragment(name("xorbas:10+4+2")).await, [5.0; 16]);
}

#[tokio::test]
async fn piggyback_repairs_a_data_fragment_from_six_and_a_half() {
    let expected = [&[6.5; 10][..], &[8.0], &[10.0; 3]].concat();
    assert_eq!(reads_of_each_fragment(name("piggyback:10+4")).await, expected);
}

#[tokio::test]
async fn the_binary_lrc_repairs_any_fragment_from_six() {
    let matrix = include_bytes!("../../../config/binary-lrc.alist");
    let code = name("alist:binary-lrc.alist").with_alist(matrix).unwrap();
    assert_eq!(reads_of_each_fragment(code).await, [6.0; 15]);
}

#[tokio::test]
async fn piggyback_and_xorbas_survive_four_disks_at_once() {
    for code in ["piggyback:10+4", "xorbas:10+4+2"] {
        let pool = Pool::new(name(code), 20).await;
        assert_eq!(pool.store.status().classes[0].promised_tolerance, 4);
        pool.lose(&pool.holders()[..4]).await;
        pool.scrub_and_close().await;
    }
}

#[tokio::test]
async fn codes_wider_than_the_pool_repair_a_disk_from_their_checks() {
    for (code, most_reads) in [("ldpc:160+80,dc=7", 6.0), ("ldgm:100+50", 11.0)] {
        let pool = Pool::new(name(code), 16).await;
        assert!(pool.store.status().classes[0].promised_tolerance >= 2, "{code}");
        let reads = pool.lose(&pool.holders()[..1]).await;
        assert!(reads <= most_reads, "{code}: {reads}");
        pool.scrub_and_close().await;
    }
}
