//! The tables `[classes.NAME]` and `[buckets.NAME]`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::Result;
use stripewise_store::{ClassOptions, ColderLevel, DEFAULT_CLASS, Setting, Target};

use super::document::{Field, Section};
use super::keys::TOP_LEVEL;
use crate::code_name;
use crate::units::{parse_positive_duration, parse_target};

const NAME_RULE: &str = "must be named with letters, digits, _ and - only";

pub(super) fn classes(
    table: &Field<'_>,
    folder: &Path,
    resets: &mut BTreeSet<Setting>,
) -> Result<BTreeMap<String, ClassOptions>> {
    let mut classes = BTreeMap::new();
    for (name, field) in table.entries()? {
        let name = class_name(name).ok_or_else(|| field.error(NAME_RULE))?;
        let keys =
            field.section(&["code", "target", "min_tolerance", "hot", "colder"], TOP_LEVEL)?;
        resets.extend(keys.stated([
            ("target", Setting::Target(name.clone())),
            ("min_tolerance", Setting::MinTolerance(name.clone())),
            ("hot", Setting::Hot(name.clone())),
            ("colder", Setting::Colder(name.clone())),
        ]));
        if classes.insert(name, class(&field, &keys, folder)?).is_some() {
            return Err(field.error("is given twice: letter case does not tell classes apart"));
        }
    }
    Ok(classes)
}

fn class(field: &Field<'_>, keys: &Section<'_>, folder: &Path) -> Result<ClassOptions> {
    let code = |text: &str| code_name::load(text, folder).map_err(|error| format!("{error:#}"));
    let target = keys.read_unless_false("target", parse_target)?.and_then(Target::new);
    let mut class = match (keys.read("code", code)?, target) {
        (Some(code), _) => ClassOptions::new(code),
        (None, Some(target)) => ClassOptions::for_target(target),
        (None, None) => return Err(field.error("needs a code or a target")),
    };
    class.target = target;
    class.min_tolerance = keys.read_unless_false("min_tolerance", |text| {
        text.trim().parse().map_err(|_| "write a number of disks")
    })?;
    keys.set_flag(&mut class.hot, "hot")?;
    for level in keys.get("colder").map(Field::list).transpose()?.unwrap_or_default() {
        let level = level.section(&["code", "after"], TOP_LEVEL)?;
        class.colder.push(ColderLevel::new(
            level.require("code")?.read(code)?,
            level.require("after")?.read(parse_positive_duration)?,
        ));
    }
    Ok(class)
}

/// Each bucket's default class.
pub(super) fn buckets(table: &Field<'_>) -> Result<BTreeMap<String, String>> {
    let mut buckets = BTreeMap::new();
    for (name, field) in table.entries()? {
        // A name that S3 would refuse could never match, and its class would be ignored.
        let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || ".-".contains(c);
        if !name.chars().all(is_plain) {
            return Err(field.error("must be named with small letters, digits, dots and dashes"));
        }
        let is_split = |(key, inner): &(&str, Field<'_>)| *key != "class" && inner.is_table();
        if field.entries()?.iter().any(is_split) {
            return Err(field.error("has a dot in its name, so write [buckets.\"THE.NAME\"]"));
        }
        let keys = field.section(&["class"], TOP_LEVEL)?;
        let class = |text: &str| class_name(text.trim()).ok_or(format!("a class {NAME_RULE}"));
        keys.require("class")?;
        let class = keys.read_unless_false("class", class)?;
        buckets.insert(name.to_owned(), class.unwrap_or_else(|| DEFAULT_CLASS.into()));
    }
    Ok(buckets)
}

fn class_name(text: &str) -> Option<String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    (!text.is_empty() && text.chars().all(is_plain)).then(|| text.to_ascii_uppercase())
}
