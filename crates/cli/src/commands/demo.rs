//! `stripewise demo`: a real pool in a scratch folder loses a disk, and every figure is its own.

mod report;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use bytesize::ByteSize;
use futures::TryStreamExt;
use stripewise_store::{
    Attributes, ClassOptions, ClassStatus, DEFAULT_CLASS, DiskOptions, Health, Options,
    Precondition, ReliabilityOptions, Status, Store,
};

use self::report::Findings;
use crate::runtime::StopSignals;
use crate::terminal::{print_json, say};
use crate::units::{YEAR_SECONDS, size};

const CLASSES: [(&str, &str); 4] = [
    (DEFAULT_CLASS, "rs:10+4"),
    ("LRC", "lrc:12+2+2"),
    ("HLRC", "hlrc:2+1/2+1"),
    ("LDPC", "ldpc:40+20"),
];
const DISKS: usize = 18;
const BUCKET: &str = "demo";
const OBJECT_BYTES: [usize; 6] = [0, 1, 100_000, 3_000_000, 9_000_000, 20_000_000];
/// Small, so that each class has many extents and they reach every disk.
const EXTENT_SIZE: ByteSize = ByteSize::mib(2);
const PIECE_BYTES: usize = 1 << 20;
const PATIENCE: Duration = Duration::from_secs(300);

/// The pool's reports, at the three moments that the table compares.
struct Moments {
    before: Status,
    during: Status,
    after: Status,
}

pub(super) async fn run(json: bool) -> Result<()> {
    let narrate = |line: &str| if json { Ok(()) } else { say(line) };
    let mut signals = StopSignals::catch()?;
    let scratch = tempfile::Builder::new().prefix("stripewise-demo-").tempdir();
    let scratch = scratch.context("cannot make a scratch folder (TMPDIR says where)")?;
    let store = open(scratch.path()).await?;
    let moments = tokio::select! {
        moments = lose_a_disk(&store, scratch.path(), narrate) => moments,
        () = signals.received() => Err(anyhow!("the demo was interrupted")),
    };
    store.close().await;
    let findings = Findings::of(&moments?);
    if json { print_json(&findings) } else { findings.table().print() }?;
    scratch.close().context("cannot remove the scratch folder")
}

async fn open(scratch: &Path) -> Result<Store> {
    let disks: Vec<_> = (0..DISKS).map(|disk| scratch.join(format!("disk{disk}"))).collect();
    disks.iter().try_for_each(fs::create_dir).context("cannot make the demo's disks")?;
    let mut options = Options::new(disks.into_iter().map(DiskOptions::new));
    options.extent_size = EXTENT_SIZE;
    options.repair_rate = ByteSize(0);
    // Left to itself the pool would learn from this staged death, and the columns would not compare.
    let prior_seconds = YEAR_SECONDS / ReliabilityOptions::PRIOR_FAILURES_A_YEAR;
    options.reliability.disk_mttf = Some(Duration::from_secs_f64(prior_seconds));
    for (class, code) in CLASSES {
        options.classes.insert(class.to_owned(), ClassOptions::new(code.parse()?));
    }
    Ok(Store::open(options).await?)
}

