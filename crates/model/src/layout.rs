//! A pool's placements in normal form: each a shape laid on disks, with equivalent ones merged.

use std::cmp::Reverse;
use std::collections::HashMap;

use stripewise_codes::Code;

use crate::placement::{Disk, Numbering};
use crate::shape::Shape;
use crate::{Basis, Placement};

/// The distinct placements of a pool, on disks numbered from zero.
pub(crate) struct Layout {
    pub(crate) disks: usize,
    pub(crate) names: Vec<Disk>,
    pub(crate) shapes: Vec<Shape>,
    pub(crate) members: Vec<Member>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Member {
    /// An index into the shapes.
    pub(crate) shape: usize,
    /// The disk in each slot.
    pub(crate) disks: Vec<u32>,
}

#[derive(PartialEq, Eq, Hash)]
struct ShapeKey {
    /// An index into the distinct codes; `None` where only the number of lost fragments matters.
    decoder: Option<usize>,
    needed: usize,
    slots: Vec<Option<u32>>,
}

impl Layout {
    /// Gives `None` if some placement cannot be decoded.
    pub(crate) fn new(placements: &[Placement], basis: Basis) -> Option<Self> {
        let mut numbers = Numbering::default();
        let mut codes: Vec<&Code> = Vec::new();
        let mut known: HashMap<ShapeKey, usize> = HashMap::new();
        let (mut shapes, mut members) = (Vec::new(), Vec::new());
        for placement in placements {
            let mut number = |disk| numbers.number(disk);
            let mut homes: Vec<Option<u32>> =
                placement.disks(basis).map(|disk| disk.map(&mut number)).collect();
            let decoder = placement.code.as_ref().filter(|code| !code.is_mds());
            if decoder.is_none() {
                homes = fullest_first(homes);
            }
            let disks = number_slots(&mut homes);
            let key = ShapeKey {
                decoder: decoder.map(|code| index_or_push(&mut codes, code)),
                needed: placement.code.as_ref().map_or(1, Code::k),
                slots: homes,
            };
            let shape = match known.get(&key) {
                Some(&shape) => shape,
                None => {
                    shapes.push(Shape::new(decoder.cloned(), key.needed, &key.slots)?);
                    known.insert(key, shapes.len() - 1);
                    shapes.len() - 1
                }
            };
            members.push(Member { shape, disks });
        }
        members.sort_unstable();
        members.dedup();
        Some(Self { disks: numbers.disks.len(), names: numbers.disks, shapes, members })
    }
}

/// Puts interchangeable positions in an order that depends only on how many each disk holds.
fn fullest_first(mut homes: Vec<Option<u32>>) -> Vec<Option<u32>> {
    homes.sort_unstable();
    let mut runs: Vec<&[Option<u32>]> = homes.chunk_by(|a, b| a == b).collect();
    runs.sort_by_key(|run| (run[0].is_none(), Reverse(run.len())));
    runs.concat()
}

/// Replaces each disk by its rank of first appearance, and returns the disks in that order.
fn number_slots(homes: &mut [Option<u32>]) -> Vec<u32> {
    let mut disks = Vec::with_capacity(homes.len());
    for home in homes.iter_mut().flatten() {
        *home = index_or_push(&mut disks, *home) as u32;
    }
    disks
}

fn index_or_push<T: PartialEq>(items: &mut Vec<T>, item: T) -> usize {
    items.iter().position(|other| *other == item).unwrap_or_else(|| {
        items.push(item);
        items.len() - 1
    })
}
