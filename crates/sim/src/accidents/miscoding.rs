//! A bit flips in memory before its block is checksummed, so that the wrong block checks out.
//!
//! Only a scrub can see that, by the parity. Whatever read the block before would pass the wrong
//! bytes on, so this is done to a pool at rest.

use std::time::Duration;

use rand::RngExt;
use rand::seq::IteratorRandom;
use stripewise_store::{Health, Status, Store};
use tokio::time::sleep;

use super::flaws;
use crate::filesystem::{Filesystem, Inode};
use crate::wait::{scrub, wait_for};
use crate::world::{Check, World};

const HEADER_BYTES: usize = 20;
const MOST_PIECES: u32 = 64;

/// The first block of a fragment file with one bit flipped and its checksum made right again, as
/// docs/format.md describes it.
fn miscoded(filesystem: &Filesystem, name: &str, bytes: &[u8], at: usize) -> Option<Vec<u8>> {
    let pool = filesystem.pool_id()?;
    let extent = u64::from_str_radix(name.strip_prefix("extents/")?.get(..16)?, 16).ok()?;
    let length = u32::from_le_bytes(*bytes.first_chunk()?) as usize;
    let mut block = bytes.get(..HEADER_BYTES + length)?.to_vec();
    let (header, payload) = block.split_at_mut(HEADER_BYTES);
    let checksum = |piece: u32, payload: &[u8]| {
        let mut key = [0; 32];
        key[..16].copy_from_slice(pool);
        key[16..24].copy_from_slice(&extent.to_le_bytes());
        key[24..27].copy_from_slice(&piece.to_le_bytes()[..3]);
        blake3::keyed_hash(&key, payload).as_bytes()[..16].to_vec()
    };
    let piece = (0..MOST_PIECES).find(|&piece| checksum(piece, payload) == header[4..])?;
    payload[at.checked_rem(length)?] ^= 1;
    header[4..].copy_from_slice(&checksum(piece, payload));
    Some(block)
}

fn overwrite(inode: &mut Inode, block: &[u8]) {
    inode.write(0, block);
    inode.sync();
}

/// Waits until compaction, repair and moves have had nothing to do for a while.
async fn come_to_rest(store: &Store) {
    let work = || {
        let mut traffic = store.status().traffic;
        traffic.retain(|traffic| ["compaction", "rebalance"].contains(&&*traffic.purpose));
        traffic
    };
    loop {
        let before = work();
        sleep(Duration::from_secs(3)).await;
        if work() == before {
            return;
        }
    }
}

/// The pool must be healthy, and its clients quiet.
pub(crate) async fn flip_and_scrub(world: &World, store: &Store) -> Check {
    if world.setup.has_moves || !world.is_calm() {
        return Ok(());
    }
    come_to_rest(store).await;
    let mut rng = world.rng();
    let drive = world.bays.borrow().iter().choose(&mut rng).expect("there are bays").drive;
    let (name, right) = {
        let filesystem = &mut world.machine.lock().drives[drive].filesystem;
        let fragments = filesystem.files().filter(|(name, _)| name.starts_with("extents/"));
        let Some((name, inode)) = fragments.choose(&mut rng) else { return Ok(()) };
        let at = rng.random::<u32>() as usize;
        let Some(wrong) = miscoded(filesystem, name, &inode.durable, at) else { return Ok(()) };
        let (name, right) = (name.clone(), inode.durable[..wrong.len()].to_vec());
        overwrite(filesystem.file(&name).expect("it was just listed"), &wrong);
        (name, right)
    };
    tracing::info!(drive, name, "miscoded");
    world.count("bit flipped before its checksum");
    scrub(store).await?;
    // With one parity no code can tell which block is wrong. The store must then keep them all,
    // which shows when the flip is undone.
    if world.setup.tolerance < 2 {
        sleep(Duration::from_secs(3)).await;
        if let Ok(inode) = world.machine.lock().drives[drive].filesystem.file(&name) {
            overwrite(inode, &right);
        }
        scrub(store).await?;
    }
    // The block counts against its drive, and may be the last straw for one that has lost others.
    let bay = world.bays.borrow().iter().find(|bay| bay.drive == drive).cloned();
    let bay = bay.filter(|_| world.oracle.borrow().ever_hurt.contains(&drive));
    let is_ailing = |status: &Status| bay.iter().any(|bay| flaws::is_ailing(status, bay));
    wait_for(store, "a verdict", |status| status.health == Health::Healthy || is_ailing(status))
        .await?;
    if let Some(bay) = bay.as_ref().filter(|_| is_ailing(&store.status())) {
        store.clear_disk(&bay.path.to_string_lossy()).await.map_err(|error| error.to_string())?;
        world.count("operator cleared an ailing disk");
    }
    wait_for(store, "a miscoded block to be mended", |status| status.health == Health::Healthy)
        .await?;
    world.verify(store).await.map_err(|sentence| format!("after a miscoded block, {sentence}"))
}
