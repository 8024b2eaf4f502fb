//! The keys of a configuration file, and what each sets.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use stripewise_store::{ClassOptions, DiskOptions, Options, ReliabilityOptions};

use super::document::{Document, Field};
use super::s3::S3Settings;
use super::{Config, tidy};
use crate::code_name;
use crate::state::StateDir;
use crate::units::{
    parse_address, parse_domain, parse_duration, parse_positive_duration, parse_positive_size,
    parse_rate,
};

const TOP_LEVEL: &[&str] = &[
    "listen",
    "admin_listen",
    "state_dir",
    "index_dir",
    "disks",
    "disk_timeout",
    "extent_size",
    "classes",
    "repair",
    "scrub",
    "reliability",
    "s3",
];

/// `file` is the absolute path that `text` came from.
pub(super) fn parse(text: &str, file: &Path) -> Result<Config> {
    let folder = file.parent().unwrap_or(file);
    let path = |text: &str| parse_path(folder, text);
    let document = Document::parse(text)?;
    let root = document.root();
    if let Some((_, cluster)) = root.entries()?.iter().find(|(key, _)| *key == "cluster") {
        return Err(
            cluster.error("is not supported: a pool runs on one host, so remove the section")
        );
    }
    let root = root.section(TOP_LEVEL, &[])?;

    let listed = root
        .get("disks")
        .context("disks is not set: add a line such as disks = [\"/mnt/d0\", \"/mnt/d1\"]")?;
    let state = root.read("state_dir", path)?.map_or_else(|| StateDir::default_for(file), StateDir);
    let mut config = Config::new(state, Options::new(disks(listed, folder)?));
    root.set(&mut config.listen, "listen", parse_address)?;
    root.set(&mut config.admin_listen, "admin_listen", parse_address)?;

    let store = &mut config.store;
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
        store.classes = classes(field, folder)?;
    }
    if let Some(field) = root.get("repair") {
        let repair = field.section(&["grace", "rate"], TOP_LEVEL)?;
        repair.set(&mut store.repair_grace, "grace", parse_duration)?;
        repair.set(&mut store.repair_rate, "rate", parse_rate)?;
    }
    if let Some(field) = root.get("scrub") {
        let scrub = field.section(&["interval", "rate"], TOP_LEVEL)?;
        scrub.set(&mut store.scrub_interval, "interval", parse_duration)?;
        scrub.set(&mut store.scrub_rate, "rate", parse_rate)?;
    }
    if let Some(field) = root.get("reliability") {
        store.reliability = reliability(field)?;
    }
    if let Some(field) = root.get("s3") {
        field.section(S3Settings::KEYS, TOP_LEVEL)?;
        config.s3 = field.deserialize::<S3Settings>()?.relative_to(folder);
    }
    Ok(config)
}

fn disks(listed: &Field<'_>, folder: &Path) -> Result<Vec<DiskOptions>> {
    let path = |text: &str| parse_path(folder, text);
    let mut disks: Vec<DiskOptions> = Vec::new();
    for item in listed.list()? {
        let disk = if item.is_table() {
            let keys = item.section(&["path", "domain", "capacity", "mttf"], TOP_LEVEL)?;
            let mut disk = DiskOptions::new(keys.require("path")?.read(path)?);
            disk.domain = keys.read("domain", parse_domain)?;
            disk.capacity = keys.read("capacity", parse_positive_size)?;
            disk.mttf = keys.read("mttf", parse_positive_duration)?;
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

fn classes(table: &Field<'_>, folder: &Path) -> Result<BTreeMap<String, ClassOptions>> {
    let mut classes = BTreeMap::new();
    for (name, field) in table.entries()? {
        if name.is_empty()
            || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-')
        {
            return Err(field.error("must be named with letters, digits, _ and - only"));
        }
        let keys = field.section(&["code", "min_tolerance"], TOP_LEVEL)?;
        let code = |text: &str| code_name::load(text, folder).map_err(|error| format!("{error:#}"));
        let mut class = ClassOptions::new(keys.require("code")?.read(code)?);
        class.min_tolerance = keys.read("min_tolerance", |text| {
            text.trim().parse().map_err(|_| "write a number of disks")
        })?;
        if classes.insert(name.to_ascii_uppercase(), class).is_some() {
            return Err(field.error("is given twice: letter case does not tell classes apart"));
        }
    }
    Ok(classes)
}

fn reliability(field: &Field<'_>) -> Result<ReliabilityOptions> {
    let keys = field.section(
        &["disk_mttf", "repair_time", "unreadable_bit_rate", "replacement_wait", "domain_mttf"],
        TOP_LEVEL,
    )?;
    let mut options = ReliabilityOptions::default();
    options.disk_mttf = keys.read("disk_mttf", parse_positive_duration)?;
    options.domain_mttf = keys.read("domain_mttf", parse_positive_duration)?;
    options.repair_time = keys.read("repair_time", parse_positive_duration)?;
    options.replacement_wait = keys.read("replacement_wait", parse_duration)?;
    options.unreadable_bit_rate = keys.read("unreadable_bit_rate", parse_bit_rate)?;
    Ok(options)
}

pub(crate) fn parse_bit_rate(text: &str) -> Result<f64, &'static str> {
    let rate = text.trim().parse().ok().filter(|rate| (0.0..1.0).contains(rate));
    rate.ok_or("write a chance from 0 to below 1, such as 1e-15")
}

fn parse_path(folder: &Path, text: &str) -> Result<PathBuf, &'static str> {
    if text.trim().is_empty() || text.contains('\0') {
        return Err("write a directory's path");
    }
    if text == "~" || text.starts_with("~/") || text.starts_with('$') {
        return Err("~ and variables are not expanded, so write the path in full");
    }
    Ok(tidy(&folder.join(text)))
}
