//! The bays of a simulated machine, and the lives of the drives in them.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::RngExt;
use rand::seq::IteratorRandom;
use tokio::time::Instant;

use super::LifeTest;
use super::deaths::{Deaths, Shock};

pub(super) struct Drive {
    pub(super) number: u64,
    /// `None` for a directory.
    pub(super) files: BTreeMap<String, Option<Vec<u8>>>,
    /// For each fragment file, when a byte of it turns unreadable, and which.
    pub(super) bad_sectors: BTreeMap<String, (Instant, u64)>,
    /// When it has done the writes that it was given, if each drive writes at the full speed.
    pub(super) busy_until: Instant,
    dies_at: Option<Instant>,
    ails_at: Option<Instant>,
}

pub(super) struct Rack {
    /// The living drives, by bay.
    pub(super) drives: BTreeMap<usize, Drive>,
    made: u64,
    deaths: Deaths,
    domains: usize,
    /// Deaths that the test has not been told of, and the time of the last.
    pub(super) dead: Vec<(usize, Instant)>,
    pub(super) last_death: Option<Instant>,
    mortal_since: Option<Instant>,
    bad_sectors_per_byte_second: f64,
    pub(super) seconds_per_byte: f64,
    pub(super) parallel_writes: bool,
    /// Calls so far, other than probes.
    pub(super) calls: u64,
}

impl Rack {
    pub(super) fn new(test: &LifeTest, deaths: Deaths) -> Self {
        let mut rack = Self {
            drives: BTreeMap::new(),
            made: 0,
            deaths,
            domains: test.domains.unwrap_or(1),
            dead: Vec::new(),
            last_death: None,
            mortal_since: None,
            bad_sectors_per_byte_second: 0.0,
            seconds_per_byte: 0.0,
            parallel_writes: test.parallel_writes,
            calls: 0,
        };
        (0..test.disks).for_each(|bay| rack.mount(bay));
        rack
    }

    pub(super) fn mount(&mut self, bay: usize) {
        self.made += 1;
        let (number, files, bad_sectors) = (self.made, BTreeMap::new(), BTreeMap::new());
        let (busy_until, dies_at, ails_at) = (Instant::now(), None, None);
        self.drives.insert(bay, Drive { number, files, bad_sectors, busy_until, dies_at, ails_at });
        self.start_life(bay);
    }

    fn start_life(&mut self, bay: usize) {
        let Some(drive) = self.drives.get_mut(&bay).filter(|_| self.mortal_since.is_some()) else {
            return;
        };
        let (life, (onset, end)) = (self.deaths.life(), self.deaths.decline().unzip());
        drive.dies_at = life.into_iter().chain(end).min().map(|life| Instant::now() + life);
        drive.ails_at = onset.and_then(|onset| Instant::now().checked_add(onset));
    }

    /// When the next drive dies or turns ailing.
    pub(super) fn next_event(&self) -> Option<Instant> {
        self.drives.values().filter_map(|drive| drive.ails_at).chain(self.next_death()).min()
    }

    /// A bay whose drive has turned ailing since this was last asked.
    pub(super) fn take_ailing(&mut self) -> Option<usize> {
        let has_turned = |drive: &mut Drive| drive.ails_at.take_if(|at| *at <= Instant::now());
        self.drives.iter_mut().find_map(|(&bay, drive)| has_turned(drive).map(|_| bay))
    }

    /// Starts the drives' lives, and the decay of what is on them.
    pub(super) fn make_mortal(&mut self, bad_sectors_per_byte_second: f64) {
        self.mortal_since = Some(Instant::now());
        self.bad_sectors_per_byte_second = bad_sectors_per_byte_second;
        for bay in Vec::from_iter(self.drives.keys().copied()) {
            self.start_life(bay);
            for name in Vec::from_iter(self.drives[&bay].files.keys().cloned()) {
                self.start_decay(bay, &name);
            }
        }
    }

    /// Draws when a file that has just been written gets a bad sector, if it holds fragments.
    pub(super) fn start_decay(&mut self, bay: usize, name: &str) {
        let Some(drive) = self.drives.get_mut(&bay).filter(|_| is_fragment(name)) else { return };
        let bytes = drive.files.get(name).and_then(Option::as_ref).map_or(0, Vec::len) as u64;
        let rate = self.bad_sectors_per_byte_second * bytes as f64;
        if rate > 0.0
            && let Ok(wait) = Duration::try_from_secs_f64(self.deaths.exponential() / rate)
            && let Some(at) = Instant::now().checked_add(wait)
        {
            drive.bad_sectors.insert(name.into(), (at, self.deaths.rng.random_range(0..bytes)));
        }
    }

    /// The byte of a file that can't be read now, if there is one.
    ///
    /// Real bad sectors all but never meet in one stripe, and an extent here is a single stripe. So
    /// only its earliest shows.
    pub(super) fn bad_byte(&self, bay: usize, name: &str) -> Option<u64> {
        let own = self.drives.get(&bay)?.bad_sectors.get(name);
        let &(since, at) = own.filter(|(since, _)| *since <= Instant::now())?;
        let (extent, _) = name.split_once('-')?;
        let mut all = self.drives.values().flat_map(|drive| &drive.bad_sectors);
        (!all.any(|(other, (then, _))| other.starts_with(extent) && *then < since)).then_some(at)
    }

    pub(super) fn kill(&mut self, bay: usize) {
        self.drives.entry(bay).and_modify(|drive| drive.dies_at = Some(Instant::now()));
    }

    fn next_shock(&self) -> Option<Instant> {
        Some(self.mortal_since? + self.deaths.next_shock()?)
    }

    pub(super) fn next_death(&self) -> Option<Instant> {
        self.drives.values().filter_map(|drive| drive.dies_at).chain(self.next_shock()).min()
    }

    /// Takes out the drives whose time has come.
    pub(super) fn bury(&mut self) {
        while let Some(at) = self.next_death().filter(|&at| at <= Instant::now()) {
            let shock = (self.next_shock() == Some(at)).then(|| self.deaths.take_shock()).flatten();
            let struck =
                shock.and_then(|_| self.drives.keys().copied().choose(&mut self.deaths.rng));
            let gone = self.drives.extract_if(.., |&bay, drive| match shock {
                Some(Shock::AnyDisk) => Some(bay) == struck,
                Some(Shock::Domain(domain)) => bay % self.domains == domain,
                Some(Shock::Replay) => false,
                None => drive.dies_at == Some(at),
            });
            for (bay, _) in gone {
                self.dead.push((bay, at));
                self.last_death = Some(Instant::now());
                self.mortal_since.into_iter().for_each(|since| self.deaths.spread(at - since));
            }
        }
    }
}

pub(super) fn is_fragment(name: &str) -> bool {
    crate::filesystem::parent(name) == "extents"
}
