//! The placements of each class and of the journal, in the model's terms.

use std::collections::{BTreeMap, BTreeSet};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use stripewise_codes::Code;
use stripewise_model::{Fragment, Placement, Size};

use super::Accounting;
use crate::base::{CodeId, DiskId, ExtentId, Level};
use crate::catalog::{Class, Condition, Stored};
use crate::disk::Members;
use crate::extent::Reach;
use crate::placement::{Claim, Draw, choose};

/// Sizes count as changed once they have moved by a step of this many to the doubling.
const SIZE_STEPS: f64 = 128.0;

#[derive(Default)]
pub(super) struct Layout {
    /// The journal's first, since it is copied without waiting for repair. Then extents by id, which
    /// is how repair takes those of equal margin.
    pub(super) placements: Vec<Placement>,
    pub(super) journal: Group,
    /// Each class's own in every level, with the journal's: losing the journal loses the class's objects.
    pub(super) classes: BTreeMap<String, Group>,
    pub(super) whole: Group,
    pub(super) fragments_missing: BTreeMap<String, u64>,
    pub(super) missing_bytes: u64,
    pub(super) damaged: BTreeSet<ExtentId>,
    pub(super) journal_copies: usize,
    pub(super) journal_copies_wanted: usize,
}

/// Placements that are assessed together.
#[derive(Default, Clone)]
pub(super) struct Group {
    /// Indexes into the layout's.
    pub(super) members: Vec<usize>,
    pub(super) live_bytes: u64,
    fragment_bytes: u64,
    /// Sums of the members' hashes, so that neither depends on their order.
    pub(super) disks: u128,
    pub(super) presence: u128,
}

impl Group {
    fn join(&mut self, other: &Self) {
        self.members.extend(&other.members);
        self.live_bytes += other.live_bytes;
        self.fragment_bytes += other.fragment_bytes;
        self.disks = self.disks.wrapping_add(other.disks);
        self.presence = self.presence.wrapping_add(other.presence);
    }

    /// Stays the same while the sizes stay within about half a percent.
    pub(super) fn rough_size(&self) -> [u32; 2] {
        [self.live_bytes, self.fragment_bytes]
            .map(|bytes| ((bytes as f64).log2() * SIZE_STEPS) as u32)
    }
}

pub(super) fn fragment(disk: Option<DiskId>, present: bool) -> Fragment {
    Fragment { disk: disk.map(|disk| disk.0 as usize), present }
}

/// A hash of the code and the disks, and one that also covers which fragments are missing.
fn hashes(code: Option<CodeId>, fragments: &[Fragment]) -> (u128, u128) {
    let mut bytes = Vec::with_capacity(5 * fragments.len() + 4);
    bytes.extend(code.map_or(u32::MAX, |code| code.0).to_le_bytes());
    for fragment in fragments {
        bytes.extend(fragment.disk.map_or(u32::MAX, |disk| disk as u32).to_le_bytes());
    }
    let hash = |bytes: &[u8]| {
        u128::from_le_bytes(*blake3::hash(bytes).as_bytes().first_chunk().expect("it has 32 bytes"))
    };
    let disks = hash(&bytes);
    if fragments.iter().all(|fragment| fragment.present) {
        return (disks, 0);
    }
    bytes.extend(fragments.iter().map(|fragment| u8::from(fragment.present)));
    (disks, hash(&bytes))
}

