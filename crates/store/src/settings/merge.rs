//! Lays given options over recorded ones. A setting that is at its default counts as unsaid, unless
//! it is among the resets.

use std::collections::BTreeSet;
use std::time::Duration;

use bytesize::ByteSize;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::api::{ClassOptions, ColderLevel, DEFAULT_CLASS, Options, Setting, Target};
use crate::catalog::SettingsRow;

pub(crate) struct Merged {
    /// The options in force.
    pub(crate) options: Options,
    /// What the catalog should record. It keeps every entry that this release does not know.
    pub(crate) row: SettingsRow,
    /// The settings that come from the catalog alone.
    pub(crate) kept: Vec<Setting>,
}

struct Merger<'a> {
    resets: &'a BTreeSet<Setting>,
    row: SettingsRow,
    kept: Vec<Setting>,
}

pub(crate) fn merge(given: &Options, recorded: &SettingsRow) -> Merged {
    let (mut options, usual) = (given.clone(), Options::new([]));
    let mut merger = Merger { resets: &given.resets, row: recorded.clone(), kept: Vec::new() };
    merger.classes(&mut options);
    merger.buckets(&mut options);
    merger.size(Setting::HotBudget, &mut options.hot_budget, usual.hot_budget);
    merger.settle(Setting::RecodeToTarget, &mut options.recode_to_target, usual.recode_to_target);
    merger.settle(Setting::RepairGrace, &mut options.repair_grace, usual.repair_grace);
    merger.size(Setting::RepairRate, &mut options.repair_rate, usual.repair_rate);
    merger.settle(Setting::ScrubInterval, &mut options.scrub_interval, usual.scrub_interval);
    merger.size(Setting::ScrubRate, &mut options.scrub_rate, usual.scrub_rate);
    let inputs = &mut options.reliability;
    merger.settle(Setting::DiskMttf, &mut inputs.disk_mttf, None);
    merger.settle(Setting::RepairTime, &mut inputs.repair_time, None);
    merger.settle(Setting::UnreadableBitRate, &mut inputs.unreadable_bit_rate, None);
    merger.settle(Setting::ReplacementWait, &mut inputs.replacement_wait, None);
    merger.settle(Setting::DomainMttf, &mut inputs.domain_mttf, None);
    merger.settle(Setting::BurstChance, &mut inputs.burst_chance, None);
    merger.settle(Setting::BurstGrowth, &mut inputs.burst_growth, None);
    merger.settle(Setting::BurstGap, &mut inputs.burst_gap, None);
    Merged { options, row: merger.row, kept: merger.kept }
}

pub(crate) fn forget_class(row: &mut SettingsRow, class: &str) {
    row.remove_all(&format!("classes.{class}."));
}

impl Merger<'_> {
    fn settle<T: PartialEq + Serialize + DeserializeOwned>(
        &mut self,
        setting: Setting,
        value: &mut T,
        default: T,
    ) {
        let name = setting.to_string();
        if *value != default || self.resets.contains(&setting) {
            self.row.set(name, Some(&*value).filter(|value| **value != default));
        } else if let Some(recorded) = self.row.get(&name) {
            *value = recorded;
            self.kept.push(setting);
        }
    }

    fn size(&mut self, setting: Setting, value: &mut ByteSize, default: ByteSize) {
        self.settle(setting, &mut value.0, default.0);
    }

    fn classes(&mut self, options: &mut Options) {
        // A class that has its code planned is recorded with none.
        for (name, class) in &options.classes {
            let code = (!class.is_planned).then(|| class.code.to_string());
            self.row.set(Setting::Code(name.clone()).to_string(), Some(&code));
        }
        for (name, code) in self.row.between::<Option<String>>("classes.", ".code") {
            let class = match code {
                Some(code) => code.parse().ok().map(ClassOptions::new),
                None => Some(ClassOptions::planned()),
            };
            if let Some(class) = class.filter(|_| !options.classes.contains_key(&name)) {
                self.kept.push(Setting::Code(name.clone()));
                options.classes.insert(name, class);
            }
        }
        options.classes.iter_mut().for_each(|(name, class)| self.class(name, class));
    }

    fn class(&mut self, name: &str, class: &mut ClassOptions) {
        let mut target = class.target.map(Target::loss_probability_1y);
        self.settle(Setting::Target(name.into()), &mut target, None);
        class.target = target.and_then(Target::new);
        self.settle(Setting::MinTolerance(name.into()), &mut class.min_tolerance, None);
        self.settle(Setting::Hot(name.into()), &mut class.hot, false);

        let plain = |level: &ColderLevel| (level.code.to_string(), level.after);
        let mut colder: Vec<(String, Duration)> = class.colder.iter().map(plain).collect();
        self.settle(Setting::Colder(name.into()), &mut colder, Vec::new());
        // A given level stays as it is, since the name of an alist code does not hold its matrix.
        if class.colder.is_empty() {
            let level =
                |(code, after): (String, _)| Some(ColderLevel::new(code.parse().ok()?, after));
            class.colder = colder.into_iter().map_while(level).collect();
        }
    }

    fn buckets(&mut self, options: &mut Options) {
        for (bucket, class) in &options.bucket_classes {
            let name = Setting::BucketClass(bucket.clone()).to_string();
            self.row.set(name, Some(class).filter(|class| *class != DEFAULT_CLASS));
        }
        for (bucket, class) in self.row.between::<String>("buckets.", ".class") {
            let setting = Setting::BucketClass(bucket.clone());
            if options.bucket_classes.contains_key(&bucket) {
                continue;
            }
            if self.resets.contains(&setting) {
                self.row.set::<String>(setting.to_string(), None);
            } else {
                options.bucket_classes.insert(bucket, class);
                self.kept.push(setting);
            }
        }
    }
}
