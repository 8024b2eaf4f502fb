//! The `[cluster]` section.

use std::env;

use anyhow::{Context, Result};
use stripewise_store::{ClusterOptions, Options};

use super::document::Field;
use super::keys::TOP_LEVEL;
use crate::units::{parse_address, parse_duration, parse_positive_duration};

const SECRET_VARIABLE: &str = "STRIPEWISE_CLUSTER_SECRET";
/// A shorter secret could be guessed from a recording of two hosts.
const SOUND_SECRET_BYTES: usize = 16;

pub(super) fn cluster(field: &Field<'_>) -> Result<ClusterOptions> {
    let keys = ["catalog", "host", "listen", "advertise", "tls", "lease", "snapshot_interval"];
    let keys = field.section(&keys, TOP_LEVEL)?;
    // It never fails, and so never quotes a URL with its password.
    let text = |text: &str| anyhow::Ok(text.trim().to_owned());
    let mut options = ClusterOptions::new(
        keys.require("catalog")?.read(text)?,
        keys.require("host")?.read(text)?,
        keys.require("listen")?.read(parse_address)?,
    );
    options.advertise = keys.read("advertise", text)?;
    keys.set_flag(&mut options.tls, "tls")?;
    keys.set(&mut options.lease, "lease", parse_positive_duration)?;
    keys.set(&mut options.snapshot_interval, "snapshot_interval", parse_duration)?;
    Ok(options)
}

/// Adds what a host takes from its environment. Commands that only talk to a daemon need none of it.
pub(crate) fn add_secrets(options: &mut Options) -> Result<()> {
    let Some(cluster) = &mut options.cluster else { return Ok(()) };
    // One that was read from a file has the line's end on it, on some hosts and not on others.
    let secret = env::var(SECRET_VARIABLE).ok().map(|secret| secret.trim().to_owned());
    cluster.secret = secret.filter(|secret| !secret.is_empty()).with_context(|| {
        format!("{SECRET_VARIABLE} is not set: make one with `openssl rand -hex 32`, and set it alike on every host")
    })?;
    cluster.catalog_password = env::var("PGPASSWORD").ok();
    Ok(())
}

pub(crate) fn secret_warning(options: &Options) -> Option<String> {
    let is_weak = options.cluster.as_ref()?.secret.len() < SOUND_SECRET_BYTES;
    is_weak.then(|| {
        format!("{SECRET_VARIABLE} has under {SOUND_SECRET_BYTES} characters, and could be guessed")
    })
}
