//! The `[encryption]` table of the configuration.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use stripewise_store::{DiskOptions, EncryptionOptions};

use super::document::Field;
use super::keys::{TOP_LEVEL, parse_path};
use crate::key_file;

#[derive(Debug)]
pub(crate) struct EncryptionSettings {
    key_file: PathBuf,
    previous_key_file: Option<PathBuf>,
    all_objects: bool,
    key_is_lost: bool,
}

impl EncryptionSettings {
    pub(super) fn parse(field: &Field<'_>, folder: &Path) -> Result<Self> {
        let known = ["key_file", "previous_key_file", "all_objects", "key_is_lost"];
        let keys = field.section(&known, TOP_LEVEL)?;
        let path = |text: &str| parse_path(folder, text);
        let mut settings = Self {
            key_file: keys.require("key_file")?.read(path)?,
            previous_key_file: keys.read("previous_key_file", path)?,
            all_objects: true,
            key_is_lost: false,
        };
        keys.set_flag(&mut settings.all_objects, "all_objects")?;
        keys.set_flag(&mut settings.key_is_lost, "key_is_lost")?;
        Ok(settings)
    }

    /// Reads the key files, which only the daemon needs the right to do.
    pub(crate) fn options(&self, disks: &[DiskOptions]) -> Result<EncryptionOptions> {
        if let Some(disk) = disks.iter().find(|disk| self.key_file.starts_with(&disk.path)) {
            let disk = disk.path.display();
            bail!("encryption.key_file is on the disk {disk}, beside what it protects: move it");
        }
        let key = key_file::read(&self.key_file).context("encryption.key_file")?;
        let previous = self.previous_key_file.as_deref().map(key_file::read).transpose();
        let mut options = EncryptionOptions::new(key);
        options.previous_key = previous.context("encryption.previous_key_file")?;
        (options.all_objects, options.key_is_lost) = (self.all_objects, self.key_is_lost);
        Ok(options)
    }
}
