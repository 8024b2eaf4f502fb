//! The keys of a configuration file, and what each sets.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use stripewise_store::{DiskOptions, DiskSetting, Options, ReliabilityOptions, Setting};

use super::classes::{buckets, classes};
use super::document::{Document, Field};
use super::encryption::EncryptionSettings;
use super::s3::{S3Settings, TlsFiles};
use super::{Config, tidy};
use crate::state::StateDir;
use crate::units::{
    parse_address, parse_domain, parse_duration, parse_positive_duration, parse_positive_size,
    parse_rate, parse_share, parse_size,
};

pub(super) const TOP_LEVEL: &[&str] = &[
    "listen",
    "admin_listen",
    "state_dir",
    "index_dir",
    "disks",
    "disk_timeout",
    "extent_size",
    "classes",
    "buckets",
    "tiering",
    "moves",
    "repair",
    "scrub",
    "reliability",
    "s3",
    "admin",
    "encryption",
    "cluster",
];

/// `file` is the absolute path that `text` came from.
pub(super) fn parse(text: &str, file: &Path) -> Result<Config> {
    let folder = file.parent().unwrap_or(file);
    let path = |text: &str| parse_path(folder, text);
    let document = Document::parse(text)?;
    let root = document.root();

    let root = root.section(TOP_LEVEL, &[])?;

    let listed = root
        .get("disks")
        .context("disks is not set: add a line such as disks = [\"/mnt/d0\", \"/mnt/d1\"]")?;
    let state = root.read("state_dir", path)?.map_or_else(|| StateDir::default_for(file), StateDir);
    let mut config = Config::new(state, Options::new(disks(listed, folder)?));
    root.set(&mut config.listen, "listen", parse_address)?;
    root.set(&mut config.admin_listen, "admin_listen", parse_address)?;

    let store = &mut config.store;
    store.keep_levels = true;
    if let Some(field) = root.get("index_dir") {
        let index_dir = field.read(path)?;
        if config.state.0.starts_with(&index_dir) {
            return Err(
                field.error("holds state_dir, whose key must outlive the index: move one of them")
            );
        }
        store.index_dir = Some(index_dir);
    }
    root.set(&mut store.disk_timeout, "disk_timeout", parse_positive_duration)?;
    root.set(&mut store.extent_size, "extent_size", parse_positive_size)?;
    if let Some(field) = root.get("classes") {
        store.classes = classes(field, folder, &mut store.resets)?;
    }
    if let Some(field) = root.get("buckets") {
        store.bucket_classes = buckets(field)?;
    }
    if let Some(field) = root.get("tiering") {
        let tiering = field.section(&["hot_budget"], TOP_LEVEL)?;
        tiering.set(&mut store.hot_budget, "hot_budget", parse_size)?;
        store.resets.extend(tiering.stated([("hot_budget", Setting::HotBudget)]));
    }
    if let Some(field) = root.get("moves") {
        let moves = field.section(&["rate", "rebalance", "recode_to_target"], TOP_LEVEL)?;
        moves.set(&mut store.move_rate, "rate", parse_rate)?;
        moves.set_flag(&mut store.rebalance, "rebalance")?;
        moves.set_flag(&mut store.recode_to_target, "recode_to_target")?;
        store.resets.extend(moves.stated([("recode_to_target", Setting::RecodeToTarget)]));
    }
    if let Some(field) = root.get("repair") {
        let repair = field.section(&["grace", "rate"], TOP_LEVEL)?;
        repair.set(&mut store.repair_grace, "grace", parse_duration)?;
        repair.set(&mut store.repair_rate, "rate", parse_rate)?;
        let settings = [("grace", Setting::RepairGrace), ("rate", Setting::RepairRate)];
        store.resets.extend(repair.stated(settings));
    }
    if let Some(field) = root.get("scrub") {
        let scrub = field.section(&["interval", "rate"], TOP_LEVEL)?;
        scrub.set(&mut store.scrub_interval, "interval", parse_duration)?;
        scrub.set(&mut store.scrub_rate, "rate", parse_rate)?;
        let settings = [("interval", Setting::ScrubInterval), ("rate", Setting::ScrubRate)];
        store.resets.extend(scrub.stated(settings));
    }
    if let Some(field) = root.get("reliability") {
        store.reliability = reliability(field, &mut store.resets)?;
    }
    store.cluster = root.get("cluster").map(super::cluster::cluster).transpose()?;
    if let Some(field) = root.get("s3") {
        field.section(S3Settings::KEYS, TOP_LEVEL)?;
        config.s3 = field.deserialize::<S3Settings>()?.relative_to(folder);
    }
    if let Some(field) = root.get("admin") {
        field.section(TlsFiles::KEYS, TOP_LEVEL)?;
        config.s3.admin = field.deserialize::<TlsFiles>()?.relative_to(folder);
    }
    if let Some(field) = root.get("encryption") {
        config.encryption = Some(EncryptionSettings::parse(field, folder)?);
    }
    Ok(config)
}

