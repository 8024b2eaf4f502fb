//! Stores an object on seven directories, deletes one of them, and watches the pool repair itself.

use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use stripewise_store::{
    Attributes, DEFAULT_CLASS, DiskOptions, DiskState, Health, Options, Precondition, Store,
};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let scratch = tempfile::tempdir()?;
    let paths: Vec<_> = (0..7).map(|number| scratch.path().join(format!("disk{number}"))).collect();
    paths.iter().try_for_each(std::fs::create_dir)?;
    let mut options = Options::new(paths.iter().map(DiskOptions::new));
    options.repair_grace = Duration::ZERO;
    let store = Store::open(options).await?;

    let content = Bytes::from("stripes ".repeat(1_000_000));
    store.create_bucket("notes").await?;
    let mut writer = store.writer(DEFAULT_CLASS).await?;
    writer.write(content.clone()).await?;
    writer.finish_object("notes", "long", Attributes::default(), Precondition::None).await?;

    let fullest =
        store.status().disks.into_iter().max_by_key(|disk| disk.used_bytes).ok_or("no disks")?;
    std::fs::remove_dir_all(&fullest.path)?;
    let status = loop {
        let status = store.status();
        if status.health == Health::Healthy
            && status.disks.iter().any(|disk| disk.state == DiskState::Failed)
        {
            break status;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    };
    for repair in status.repair.iter().filter(|repair| repair.written_bytes > 0) {
        println!(
            "{} read {} bytes to rebuild {}",
            repair.code, repair.read_bytes, repair.written_bytes
        );
    }

    let reader = store.reader("notes", "long").await?;
    let pieces: Vec<Bytes> = reader.read(0..content.len() as u64)?.try_collect().await?;
    assert_eq!(pieces.concat(), content);
    println!(
        "the object is whole, and the pool's MTTDL is {:.1e} s",
        status.durability.mttdl_current_seconds
    );
    store.close().await;
    Ok(())
}
