//! Pools in scratch folders, and objects whose bytes follow from their keys.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use bytesize::ByteSize;
use futures::TryStreamExt;
use stripewise_store::*;
use tempfile::TempDir;

use crate::faulty::Faults;

pub(crate) const BUCKET: &str = "bucket";

pub(crate) struct Pool {
    pub(crate) folder: TempDir,
    pub(crate) options: Options,
    pub(crate) purge_period: Option<Duration>,
    pub(crate) max_reserve: Option<ByteSize>,
    pub(crate) model_interval: Duration,
    /// Without this, a write is in its fragments once it is acknowledged, so a test can damage them.
    pub(crate) logs_small_writes: bool,
    pub(crate) max_packed_bytes: usize,
    pub(crate) faults: Faults,
}

impl Pool {
    /// Repairs at once, in small extents.
    pub(crate) fn new(code: &str, disks: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut options = Options::new(
            (0..disks).map(|number| DiskOptions::new(folder.path().join(format!("d{number}")))),
        );
        options.disks.iter().for_each(|disk| fs::create_dir(&disk.path).unwrap());
        options.index_dir = Some(folder.path().join("index"));
        options.classes.insert(DEFAULT_CLASS.into(), ClassOptions::new(code.parse().unwrap()));
        (options.repair_grace, options.extent_size) = (Duration::ZERO, ByteSize::kib(256));
        options.cluster = crate::postgres::for_this_test();
        // The figures that tests expect are those of a machine that never fails whole.
        options.reliability.domain_mttf = options.cluster.as_ref().map(|_| Duration::MAX);
        Self {
            folder,
            options,
            purge_period: None,
            max_reserve: None,
            model_interval: Duration::ZERO,
            logs_small_writes: false,
            max_packed_bytes: 256 << 10,
            faults: Faults::default(),
        }
    }

    pub(crate) fn class(&mut self) -> &mut ClassOptions {
        self.options.classes.get_mut(DEFAULT_CLASS).unwrap()
    }

    pub(crate) fn patient(mut self) -> Self {
        self.options.repair_grace = Duration::from_secs(3600);
        self
    }

    pub(crate) async fn open(&self) -> Store {
        thread_local!(static OPENINGS: Cell<u64> = const { Cell::new(0) });
        let seed =
            format!("{:?} {}", std::thread::current().name(), OPENINGS.replace(OPENINGS.get() + 1));
        let mut environment =
            environment::Environment::real().unwrap().seeded(blake3::hash(seed.as_bytes()).into());
        environment.purge_period = self.purge_period.unwrap_or(environment.purge_period);
        environment.max_reserve_bytes =
            self.max_reserve.map_or(environment.max_reserve_bytes, |size| size.0);
        environment.model_interval = self.model_interval;
        environment.max_logged_bytes *= u64::from(self.logs_small_writes);
        environment.max_packed_bytes = self.max_packed_bytes;
        let store =
            Store::open_in(self.options.clone(), self.faults.around(environment)).await.unwrap();
        let _ = store.create_bucket(BUCKET).await;
        store
    }