impl Layout {
    pub(super) fn of(accounting: &Accounting, members: &Members, stored: &[Stored]) -> Self {
        let mut layout = Self::default();
        layout.add_journal(accounting);
        // Asking the pool about each fragment takes two locks, which would be most of the work here.
        let online =
            members.values().filter(|member| member.online().is_some() && member.is_trusted());
        let online: Vec<DiskId> = online.map(|member| member.id).collect();
        let suspects = accounting.extents.damage.all_suspects().into_iter();
        let suspects: BTreeSet<ExtentId> = suspects.map(|suspect| suspect.extent).collect();
        for Stored { extent, usage } in stored {
            let of_position = |position| {
                let file = extent.file_of(position);
                let is_plainly_whole = file.is_some_and(|file| {
                    file.condition == Condition::Whole && online.binary_search(&file.disk).is_ok()
                }) && !suspects.contains(&extent.id);
                let present = is_plainly_whole
                    || accounting.extents.reach(extent, position) == Reach::InPlace;
                fragment(file.map(|file| file.disk), present)
            };
            let fragments: Vec<Fragment> = extent.positions().map(of_position).collect();
            let class = extent.class();
            if let missing @ 1.. = fragments.iter().filter(|fragment| !fragment.present).count() {
                *layout.fragments_missing.entry(class.into()).or_default() += missing as u64;
                layout.missing_bytes += (missing * extent.code.pieces()) as u64 * usage.length;
                layout.damaged.insert(extent.id);
            }
            let size = Size {
                fragment_bytes: usage.length * extent.code.pieces() as u64,
                live_bytes: usage.live_bytes,
            };
            let own = layout.push(Some((extent.row.code, &extent.code)), fragments, size);
            layout.classes.entry(class.into()).or_default().join(&own);
            layout.whole.join(&own);
        }
        let classes = accounting.catalog.state().classes.clone();
        for class in classes.values() {
            accounting.meters.declare(&class.name, class.code.name());
            if Level::split(&class.name).1 == Level::Main
                && !layout.classes.contains_key(&class.name)
            {
                let code = Some((class.row.code, &class.code));
                let own = layout.push(code, prospective(accounting, class), Size::default());
                if stored.is_empty() {
                    layout.whole.join(&own);
                }
                layout.classes.insert(class.name.clone(), own);
            }
        }
        // An object that has changed its class is at the risk of the old one until it has moved.
        let (arrivals, own) = (accounting.catalog.state().arrivals.clone(), layout.classes.clone());
        for (class, arrivals) in arrivals {
            let Some(group) = layout.classes.get_mut(&class) else { continue };
            let live_bytes = group.live_bytes;
            arrivals.from.iter().filter_map(|from| own.get(from)).for_each(|from| group.join(from));
            group.live_bytes = live_bytes + arrivals.bytes;
        }
        for group in layout.classes.values_mut().chain([&mut layout.whole]) {
            group.join(&layout.journal);
        }
        layout
    }

    fn add_journal(&mut self, accounting: &Accounting) {
        let Some(journal) = accounting.backend.journal() else { return };
        let manifest = journal.manifest();
        let mut distinct = BTreeMap::<Vec<Fragment>, u64>::new();
        for segment in &manifest.segments {
            let holders: BTreeSet<DiskId> = segment.holders.iter().copied().collect();
            let protects =
                |disk| journal.is_in_place(segment, disk) && accounting.disks.is_trusted(disk);
            let copy = |disk| fragment(Some(disk), protects(disk));
            let mut copies: Vec<_> = holders.into_iter().map(copy).collect();
            copies.resize(copies.len().max(manifest.copies), fragment(None, false));
            *distinct.entry(copies).or_default() += segment.length;
        }
        if accounting.catalog.index().is_err() || distinct.is_empty() {
            distinct.insert(vec![fragment(None, false); manifest.copies.max(1)], 0);
        }
        let present = |copies: &Vec<Fragment>| copies.iter().filter(|copy| copy.present).count();
        self.journal_copies = distinct.keys().map(present).min().unwrap_or(0);
        self.journal_copies_wanted = manifest.copies;
        for (copies, fragment_bytes) in distinct {
            let own = self.push(None, copies, Size { fragment_bytes, live_bytes: 0 });
            self.journal.join(&own);
        }
    }

    /// Plain copies have no code.
    fn push(
        &mut self,
        code: Option<(CodeId, &Code)>,
        fragments: Vec<Fragment>,
        size: Size,
    ) -> Group {
        let (disks, presence) = hashes(code.map(|(id, _)| id), &fragments);
        let placement = match code {
            Some((_, code)) => Placement::coded(code.clone(), fragments),
            None => Placement::copies(fragments).mended_apart(),
        };
        self.placements.push(placement.sized(size));
        let Size { fragment_bytes, live_bytes } = size;
        Group {
            members: vec![self.placements.len() - 1],
            live_bytes,
            fragment_bytes,
            disks,
            presence,
        }
    }

    pub(super) fn is_whole(&self) -> bool {
        self.fragments_missing.is_empty() && self.journal_copies >= self.journal_copies_wanted
    }

    /// The class of the placement at `member`, unless that is the journal's.
    pub(super) fn class_of(&self, member: usize) -> Option<&String> {
        let owner = self.classes.iter().find(|(_, group)| group.members.contains(&member));
        owner.map(|(name, _)| name).filter(|_| !self.journal.members.contains(&member))
    }
}

/// A placement such as a write to an empty class would get.
pub(super) fn prospective(accounting: &Accounting, class: &Class) -> Vec<Fragment> {
    let (mut candidates, mut rng) =
        (accounting.placer.candidates(Claim::Client), ChaCha8Rng::seed_from_u64(0));
    candidates.iter_mut().for_each(|candidate| candidate.free_bytes = 1);
    let disks =
        choose::full(&accounting.placer.patterns, class, &candidates, Draw::Scattered, &mut rng);
    let disks = disks.unwrap_or_else(|| {
        choose::partial(&accounting.placer.patterns, class, &candidates, &mut rng)
    });
    disks.into_iter().map(|disk| fragment(disk, disk.is_some())).collect()
}
