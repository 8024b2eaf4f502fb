//! Where fragments are, as the caller describes it.

use std::collections::BTreeMap;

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
    pub(crate) size: Size,
    pub(crate) is_queued: bool,
}

/// How much a placement holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Size {
    /// The length of each fragment.
    pub fragment_bytes: u64,
    /// The data that is lost with it.
    pub live_bytes: u64,
}

/// A disk of the model: one of the caller's, or one that stands for a replacement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Disk {
    Named(usize),
    /// Every placement's first homeless fragment goes to spare 0, its second to spare 1, and so on.
    /// A spare for each placement would add thousands of disks to a pool that has lost one.
    Spare(usize),
}

impl Disk {
    pub(crate) fn name(self) -> Option<usize> {
        match self {
            Self::Named(name) => Some(name),
            Self::Spare(_) => None,
        }
    }
}

/// Numbers disks from zero, in the order in which they are met.
#[derive(Default)]
pub(crate) struct Numbering {
    /// Most names are small, and a table finds them several times faster than a map.
    small: Vec<Option<u32>>,
    others: BTreeMap<Disk, u32>,
    pub(crate) disks: Vec<Disk>,
}

impl Numbering {
    const SMALL: usize = 1 << 16;

    pub(crate) fn number(&mut self, disk: Disk) -> u32 {
        let next = self.disks.len() as u32;
        let number = match disk {
            Disk::Named(name) if name < Self::SMALL => {
                self.small.resize(self.small.len().max(name + 1), None);
                *self.small[name].get_or_insert(next)
            }
            _ => *self.others.entry(disk).or_insert(next),
        };
        if number == next {
            self.disks.push(disk);
        }
        number
    }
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
        assert_eq!(fragments.len(), code.n(), "wrong number of fragments for {}", code.name());
        Self { code: Some(code), fragments, size: Size::default(), is_queued: true }
    }

    /// Plain copies, any one of which is enough.
    pub fn copies(fragments: Vec<Fragment>) -> Self {
        Self { code: None, fragments, size: Size::default(), is_queued: true }
    }

    /// Gives it a size, which only a [`Queue`](crate::Queue) looks at.
    pub fn sized(self, size: Size) -> Self {
        Self { size, ..self }
    }

    /// Says that it is mended by a task of its own, as a journal is, and so holds up no other
    /// placement in a [`Queue`](crate::Queue).
    pub fn mended_apart(self) -> Self {
        Self { is_queued: false, ..self }
    }

    /// A number of lost fragments that is always survived.
    pub(crate) fn tolerance(&self) -> usize {
        let copies = self.fragments.len().saturating_sub(1);
        self.code.as_ref().map_or(copies, Code::guaranteed_tolerance)
    }

    /// Whether it can be decoded without these positions.
    pub(crate) fn survives(&self, lost: &[usize]) -> bool {
        match &self.code {
            Some(code) => lost.len() <= code.n() - code.k() && code.survives(lost),
            None => lost.len() < self.fragments.len(),
        }
    }

    /// The disk of each position, or `None` where the fragment is missing.
    pub(crate) fn disks(&self, basis: Basis) -> impl Iterator<Item = Option<Disk>> {
        let mut spares = 0..;
        self.fragments.iter().map(move |fragment| match basis {
            Basis::Current => fragment.disk.filter(|_| fragment.present).map(Disk::Named),
            Basis::Repaired => {
                fragment.disk.map(Disk::Named).or_else(|| spares.next().map(Disk::Spare))
            }
        })
    }

    /// How many disks' worth of this placement is waiting for repair.
    pub(crate) fn damaged_disks(&self) -> usize {
        let missing = self.fragments.iter().filter(|fragment| !fragment.is_readable());
        let mut damaged: Vec<usize> =
            missing.clone().filter_map(|fragment| fragment.disk).collect();
        let homeless = missing.count() - damaged.len();
        damaged.sort_unstable();
        damaged.dedup();
        if homeless == 0 {
            return damaged.len();
        }
        // Homeless fragments came from disks that held about as many as the fullest one left.
        let mut housed: Vec<usize> =
            self.fragments.iter().filter_map(|fragment| fragment.disk).collect();
        housed.sort_unstable();
        let per_disk = housed.chunk_by(|a, b| a == b).map(<[usize]>::len).max().unwrap_or(1);
        damaged.len() + homeless.div_ceil(per_disk)
    }
}