    pub(crate) async fn refusal(&self) -> String {
        Store::open(self.options.clone()).await.err().expect("the pool opened").to_string()
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn disk(&self, number: usize) -> PathBuf {
        self.path(&format!("d{number}"))
    }

    pub(crate) fn unplug(&self, numbers: &[usize]) {
        numbers.iter().for_each(|&number| {
            fs::rename(self.disk(number), self.path(&format!("away{number}"))).unwrap()
        });
    }

    pub(crate) fn plug(&self, numbers: &[usize]) {
        numbers.iter().for_each(|&number| {
            fs::rename(self.path(&format!("away{number}")), self.disk(number)).unwrap()
        });
    }

    pub(crate) fn delete_index(&self) {
        fs::remove_dir_all(self.path("index")).unwrap();
    }

    /// The files of a disk whose names start with `prefix`, such as `extents/`.
    pub(crate) fn files(&self, disk: usize, prefix: &str) -> Vec<PathBuf> {
        let prefix = self.disk(disk).join(prefix).into_os_string().into_string().unwrap();
        files(&self.disk(disk))
            .into_iter()
            .filter(|path| path.to_str().unwrap().starts_with(&prefix))
            .collect()
    }

    pub(crate) fn all_files(&self, prefix: &str) -> Vec<PathBuf> {
        (0..self.options.disks.len()).flat_map(|disk| self.files(disk, prefix)).collect()
    }

    pub(crate) fn allocated_bytes(&self, prefix: &str) -> u64 {
        self.all_files(prefix)
            .iter()
            .map(|path| path.metadata().map_or(0, |file| file.blocks() * 512))
            .sum()
    }
}

pub(crate) fn files(dir: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(dir).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut found: Vec<_> =
        entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect();
    found.sort();
    found
}

pub(crate) fn contents(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    files(dir).into_iter().map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

pub(crate) fn restore(dir: &Path, contents: &BTreeMap<PathBuf, Vec<u8>>) {
    files(dir).iter().for_each(|path| fs::remove_file(path).unwrap());
    for (path, bytes) in contents {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
}

pub(crate) fn flip(path: &Path, offset: u64) {
    let (file, mut byte) = (fs::File::options().read(true).write(true).open(path).unwrap(), [0]);
    file.read_exact_at(&mut byte, offset).unwrap();
    file.write_all_at(&[!byte[0]], offset).unwrap();
}

/// A file's length, without the zeros that are written ahead in a journal segment.
pub(crate) fn used_length(file: &Path) -> u64 {
    let (bytes, mut end) = (fs::read(file).unwrap(), 0);
    if !file.file_name().unwrap().to_str().unwrap().starts_with("segment") {
        return bytes.len() as u64;
    }
    while let Some(header) = bytes.get(end..end + 20).filter(|header| **header != [0; 20]) {
        end += 20 + u32::from_le_bytes(*header.first_chunk().unwrap()) as usize;
    }
    end as u64
}

pub(crate) fn content(key: &str, length: usize) -> Bytes {
    let mut bytes = vec![0; length];
    blake3::Hasher::new()
        .update(key.as_bytes())
        .update(&(length as u64).to_le_bytes())
        .finalize_xof()
        .fill(&mut bytes);
    bytes.into()
}

pub(crate) async fn writer(store: &Store, bytes: Bytes) -> Result<Writer, Error> {
    let mut writer = store.writer(DEFAULT_CLASS).await?;
    writer.write(bytes).await.map(|()| writer)
}

pub(crate) async fn put(store: &Store, key: &str, length: usize) -> Result<ObjectInfo, Error> {
    writer(store, content(key, length))
        .await?
        .finish_object(BUCKET, key, Attributes::new(key), Precondition::None)
        .await
}

pub(crate) async fn delete(store: &Store, key: &str) {
    store.delete_object(BUCKET, key, Precondition::None).await.unwrap();
}

pub(crate) async fn read(reader: Reader) -> Result<Vec<u8>, Error> {
    let size = reader.info().size;
    Ok(reader.read(0..size)?.try_collect::<Vec<Bytes>>().await?.concat())
}

pub(crate) async fn get(store: &Store, key: &str) -> Result<Vec<u8>, Error> {
    read(store.reader(BUCKET, key).await?).await
}

/// Keys and lengths.
pub(crate) struct Objects(pub(crate) BTreeMap<String, usize>);

impl Objects {
    pub(crate) async fn put(
        store: &Store,
        prefix: &str,
        lengths: impl IntoIterator<Item = usize>,
    ) -> Self {
        let objects: BTreeMap<_, _> = lengths
            .into_iter()
            .enumerate()
            .map(|(number, length)| (format!("{prefix}{number:03}"), length))
            .collect();
        for (key, &length) in &objects {
            put(store, key, length).await.unwrap();
        }
        Self(objects)
    }

    /// Empty, tiny, packed and streamed objects, over several extents.
    pub(crate) async fn assorted(store: &Store, prefix: &str) -> Self {
        Self::put(store, prefix, [0, 1, 700, 9_000, 70_000, 300_000, 1_500_000, 33]).await
    }

    pub(crate) async fn verify(&self, store: &Store) {
        for (key, &length) in &self.0 {
            assert!(get(store, key).await.unwrap() == content(key, length), "{key} differs");
        }
    }
}

/// The first status that meets a condition. Only a hang takes two minutes.
pub(crate) async fn until(store: &Store, what: &str, is_met: impl Fn(&Status) -> bool) -> Status {
    for _ in 0..6000 {
        let status = store.status();
        if is_met(&status) {
            return status;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    panic!("gave up waiting for {what}: {:#?}", store.status());
}

/// Waits until no worker is in the middle of a turn. On a runtime of one thread, the pool's files then
/// stay as they are until the next `await`, and can be copied or spoilt.
pub(crate) async fn between_turns(store: &Store) {
    let is_busy = |worker: &WorkerStatus| worker.state == WorkerState::Busy;
    until(store, "the workers", |status| !status.workers.iter().any(is_busy)).await;
}

pub(crate) fn count(status: &Status, state: DiskState) -> usize {
    status.disks.iter().filter(|disk| disk.state == state).count()
}

pub(crate) async fn healthy_on(store: &Store, online: usize) -> Status {
    until(store, "health", |status| {
        status.health == Health::Healthy && count(status, DiskState::Online) == online
    })
    .await
}

pub(crate) async fn scrub(store: &Store) -> Status {
    let passes = store.scrub().await.unwrap();
    until(store, "a scrub", |status| status.scrub.passes >= passes).await
}

pub(crate) fn repaired_bytes(status: &Status, cause: &str) -> u64 {
    status
        .repair
        .iter()
        .filter(|repair| repair.cause.contains(cause))
        .map(|repair| repair.written_bytes)
        .sum()
}

pub(crate) fn read_bytes(status: &Status, purpose: &str) -> u64 {
    status.traffic.iter().find(|traffic| traffic.purpose == purpose).unwrap().read_bytes
}

pub(crate) fn traffic(status: &Status, purpose: &str) -> Traffic {
    status.traffic.iter().find(|traffic| traffic.purpose == purpose).unwrap().clone()
}

pub(crate) async fn at_rest(store: &Store) -> Status {
    until(store, "the moves to end", |status| {
        status.recoding.bytes_left + status.rebalancing.bytes_left == 0
    })
    .await
}