fn disks(listed: &Field<'_>, folder: &Path) -> Result<Vec<DiskOptions>> {
    let path = |text: &str| parse_path(folder, text);
    let mut disks: Vec<DiskOptions> = Vec::new();
    for item in listed.list()? {
        let disk = if item.is_table() {
            let keys = item.section(&["path", "domain", "capacity", "mttf", "fast"], TOP_LEVEL)?;
            let mut disk = DiskOptions::new(keys.require("path")?.read(path)?);
            disk.domain = keys.read_unless_false("domain", parse_domain)?;
            disk.capacity = keys.read_unless_false("capacity", parse_positive_size)?;
            disk.mttf = keys.read_unless_false("mttf", parse_positive_duration)?;
            keys.set_flag(&mut disk.fast, "fast")?;
            disk.resets.extend(keys.stated([
                ("domain", DiskSetting::Domain),
                ("capacity", DiskSetting::Capacity),
                ("mttf", DiskSetting::Mttf),
                ("fast", DiskSetting::Fast),
            ]));
            disk
        } else {
            DiskOptions::new(item.read(path)?)
        };
        if disks.iter().any(|earlier| earlier.path == disk.path) {
            return Err(item.error(format!("lists {} twice", disk.path.display())));
        }
        disks.push(disk);
    }
    if disks.is_empty() {
        return Err(listed.error("is empty: list a directory on each disk"));
    }
    Ok(disks)
}

fn reliability(field: &Field<'_>, resets: &mut BTreeSet<Setting>) -> Result<ReliabilityOptions> {
    let settings = [
        ("disk_mttf", Setting::DiskMttf),
        ("repair_time", Setting::RepairTime),
        ("unreadable_bit_rate", Setting::UnreadableBitRate),
        ("replacement_wait", Setting::ReplacementWait),
        ("domain_mttf", Setting::DomainMttf),
        ("burst_chance", Setting::BurstChance),
        ("burst_growth", Setting::BurstGrowth),
        ("burst_gap", Setting::BurstGap),
    ];
    let keys = field.section(&settings.each_ref().map(|(key, _)| *key), TOP_LEVEL)?;
    resets.extend(keys.stated(settings));
    let mut options = ReliabilityOptions::default();
    options.disk_mttf = keys.read_unless_false("disk_mttf", parse_positive_duration)?;
    options.domain_mttf = keys.read_unless_false("domain_mttf", parse_positive_duration)?;
    options.repair_time = keys.read_unless_false("repair_time", parse_positive_duration)?;
    options.replacement_wait = keys.read_unless_false("replacement_wait", parse_duration)?;
    options.unreadable_bit_rate = keys.read_unless_false("unreadable_bit_rate", parse_bit_rate)?;
    options.burst_chance = keys.read_unless_false("burst_chance", parse_share)?;
    options.burst_growth = keys.read_unless_false("burst_growth", parse_share)?;
    options.burst_gap = keys.read_unless_false("burst_gap", parse_duration)?;
    Ok(options)
}

pub(crate) fn parse_bit_rate(text: &str) -> Result<f64, &'static str> {
    let rate = text.trim().parse().ok().filter(|rate| (0.0..1.0).contains(rate));
    rate.ok_or("write a chance from 0 to below 1, such as 1e-15")
}

pub(super) fn parse_path(folder: &Path, text: &str) -> Result<PathBuf, &'static str> {
    if text.trim().is_empty() || text.contains('\0') {
        return Err("write a path");
    }
    if text == "~" || text.starts_with("~/") || text.starts_with('$') {
        return Err("~ and variables are not expanded, so write the path in full");
    }
    Ok(tidy(&folder.join(text)))
}
