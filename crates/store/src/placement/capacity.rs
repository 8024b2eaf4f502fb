//! How much more the disks can really take: new objects, or the fragments of a dead disk.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::Placer;
use super::choose::{self, Candidate, Draw};
use super::domains::can_span;
use super::pattern::{Patterns, Shape};
use super::shares::shares;
use super::space::Claim;
use super::survival::Spread;
use crate::base::DiskId;
use crate::catalog::{Class, Stored};
use crate::disk::{HEADER_BYTES, full_block};

/// Each takes a pattern search. What further ones might add is left out.
const MAX_PATTERNS: usize = 3;

impl Placer {
    /// The candidates, with the room of a filesystem that several are on counted only once.
    pub(crate) fn free_space(&self, claim: Claim) -> Vec<Candidate> {
        let (mut candidates, mut devices) = (self.candidates(claim), BTreeMap::new());
        for candidate in &mut candidates {
            if let Some(disk) = self.disks.online(candidate.id) {
                let device = (disk.space().available_bytes, Vec::new());
                devices.entry(disk.identity().device).or_insert(device).1.push(candidate);
            }
        }
        for (available, disks) in devices.into_values().filter(|(_, disks)| disks.len() > 1) {
            let claimed: f64 = disks.iter().map(|disk| disk.free_bytes as f64).sum();
            let share = (available as f64 / claimed.max(1.0)).min(1.0);
            disks
                .into_iter()
                .for_each(|disk| disk.free_bytes = (disk.free_bytes as f64 * share) as u64);
        }
        candidates
    }
}

/// The bytes of objects that a class could still write, placed as the allocator would place them.
/// With `keeps_domains`, that never gives up surviving a domain for a disk that is full.
pub(crate) fn free_bytes(
    patterns: &Patterns,
    class: &Class,
    mut disks: Vec<Candidate>,
    keeps_domains: bool,
) -> u64 {
    let mut fragment_bytes = 0.0;
    let spans = keeps_domains && can_span(patterns, class, &disks);
    if let Some(mut suited) = choose::suited(&disks, &class.name) {
        fragment_bytes += fill(patterns, class, &mut suited, spans);
        disks.retain(|disk| !disk.suits(&class.name));
        disks.extend(suited);
        disks.sort_by_key(|disk| disk.id);
    }
    let online = disks.clone();
    fragment_bytes += fill(patterns, class, &mut disks, spans);
    if fragment_bytes == 0.0 {
        // With disks down, writes leave fragments out.
        let placement =
            choose::partial(patterns, class, &online, &mut ChaCha8Rng::seed_from_u64(0));
        if online.len() < class.code.n()
            && Spread::new(&class.code, placement.iter().copied()).survives(1)
        {
            fragment_bytes = until_one_is_full(&online, &loads(&online, &placement));
        }
    }
    let block = full_block(&class.piecewise) as f64;
    (fragment_bytes * class.code.k() as f64 * block / (block + HEADER_BYTES as f64)) as u64
}

fn loads(disks: &[Candidate], placement: &[Option<DiskId>]) -> Vec<f64> {
    let load = |disk: &Candidate| {
        placement.iter().filter(|&&holder| holder == Some(disk.id)).count() as f64
    };
    disks.iter().map(load).collect()
}

fn until_one_is_full(disks: &[Candidate], loads: &[f64]) -> f64 {
    let loaded = disks.iter().zip(loads).filter(|&(_, &load)| load > 0.0);
    loaded.map(|(disk, load)| disk.free_bytes as f64 / load).reduce(f64::min).unwrap_or(0.0)
}

/// Uses up the disks until those with room can't hold the class. Returns one fragment's bytes.
fn fill(patterns: &Patterns, class: &Class, disks: &mut [Candidate], spans: bool) -> f64 {
    let (mut total, mut searches, mut rng) = (0.0, 0..MAX_PATTERNS, ChaCha8Rng::seed_from_u64(0));
    loop {
        let roomy: Vec<Candidate> =
            disks.iter().filter(|disk| disk.free_bytes > 0).cloned().collect();
        if spans && !can_span(patterns, class, &roomy) {
            return total;
        }
        let loads = if roomy.len() >= class.code.n() {
            shares(&roomy, class.code.n(), |disk| disk.free_bytes)
        } else {
            let placement = searches
                .next()
                .and_then(|_| choose::full(patterns, class, &roomy, Draw::Scattered, &mut rng));
            let Some(placement) = placement else { return total };
            loads(&roomy, &placement)
        };
        let step = until_one_is_full(&roomy, &loads);
        for (disk, load) in disks.iter_mut().filter(|disk| disk.free_bytes > 0).zip(loads) {
            // Rounded up, so that the disk that set the step is left with nothing.
            disk.free_bytes =
                disk.free_bytes.saturating_sub((step * load * (1.0 + 1e-9)).ceil() as u64);
        }
        total += step;
    }
}

/// Whether the fragments on the `dead` disks would fit on the others. Room is of no use on a disk
/// that holds the same extent, unless the code is wider than the pool.
pub(crate) fn can_rebuild(
    patterns: &Patterns,
    stored: &[Stored],
    disks: &[Candidate],
    dead: &[DiskId],
) -> bool {
    let living = disks.iter().filter(|disk| !dead.contains(&disk.id));
    let mut free: Vec<(DiskId, f64)> =
        living.map(|disk| (disk.id, disk.free_bytes as f64)).collect();
    // By the disks that are barred, and how many others are needed: the bytes to place.
    let mut needs = BTreeMap::<(Vec<DiskId>, usize), u64>::new();
    for stored in stored {
        let lost = || stored.bytes_by_disk().filter(|(disk, _)| dead.contains(disk));
        let (extent, bytes) = (&stored.extent, lost().map(|(_, bytes)| bytes).sum::<u64>());
        if bytes == 0 {
            continue;
        }
        let shape = Shape { disks: free.len(), tolerance: extent.row.tolerance };
        let need = if free.len() >= extent.code.n() {
            let mut holders: Vec<DiskId> = extent.row.files.iter().map(|file| file.disk).collect();
            holders.sort_unstable();
            (holders, lost().count())
        } else if patterns.get(extent.row.code, &extent.code, shape).is_some() {
            (Vec::new(), 1)
        } else {
            return false;
        };
        *needs.entry(need).or_default() += bytes;
    }
    needs.into_iter().all(|((barred, least), bytes)| {
        let open =
            free.iter_mut().filter(|(id, room)| *room > 0.0 && barred.binary_search(id).is_err());
        let open: Vec<&mut f64> = open.map(|(_, room)| room).collect();
        let (count, room) = (open.len(), open.iter().map(|room| **room).sum::<f64>());
        // Repair draws disks in proportion to their room.
        open.into_iter().for_each(|own| *own *= 1.0 - bytes as f64 / room);
        count >= least && room >= bytes as f64
    })
}
