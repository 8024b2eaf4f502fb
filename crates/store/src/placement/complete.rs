//! Finds disks for the fragments that an extent lacks.

use std::collections::BTreeMap;

use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use stripewise_codes::Code;

use super::survival::Spread;

const TRIES: usize = 8;

/// A disk that could take fragments.
#[derive(Clone, Copy)]
pub(crate) struct Offer<D> {
    pub(crate) disk: D,
    /// How many fragments of this extent it has room for.
    pub(crate) room: usize,
}

/// Gives as many as it can of the positions that are `None` in `disks` one of the `offers`, which
/// are in order of preference.
///
/// A disk takes a second fragment only if the extent can still reach `tolerance`. So an extent with
/// every fragment placed is always fully protected, and one that can't be stays visibly degraded.
pub(crate) fn complete<D: Ord + Copy>(
    code: &Code,
    tolerance: usize,
    disks: &[Option<D>],
    offers: &[Offer<D>],
    rng: &mut ChaCha8Rng,
) -> Vec<Option<D>> {
    let holes_in = |disks: &[Option<D>]| disks.iter().filter(|disk| disk.is_none()).count();
    let mut holes: Vec<usize> =
        (0..disks.len()).filter(|&position| disks[position].is_none()).collect();
    let (mut best, mut offers) = (disks.to_vec(), offers.to_vec());
    for _ in 0..TRIES {
        let filled = fill(code, tolerance, disks.to_vec(), &holes, offers.clone());
        let placed_none = holes_in(&filled) == holes.len();
        if holes_in(&filled) < holes_in(&best) {
            best = filled;
        }
        // For an MDS code only the counts matter, so another order would do no better.
        if holes_in(&best) == 0 || placed_none || code.is_mds() {
            break;
        }
        holes.shuffle(rng);
        offers.shuffle(rng);
    }
    best
}

fn fill<D: Ord + Copy>(
    code: &Code,
    tolerance: usize,
    mut disks: Vec<Option<D>>,
    holes: &[usize],
    mut offers: Vec<Offer<D>>,
) -> Vec<Option<D>> {
    let mut loads = BTreeMap::<D, usize>::new();
    disks.iter().flatten().for_each(|&disk| *loads.entry(disk).or_default() += 1);
    for &hole in holes {
        offers.sort_by_key(|offer| loads.get(&offer.disk).copied());
        for offer in offers.iter_mut().filter(|offer| offer.room > 0) {
            disks[hole] = Some(offer.disk);
            // The other holes are taken to get a disk each.
            let future =
                disks.iter().enumerate().map(|(position, disk)| Some(disk.ok_or(position)));
            if !loads.contains_key(&offer.disk) || Spread::new(code, future).survives(tolerance) {
                *loads.entry(offer.disk).or_default() += 1;
                offer.room -= 1;
                break;
            }
            disks[hole] = None;
        }
    }
    disks
}
