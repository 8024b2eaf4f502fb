//! What is measured in a running store, on directories in a scratch folder.

use std::fs;
use std::io::ErrorKind::DirectoryNotEmpty;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use stripewise_codes::CodeName;
use stripewise_store::{
    Attributes, ClassOptions, DEFAULT_CLASS, DiskOptions, Health, Options, Precondition, Store,
};

use crate::Result;

const OBJECT_BYTES: usize = 4 << 20;
/// A code with more fragments than this loses only this many.
const MOST_LOSSES: usize = 16;
const MOST_DISKS: usize = 64;
const PATIENCE: Duration = Duration::from_mins(2);

fn options(name: &CodeName, folder: &Path, disks: usize) -> Result<Options> {
    let paths: Vec<PathBuf> = (0..disks).map(|disk| folder.join(format!("d{disk}"))).collect();
    paths.iter().try_for_each(fs::create_dir)?;
    let mut class = ClassOptions::new(name.clone());
    class.min_tolerance = Some(2);
    let mut options = Options::new(paths.into_iter().map(DiskOptions::new));
    options.classes.insert(DEFAULT_CLASS.into(), class);
    Ok(options)
}

/// The fewest disks on which the store promises to survive the loss of any two.
pub(crate) async fn fewest_disks(name: &CodeName, n: usize) -> Result<Option<usize>> {
    for disks in 3..=n.min(MOST_DISKS) {
        let folder = tempfile::tempdir()?;
        match Store::open(options(name, folder.path(), disks)?).await {
            Ok(store) => {
                store.close().await;
                return Ok(Some(disks));
            }
            Err(error) if error.to_string().contains("too few disks") => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(None)
}

/// Bytes read for each byte rebuilt, by the store's own counters, as disks are deleted one at a time.
///
/// Each fragment has a disk of its own, since fragments that are lost together would share reads.
pub(crate) async fn repair_traffic(name: &CodeName, n: usize) -> Result<f64> {
    let (folder, losses) = (tempfile::tempdir()?, n.min(MOST_LOSSES));
    let options = options(name, folder.path(), n + losses)?;
    let mut disks: Vec<PathBuf> = options.disks.iter().map(|disk| disk.path.clone()).collect();
    let store = Store::open(options).await?;
    store.create_bucket("bench").await?;
    let mut object = vec![0; OBJECT_BYTES];
    fastrand::fill(&mut object);
    let mut writer = store.writer(DEFAULT_CLASS).await?;
    writer.write(object.into()).await?;
    writer.finish_object("bench", "object", Attributes::default(), Precondition::None).await?;

    disks.retain(|disk| fs::read_dir(disk.join("extents")).is_ok_and(|files| files.count() > 0));
    let (mut read, mut written) = (0, 0);
    for disk in disks.iter().step_by(n / losses).take(losses) {
        // The store may be adding a file just then.
        while fs::remove_dir_all(disk).is_err_and(|error| error.kind() == DirectoryNotEmpty) {}
        store.fail_disk(&disk.to_string_lossy(), true).await?;
        (read, written) = repaired_past(&store, written).await?;
    }
    store.close().await;
    Ok(read as f64 / written as f64)
}

/// The bytes that repair has read and written, once it has written more and the pool is whole.
async fn repaired_past(store: &Store, written_before: u64) -> Result<(u64, u64)> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        let status = store.status();
        let written = status.repair.iter().map(|row| row.written_bytes).sum();
        if written > written_before && status.health == Health::Healthy {
            return Ok((status.repair.iter().map(|row| row.read_bytes).sum(), written));
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    Err("the pool did not repair itself".into())
}
