//! Tiering, re-coding and rebalancing: turning them on, and seeing that they happen and end.

use std::time::Duration;

use bytesize::ByteSize;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use stripewise_store::{ClassOptions, ColderLevel, DEFAULT_CLASS, Status, Store};

use crate::setup::Setup;
use crate::wait::wait_for;
use crate::world::{Check, World};

/// What one boot has moved, by the name of its count.
pub(crate) type Moved = [(&'static str, u64); 5];

fn moved(status: &Status) -> Moved {
    let hot = status.hot.clone().unwrap_or_default();
    [
        ("objects destaged", hot.destaged),
        ("objects promoted", hot.promoted),
        ("hot copies demoted", hot.demoted),
        ("kilobytes re-coded", status.recoding.bytes_moved / 1000),
        ("kilobytes rebalanced", status.rebalancing.bytes_moved / 1000),
    ]
}

impl Setup {
    pub(crate) fn mirror(&self) -> ClassOptions {
        let name = format!("mirror:{}", self.tolerance + 1);
        ClassOptions::new(name.parse().expect("this name is valid"))
    }

    pub(crate) fn add_class(&mut self) {
        if self.classes.len() == 1 {
            self.classes.push("OTHER".into());
            self.options.classes.insert("OTHER".into(), self.mirror());
        }
    }

    pub(crate) fn add_hot_level(&mut self, budget: ByteSize) {
        self.options.classes.values_mut().for_each(|class| class.hot = true);
        self.options.hot_budget = budget;
        self.description += ", tiered";
    }

    /// Each of these is on in about half of the runs that move anything.
    pub(crate) fn add_moves(&mut self, rng: &mut ChaCha8Rng) {
        self.has_moves = true;
        self.options.move_rate = ByteSize::kib([0, 300][rng.random_range(0..2)]);
        if rng.random_bool(0.5) {
            self.add_class();
        }
        if rng.random_bool(0.25) {
            let mut class = self.mirror();
            let code = self.options.classes[DEFAULT_CLASS].code.clone();
            class.colder.push(ColderLevel::new(code, Duration::from_secs(3)));
            self.options.classes.insert(DEFAULT_CLASS.into(), class);
            self.description += ", as a colder level";
        } else {
            self.changes_code = rng.random_bool(0.7);
        }
        if rng.random_bool(0.7) {
            self.add_hot_level(ByteSize::kib([100, 400, 3000][rng.random_range(0..3)]));
            let fast = rng.random_range(0..=self.tolerance + 1);
            self.options.disks.iter_mut().take(fast).for_each(|disk| disk.fast = true);
        }
    }
}

impl World {
    /// Counts what has been moved since the last call in this boot.
    pub(crate) fn count_moves(&self, store: &Store) -> Check {
        let status = store.status();
        let (now, mut machine) = (moved(&status), self.machine.lock());
        let before = self.moved.replace(Some(now)).map(|before| before.map(|(_, count)| count));
        for ((name, count), before) in now.into_iter().zip(before.unwrap_or_default()) {
            *machine.counts.entry(name).or_default() += count - before;
        }
        match status.hot {
            Some(hot)
                if hot.used_bytes > hot.budget_bytes
                    && !self.setup.changes_code
                    && !self.edits.get().is_lost
                    && !self.has_grown() =>
            {
                Err(format!(
                    "the hot level holds {} bytes, which is over its budget",
                    hot.used_bytes
                ))
            }
            _ => Ok(()),
        }
    }

    /// More disks can raise a class's tolerance, and with it the copies in its hot level.
    fn has_grown(&self) -> bool {
        self.machine.lock().counts.contains_key("operator added a disk")
    }

    /// Demands that a healthy pool that is left alone comes to rest.
    pub(crate) async fn moves_end(&self, store: &Store) -> Check {
        let at_rest = |status: &Status| {
            status.recoding.bytes_left + status.rebalancing.bytes_left == 0
                && status.hot.as_ref().is_none_or(|hot| hot.used_bytes <= hot.budget_bytes)
        };
        wait_for(store, "every move to end", at_rest).await?;
        self.count_moves(store)
    }
}
