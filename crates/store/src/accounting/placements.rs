//! The distinct placements of each class and of the journal, in the model's terms.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use stripewise_codes::Code;
use stripewise_model::{Exposure, Fragment, Placement};

use crate::catalog::state::{Class, Stored};
use crate::extent::Reach;
use crate::ids::{CodeId, DiskId};
use crate::placement::choose;
use crate::placement::room::Claim;
use crate::pool::Pool;

/// Placements by code. The journal's have none.
type Placements = BTreeSet<(Option<CodeId>, Vec<Fragment>)>;

pub(super) struct Layout {
    codes: BTreeMap<CodeId, Code>,
    /// Each class's own, with the journal's: losing the journal loses the class's objects.
    classes: BTreeMap<String, Placements>,
    whole: Placements,
    pub(super) fragments_missing: BTreeMap<String, u64>,
    pub(super) journal_copies: usize,
    pub(super) journal_copies_wanted: usize,
}

fn fragment(disk: Option<DiskId>, present: bool) -> Fragment {
    Fragment { disk: disk.map(|disk| disk.0 as usize), present }
}

impl Layout {
    pub(super) fn of(pool: &Pool, stored: &[Stored]) -> Self {
        let (classes, codes) = {
            let state = pool.catalog.state();
            (state.classes.clone(), state.codes.clone())
        };
        let (mut by_class, mut fragments_missing) =
            (BTreeMap::<String, Placements>::new(), BTreeMap::new());
        for Stored { extent, .. } in stored {
            let of_position = |position| {
                fragment(
                    extent.file_of(position).map(|file| file.disk),
                    pool.reach(extent, position) == Reach::InPlace,
                )
            };
            let fragments: Vec<Fragment> = extent.positions().map(of_position).collect();
            *fragments_missing.entry(extent.row.class.clone()).or_default() +=
                fragments.iter().filter(|fragment| !fragment.present).count() as u64;
            by_class
                .entry(extent.row.class.clone())
                .or_default()
                .insert((Some(extent.row.code), fragments));
        }
        let mut whole: Placements = by_class.values().flatten().cloned().collect();
        for class in classes.values() {
            pool.meters.declare(&class.name, class.code.name());
            let own = by_class
                .entry(class.name.clone())
                .or_insert_with(|| [prospective(pool, class)].into());
            if stored.is_empty() {
                whole.extend(own.iter().cloned());
            }
        }

        let (manifest, readable) = (pool.journal.manifest(), pool.catalog.index().is_ok());
        let mut journal = Placements::new();
        for segment in &manifest.segments {
            let holders: BTreeSet<DiskId> = segment.holders.iter().copied().collect();
            let mut copies: Vec<_> = holders
                .into_iter()
                .map(|disk| fragment(Some(disk), pool.journal.is_in_place(segment, disk)))
                .collect();
            copies.resize(copies.len().max(manifest.copies), fragment(None, false));
            journal.insert((None, copies));
        }
        if !readable || journal.is_empty() {
            journal.insert((None, vec![fragment(None, false); manifest.copies.max(1)]));
        }
        let present =
            |(_, copies): &(_, Vec<Fragment>)| copies.iter().filter(|copy| copy.present).count();
        let journal_copies = journal.iter().map(present).min().unwrap_or(0);
        by_class
            .values_mut()
            .chain([&mut whole])
            .for_each(|placements| placements.extend(journal.iter().cloned()));
        Self {
            codes,
            classes: by_class,
            whole,
            fragments_missing,
            journal_copies,
            journal_copies_wanted: manifest.copies,
        }
    }

    fn exposure(&self, placements: &Placements) -> Exposure {
        let placement = |(code, fragments): &(Option<CodeId>, Vec<Fragment>)| match code {
            Some(code) => Placement::coded(self.codes[code].clone(), fragments.clone()),
            None => Placement::copies(fragments.clone()),
        };
        Exposure::new(&placements.iter().map(placement).collect::<Vec<_>>())
    }
}

/// A placement such as a write to an empty class would get.
fn prospective(pool: &Pool, class: &Class) -> (Option<CodeId>, Vec<Fragment>) {
    let (mut candidates, mut rng) = (pool.candidates(Claim::Client), ChaCha8Rng::seed_from_u64(0));
    candidates.iter_mut().for_each(|candidate| candidate.free_bytes = 1);
    let disks = choose::full(&pool.patterns, class, &candidates, &mut rng);
    let disks =
        disks.unwrap_or_else(|| choose::partial(&pool.patterns, class, &candidates, &mut rng));
    (Some(class.row.code), disks.into_iter().map(|disk| fragment(disk, disk.is_some())).collect())
}

/// The last exposures, by a hash of their placements. Counting fatal sets is the costly step, and
/// most changes leave most classes as they were.
#[derive(Default)]
pub(super) struct Exposures(BTreeMap<[u8; 32], Arc<Exposure>>);

impl Exposures {
    /// The exposure of each class, and of the whole pool.
    pub(super) fn update(
        &mut self,
        layout: &Layout,
    ) -> (Vec<(String, Arc<Exposure>)>, Arc<Exposure>) {
        let before = std::mem::take(&mut self.0);
        let mut exposure = |placements: &Placements| {
            let key = hash(placements);
            let make = || {
                before.get(&key).cloned().unwrap_or_else(|| Arc::new(layout.exposure(placements)))
            };
            self.0.entry(key).or_insert_with(make).clone()
        };
        let classes = layout
            .classes
            .iter()
            .map(|(name, placements)| (name.clone(), exposure(placements)))
            .collect();
        (classes, exposure(&layout.whole))
    }
}

fn hash(placements: &Placements) -> [u8; 32] {
    let mut hasher = blake3::Hasher::new();
    for (code, fragments) in placements {
        let fragments: Vec<_> =
            fragments.iter().map(|fragment| (fragment.disk, fragment.present)).collect();
        hasher.update(&postcard::to_stdvec(&(code, fragments)).expect("plain data always encodes"));
    }
    hasher.finalize().into()
}