async fn lose_a_disk(
    store: &Store,
    scratch: &Path,
    narrate: impl Fn(&str) -> Result<()>,
) -> Result<Moments> {
    let each = size(OBJECT_BYTES.iter().sum::<usize>() as u64);
    narrate(&format!(
        "Storing {each} under each of four codes, on {DISKS} directories in {}.",
        scratch.display()
    ))?;
    let victim = fill(store).await?;
    // The model follows writes at its leisure, and its figures for an emptier pool would flatter.
    let is_counted = |status: &Status| {
        let counted_bytes = status.inputs.rebuild_bytes.value;
        status.disks.iter().all(|disk| disk.used_bytes as f64 <= counted_bytes)
    };
    let before = wait_for(store, "the model", |now| is_whole(now) && is_counted(now)).await?;

    narrate(&format!("Deleting {}.", victim.display()))?;
    // The rename takes the whole disk away at one instant, as a real death does.
    let grave = scratch.join("dead");
    fs::rename(&victim, &grave)
        .and_then(|()| fs::remove_dir_all(&grave))
        .context("cannot delete the disk")?;
    let is_hurt = |class: &ClassStatus| {
        class.fragments_missing > 0
            && class.durability.mttdl_current_seconds < class.durability.mttdl_repaired_seconds
    };
    // Repair is held back by the default grace period, so these figures can't be missed.
    let during =
        wait_for(store, "the loss to be noticed", |status| status.classes.iter().all(is_hurt))
            .await?;
    verify(store).await?;
    narrate("The pool noticed, and every byte reads back without the disk.")?;

    narrate("Marking it failed, so that repair need not wait out the grace period.")?;
    store.fail_disk(&victim.to_string_lossy(), false).await?;
    wait_for(store, "repair", is_whole).await?;
    verify(store).await?;
    // With a spare fewer, later rebuilds would wait for a new disk, and the figures would say so.
    fs::create_dir(&victim).context("cannot make a new disk")?;
    store.add_disk(DiskOptions::new(&victim)).await?;
    let after = wait_for(store, "the model", is_whole).await?;
    narrate("Repaired, and every byte verified again. An empty disk takes the dead one's place.")?;
    narrate("")?;
    Ok(Moments { before, during, after })
}

/// Whether every fragment is in place, and the model has caught up with that.
fn is_whole(status: &Status) -> bool {
    let is_current = |class: &ClassStatus| {
        class.durability.mttdl_current_seconds >= class.durability.mttdl_repaired_seconds
    };
    status.health == Health::Healthy && status.classes.iter().all(is_current)
}

async fn wait_for(store: &Store, what: &str, is_done: impl Fn(&Status) -> bool) -> Result<Status> {
    let start = Instant::now();
    loop {
        let status = store.status();
        if is_done(&status) {
            return Ok(status);
        }
        ensure!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// An object's key, and an endless source of its bytes that is the same each time.
fn object(class: &str, length: usize) -> (String, blake3::OutputReader) {
    let key = format!("{class}/{length}");
    let content = blake3::Hasher::new().update(key.as_bytes()).finalize_xof();
    (key, content)
}

fn next_bytes(content: &mut blake3::OutputReader, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    content.fill(&mut bytes);
    bytes
}

/// Stores every object, and returns the disk that holds the most of whichever class it holds least.
async fn fill(store: &Store) -> Result<PathBuf> {
    store.create_bucket(BUCKET).await?;
    let mut least = [u64::MAX; DISKS];
    let mut disks = store.status().disks;
    for (class, _) in CLASSES {
        for length in OBJECT_BYTES {
            let (key, mut content) = object(class, length);
            let mut writer = store.writer(class).await?;
            for start in (0..length).step_by(PIECE_BYTES) {
                writer
                    .write(next_bytes(&mut content, PIECE_BYTES.min(length - start)).into())
                    .await?;
            }
            writer.finish_object(BUCKET, &key, Attributes::default(), Precondition::None).await?;
        }
        let earlier = std::mem::replace(&mut disks, store.status().disks);
        for ((least, now), earlier) in least.iter_mut().zip(&disks).zip(earlier) {
            *least = now.used_bytes.saturating_sub(earlier.used_bytes).min(*least);
        }
    }
    let busiest = disks
        .into_iter()
        .zip(least)
        .filter(|(_, least)| *least > 0)
        .max_by_key(|(_, least)| *least);
    Ok(busiest.context("no one disk holds fragments of all four codes")?.0.path.into())
}

async fn verify(store: &Store) -> Result<()> {
    for (class, _) in CLASSES {
        for length in OBJECT_BYTES {
            let (key, mut content) = object(class, length);
            let reader = store.reader(BUCKET, &key).await?;
            let stored = reader.info().size;
            let mut pieces = reader.read(0..stored)?;
            let mut read = 0;
            while let Some(piece) = pieces.try_next().await? {
                ensure!(
                    piece == next_bytes(&mut content, piece.len()),
                    "{key} read back with wrong bytes"
                );
                read += piece.len();
            }
            ensure!(read == length, "{key} read back as {read} bytes");
        }
    }
    Ok(())
}
