//! The configuration that `init` writes.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use stripewise_store::DiskOptions;

use super::Choice;
use crate::config::{Config, SYSTEM_FILE, quote};
use crate::units::{count, size};

/// Each setting in it is commented out, and shows its default.
const DEFAULTS: &str = include_str!("defaults.toml");

const KEPT: &str = "\
    # The pool on these disks keeps its own domains, capacities, classes, levels, buckets' classes,\n\
    # and its settings for repair, scrub and reliability. One that is given here replaces the pool's.\n\
    # `stripewise class list` and `stripewise disk list` show them.\n\n";

/// `file` is where it will be kept. There is no `choice` for disks that hold a pool already.
pub(super) fn text(disks: &[DiskOptions], choice: Option<&Choice>, file: &Path) -> Result<String> {
    let mut text = "\
        # A Stripewise pool. Changes take effect at the next start.\n\
        # A setting that is commented out shows its default.\n\n\
        # A directory on each disk. A new one joins with `stripewise disk add`; list it here too.\n\
        # Also: { path = \"/mnt/d0\", domain = \"shelf-a\", capacity = \"4TB\" }\n\
        disks = [\n"
        .to_owned();
    for disk in disks {
        text += &format!("    {},\n", quote(&disk.path.to_string_lossy()));
    }
    text += "]\n\n";
    // The daemon's user can't write beside a file in /etc, and the other commands must find its key.
    if file.parent() == Path::new(SYSTEM_FILE).parent() {
        let pool = file.file_stem().filter(|_| file != Path::new(SYSTEM_FILE));
        let folder = pool.map_or(String::new(), |name| format!("/{}", name.display()));
        text += "# Holds the generated key, and an index that is rebuilt if it is lost.\n";
        text += &format!("state_dir = {}\n\n", quote(&format!("/var/lib/stripewise{folder}")));
    }
    let (addresses, sections) = DEFAULTS.split_at(DEFAULTS.find("[repair]").expect("it is there"));
    text += addresses;
    if let Some(Choice { code, forecast, .. }) = choice {
        let tolerance = forecast.promised_tolerance;
        text += &format!(
            "# On these disks it holds about {}, and survives the loss of {}.\n\
             [classes.STANDARD]\ncode = {}\n",
            size(forecast.usable_bytes),
            count(tolerance as u64, "disk"),
            quote(code)
        );
        text += if tolerance < 2 { "min_tolerance = 1\n\n" } else { "\n" };
    }
    text += if choice.is_none() { KEPT } else { "" };
    text += sections;
    // The last of the sections is that of scrubs.
    if let Some(rate) = choice.and_then(|choice| choice.scrub_bytes_per_second) {
        text += &format!(
            "# At the default rate, a pass over these disks would take too long.\nrate = \"{} MiB/s\"\n",
            rate >> 20
        );
    }
    Config::parse(&text, file).context("these paths can't be written in a configuration")?;
    Ok(text)
}

pub(super) fn create(file: &Path, text: &str) -> Result<()> {
    let attempt = || {
        fs::create_dir_all(file.parent().unwrap_or(file))?;
        let mut created = File::create_new(file)?;
        let written = created.write_all(text.as_bytes()).and_then(|()| created.sync_all());
        written.inspect_err(|_| _ = fs::remove_file(file))
    };
    attempt().map_err(|error| match (error.kind(), file.display()) {
        (io::ErrorKind::AlreadyExists, file) => {
            anyhow!("{file} exists already: edit it, or name another with --config")
        }
        (_, file) => anyhow!("cannot write {file}: {error}"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_commented_out_is_the_default() {
        let file = Path::new(SYSTEM_FILE);
        let disks = ["/mnt/a \"b\"\\\u{7f}\n", "/mnt/é"].map(DiskOptions::new);
        let text = text(&disks, None, file).unwrap();
        let parsed = Config::parse(&text, file).unwrap();
        assert_eq!(parsed.store.disks, disks);
        assert_eq!(parsed.state.0, Path::new("/var/lib/stripewise"));

        let is_setting = |line: &&str| line.split(' ').nth(1) == Some("=");
        let lines =
            text.lines().map(|line| line.strip_prefix("# ").filter(is_setting).unwrap_or(line));
        let explicit = Vec::from_iter(lines).join("\n");
        assert!(explicit.contains("\ngrace = "), "{explicit}");
        let mut explicit = Config::parse(&explicit, file).unwrap();
        assert_eq!(std::mem::take(&mut explicit.store.resets).len(), 4);
        assert_eq!(format!("{explicit:?}"), format!("{parsed:?}"));
    }
}
