//! How a pool's start, index rebuild, listings and memory grow with the number of small objects.
//!
//! Each step runs in a process of its own, so that its peak memory is its own.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use bytes::Bytes;
use futures::StreamExt;
use stripewise_store::{
    Attributes, DEFAULT_CLASS, DiskOptions, ListQuery, Options, Precondition, Store,
};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const SIZES: [usize; 3] = [10_000, 100_000, 1_000_000];
const STEPS: [(&str, &str); 6] = [
    ("fill", "Write them, 64 at once"),
    ("restart", "Start after a clean stop"),
    ("list", "List 1,000 keys"),
    ("roll-up", "List 1,000 common prefixes"),
    ("recover", "Start after `kill -9`"),
    ("rebuild", "Start with no index"),
];

/// Keys arrive in no order, as they do from hashes, which is the index's worst case.
fn key(number: usize) -> String {
    format!("{:04}/{:016x}", number % 2000, (number as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

async fn put(store: &Store, number: usize) -> Result<()> {
    let mut writer = store.writer(DEFAULT_CLASS).await?;
    writer.write(Bytes::from(vec![number as u8; 1000])).await?;
    writer
        .finish_object(
            "bucket",
            &key(number),
            Attributes::new(format!("{number:032x}")),
            Precondition::None,
        )
        .await?;
    Ok(())
}

async fn list(store: &Store, delimiter: &str) -> Result<f64> {
    let mut seconds = Vec::new();
    for start in 0..51 {
        let (mut query, started) = (ListQuery::default(), Instant::now());
        (query.delimiter, query.after) = (delimiter.into(), format!("{:04}", start * 19));
        let page = store.list_objects("bucket", &query).await?;
        seconds.push(started.elapsed().as_secs_f64());
        assert_eq!(page.entries.len() + page.prefixes.len(), 1000);
    }
    seconds.sort_by(f64::total_cmp);
    Ok(seconds[seconds.len() / 2])
}

/// Does one step, and prints its time and the process's peak memory.
async fn step(name: &str, folder: &Path, objects: usize) -> Result<()> {
    let mut options =
        Options::new((0..6).map(|disk| DiskOptions::new(folder.join(disk.to_string()))));
    options.disks.iter().try_for_each(|disk| std::fs::create_dir_all(&disk.path))?;
    options.index_dir = Some(folder.join("index"));
    if name == "rebuild" {
        std::fs::remove_dir_all(folder.join("index"))?;
    }
    let started = Instant::now();
    let store = Store::open(options).await?;
    if name == "fill" {
        store.create_bucket("bucket").await?;
        let mut puts = futures::stream::iter(0..objects)
            .map(|number| put(&store, number))
            .buffer_unordered(64);
        while puts.next().await.transpose()?.is_some() {}
    }
    store.object("bucket", &key(objects - 1)).await?;
    let seconds = match name {
        "list" => list(&store, "").await?,
        "roll-up" => list(&store, "/").await?,
        _ => started.elapsed().as_secs_f64(),
    };
    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
    let time =
        if seconds < 0.1 { format!("{:.1} ms", seconds * 1e3) } else { format!("{seconds:.2} s") };
    println!("{time}, {} MiB", peak.ok_or("no peak memory")?.parse::<u64>()? / 1024);
    if name == "roll-up" {
        // The next step starts after a crash.
        put(&store, objects).await?;
        std::process::exit(0);
    }
    store.close().await;
    Ok(())
}

fn main() -> Result<()> {
    if let [name, folder, objects] = &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        return tokio::runtime::Runtime::new()?.block_on(step(
            name,
            Path::new(folder),
            objects.parse()?,
        ));
    }
    let mut rows = STEPS.map(|(_, title)| format!("| {title} |"));
    for objects in SIZES {
        let folder = tempfile::tempdir()?;
        for (row, (name, _)) in rows.iter_mut().zip(STEPS) {
            let mut command = Command::new(std::env::current_exe()?);
            let output = command.arg(name).arg(folder.path()).arg(objects.to_string()).output()?;
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            *row += &format!(" {} |", String::from_utf8(output.stdout)?.trim());
        }
    }
    println!(
        "| Objects of 1 KB | {} |\n|---|---|---|---|",
        SIZES.map(|size| size.to_string()).join(" | ")
    );
    rows.iter().for_each(|row| println!("{row}"));
    Ok(())
}
