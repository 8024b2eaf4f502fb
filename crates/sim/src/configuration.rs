//! Each boot's configuration: what the operator edits in it, and what happens when it is lost.

use bytesize::ByteSize;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use stripewise_store::{
    DEFAULT_CLASS, DiskOptions, DiskState, EncryptionOptions, Options, Store, Target,
};

use crate::bay::Bay;
use crate::clients::BUCKET;
use crate::hazard::Hazard;
use crate::setup::Setup;
use crate::world::{Check, World};

/// How one boot's configuration differs from the first one's.
#[derive(Clone, Copy, Default)]
pub(crate) struct Edits {
    pub(crate) recoded: bool,
    pub(crate) hot_removed: bool,
    pub(crate) hot_budget: Option<ByteSize>,
    /// The pool's two keys have changed places, as its key and its previous one.
    pub(crate) is_rotated: bool,
    /// It lists the drives that were added online too.
    pub(crate) lists_all: bool,
    /// It has the drives' paths, and nothing else that decides protection.
    pub(crate) is_lost: bool,
}

impl Setup {
    pub(crate) fn add_settings_to_lose(&mut self) {
        if !self.is_small() {
            self.add_class();
            self.options.bucket_classes.insert(BUCKET.into(), self.classes[1].clone());
            self.options.disks.iter_mut().for_each(|disk| disk.capacity = Some(ByteSize::mib(400)));
        }
        self.options.classes.values_mut().for_each(|class| class.target = Target::new(0.01));
    }

    pub(crate) fn disk_options(&self, bay: &Bay) -> DiskOptions {
        let mut disk = DiskOptions::new(&bay.path);
        (disk.domain, disk.capacity) = (bay.domain.clone(), self.options.disks[0].capacity);
        disk
    }
}

impl World {
    pub(crate) fn options(&self) -> Options {
        let (mut options, edits) = (self.setup.options.clone(), self.edits.get());
        let class = options.classes.get_mut(DEFAULT_CLASS).expect("every pool lists it");
        class.hot &= !edits.hot_removed;
        if edits.recoded {
            class.code = self.setup.mirror().code;
        }
        options.hot_budget = edits.hot_budget.unwrap_or(options.hot_budget);
        // The operator lists added drives only once a listed one has gone.
        let bays = self.bays.borrow();
        let has_gone = |listed: &DiskOptions| bays.iter().all(|bay| bay.path != listed.path);
        if edits.lists_all || options.disks.iter().any(has_gone) {
            options.disks = bays.iter().map(|bay| self.setup.disk_options(bay)).collect();
        }
        if edits.is_lost {
            let bare = Options::new(options.disks.iter().map(|disk| DiskOptions::new(&disk.path)));
            (options.disks, options.classes) = (bare.disks, bare.classes);
            (options.bucket_classes, options.hot_budget) = (bare.bucket_classes, bare.hot_budget);
        }
        if self.setup.has(Hazard::Protection) {
            let [key, previous] =
                [edits.is_rotated, !edits.is_rotated].map(|it| [it.into(); 32].into());
            options.encryption.insert(EncryptionOptions::new(key)).previous_key = Some(previous);
        }
        options
    }

    /// Changes the configuration while the machine is down.
    pub(crate) fn edit_configuration(&self, rng: &mut ChaCha8Rng) {
        let mut edits = self.edits.get();
        edits.hot_removed = rng.random_bool(0.15);
        if self.setup.has(Hazard::Protection) && rng.random_bool(0.3) {
            edits.is_rotated ^= true;
            self.machine.lock().count("key was rotated");
        }
        // With a disk given up and not yet replaced, the pool would rightly refuse a wide code.
        edits.recoded ^= self.setup.changes_code && self.is_calm() && rng.random_bool(0.7);
        edits.is_lost = self.setup.has(Hazard::LostConfiguration) && rng.random_bool(0.5);
        if edits.is_lost {
            edits.recoded = self.edits.get().recoded;
            self.machine.lock().count("configuration was lost");
        }
        self.edits.set(edits);
    }

    /// Demands that the disks have brought back whatever a lost configuration said.
    pub(crate) fn check_settings(&self, store: &Store) -> Check {
        if !self.edits.get().is_lost || self.may_fail_reads() {
            return Ok(());
        }
        let (status, wanted) = (store.status(), &self.setup.options);
        let require = |holds: bool, what: &str| {
            holds.then_some(()).ok_or_else(|| format!("{what} was lost with the configuration"))
        };
        for disk in status.disks.iter().filter(|disk| disk.state == DiskState::Online) {
            let bays = self.bays.borrow();
            let Some(bay) = bays.iter().find(|bay| bay.path.as_os_str() == &*disk.path) else {
                continue;
            };
            require(disk.domain == bay.domain, "a disk's domain")?;
            let capacity = wanted.disks[0].capacity;
            require(
                capacity.is_none_or(|capacity| disk.capacity_bytes <= capacity.as_u64()),
                "a disk's capacity",
            )?;
        }
        for (name, class) in &wanted.classes {
            let found = status.classes.iter().find(|found| found.name == *name);
            require(found.is_some(), "a class")?;
            require(found.is_some_and(|found| found.target.is_some()), "a class's target")?;
            let levels = found.iter().flat_map(|found| &found.levels);
            let colder = levels.filter(|level| level.name.starts_with("cold")).count();
            require(colder == class.colder.len(), "a colder level")?;
        }
        let class = wanted.bucket_classes.get(BUCKET).map_or(DEFAULT_CLASS, |class| class);
        require(store.default_class(BUCKET) == class, "a bucket's class")
    }
}
