//! A code's local checks, and the losses that they cannot repair.
//!
//! Only which fragments a check covers matters here, so every engine and constructor shares this.

mod search;

use smallvec::{SmallVec, smallvec};

pub use search::Census;

pub(crate) type Positions = SmallVec<[usize; 64]>;

/// A local check: any `redundancy` of the members follow from the other members.
pub(crate) struct Group {
    /// Positions, ascending.
    pub(crate) members: Vec<usize>,
    pub(crate) redundancy: usize,
}

impl Group {
    /// A check that repairs any one of `members`.
    pub(crate) fn single(members: impl IntoIterator<Item = usize>) -> Self {
        let mut members: Vec<usize> = members.into_iter().collect();
        members.sort_unstable();
        Self { members, redundancy: 1 }
    }
}

pub(crate) struct Checks {
    pub(crate) groups: Vec<Group>,
    /// For every position, the indices of the groups that it belongs to, ascending.
    pub(crate) groups_of: Vec<Vec<usize>>,
}

impl Checks {
    pub(crate) fn new(groups: Vec<Group>, positions: usize) -> Self {
        let mut groups_of = vec![Vec::new(); positions];
        for (index, group) in groups.iter().enumerate() {
            for &member in &group.members {
                groups_of[member].push(index);
            }
        }
        Self { groups, groups_of }
    }

    /// The XOR checks of a binary matrix, given the rows of each of its columns.
    pub(crate) fn from_columns(columns: &[Vec<usize>], rows: usize) -> Self {
        let mut members = vec![Vec::new(); rows];
        for (position, column) in columns.iter().enumerate() {
            column.iter().for_each(|&row| members[row].push(position));
        }
        Self::new(members.into_iter().map(Group::single).collect(), columns.len())
    }

    /// What is still lost once the checks have repaired all that they can, one at a time (peeling).
    pub(crate) fn stopping_set(&self, lost: &[usize]) -> Positions {
        let mut lost_in: SmallVec<[u16; 128]> = smallvec![0; self.groups.len()];
        for &group in lost.iter().flat_map(|&position| &self.groups_of[position]) {
            lost_in[group] += 1;
        }
        let mut stuck = Positions::from_slice(lost);
        loop {
            let mut kept = 0;
            let positions = stuck.as_mut_slice();
            for index in 0..positions.len() {
                let groups = &self.groups_of[positions[index]];
                if groups
                    .iter()
                    .any(|&group| usize::from(lost_in[group]) <= self.groups[group].redundancy)
                {
                    groups.iter().for_each(|&group| lost_in[group] -= 1);
                } else {
                    positions[kept] = positions[index];
                    kept += 1;
                }
            }
            if kept == stuck.len() {
                return stuck;
            }
            stuck.truncate(kept);
        }
    }
}
