//! Where fragments are, as the caller describes it.

use stripewise_codes::Code;

/// Where one fragment belongs, and whether it is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fragment {
    /// Any number that names the disk. A fragment with no disk yet counts as missing now, and once
    /// repaired as being on a new disk that holds no other fragment of its placement.
    pub disk: Option<usize>,
    /// Whether the fragment can be read now.
    pub present: bool,
}

/// Which state of the pool a figure describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Basis {
    /// As if what is missing now stayed missing.
    Current,
    /// With every fragment in place.
    Repaired,
}

/// The fragments of one extent, or the copies of the journal. A disk may hold several of them.
#[derive(Clone, Debug)]
pub struct Placement {
    /// `None` for plain copies.
    pub(crate) code: Option<Code>,
    pub(crate) fragments: Vec<Fragment>,
}

/// A disk of the model: one of the caller's, or one that stands for a replacement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Disk {
    Named(usize),
    /// Every placement's first homeless fragment goes to spare 0, its second to spare 1, and so on.
    /// A spare for each placement would add thousands of disks to a pool that has lost one.
    Spare(usize),
}

impl Fragment {
    pub(crate) fn is_readable(self) -> bool {
        self.present && self.disk.is_some()
    }
}

impl Placement {
    /// Fragments of `code`, in the order of their positions.
    ///
    /// # Panics
    ///
    /// Unless there is one fragment for each position of the code.
    pub fn coded(code: Code, fragments: Vec<Fragment>) -> Self {
        assert_eq!(
            fragments.len(),
            code.n(),
            "wrong number of fragments for {}",
            code.name()
        );
        Self {
            code: Some(code),
            fragments,
        }
    }

    /// Plain copies, any one of which is enough.
    pub fn copies(fragments: Vec<Fragment>) -> Self {
        Self {
            code: None,
            fragments,
        }
    }

    /// The disk of each position, or `None` where the fragment is missing.
    pub(crate) fn disks(&self, basis: Basis) -> impl Iterator<Item = Option<Disk>> {
        let mut spares = 0..;
        self.fragments.iter().map(move |fragment| match basis {
            Basis::Current => fragment.disk.filter(|_| fragment.present).map(Disk::Named),
            Basis::Repaired => fragment
                .disk
                .map(Disk::Named)
                .or_else(|| spares.next().map(Disk::Spare)),
        })
    }

    /// How many disks' worth of this placement is waiting for repair.
    pub(crate) fn damaged_disks(&self) -> usize {
        let missing = self
            .fragments
            .iter()
            .filter(|fragment| !fragment.is_readable());
        let mut damaged: Vec<usize> = missing
            .clone()
            .filter_map(|fragment| fragment.disk)
            .collect();
        let homeless = missing.count() - damaged.len();
        damaged.sort_unstable();
        damaged.dedup();
        if homeless == 0 {
            return damaged.len();
        }
        // Homeless fragments came from disks that held about as many as the fullest one left.
        let mut housed: Vec<usize> = self
            .fragments
            .iter()
            .filter_map(|fragment| fragment.disk)
            .collect();
        housed.sort_unstable();
        let per_disk = housed
            .chunk_by(|a, b| a == b)
            .map(<[usize]>::len)
            .max()
            .unwrap_or(1);
        damaged.len() + homeless.div_ceil(per_disk)
    }
}
