//! The S3 operations on versions that the commands use.

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

use super::operations::{Folder, unescape};
use super::{Call, Client, read_xml};

/// A version or a delete marker. The names that it is serialised with are those of `ls --json`.
#[derive(Deserialize, Serialize)]
pub(crate) struct Version {
    #[serde(rename(deserialize = "Key"), deserialize_with = "unescape")]
    pub(crate) key: String,
    #[serde(rename(deserialize = "VersionId"))]
    pub(crate) version: String,
    #[serde(rename(deserialize = "IsLatest"))]
    pub(crate) latest: bool,
    #[serde(skip_deserializing)]
    pub(crate) delete_marker: bool,
    #[serde(rename(deserialize = "Size"), default)]
    pub(crate) bytes: u64,
    #[serde(rename(deserialize = "LastModified"))]
    pub(crate) modified: String,
    #[serde(rename(deserialize = "StorageClass"))]
    pub(crate) class: Option<String>,
}

/// Versions and delete markers come mixed, and their order matters.
#[derive(Deserialize)]
enum Item {
    Version(Version),
    DeleteMarker(Version),
    CommonPrefixes(Folder),
    NextKeyMarker(#[serde(deserialize_with = "unescape")] String),
    NextVersionIdMarker(String),
    #[serde(other)]
    Other,
}

impl Client {
    pub(crate) fn is_versioning_enabled(&self, bucket: &str) -> Result<bool> {
        #[derive(Deserialize)]
        struct Answer {
            #[serde(rename = "Status", default)]
            status: String,
        }
        let call = Call { method: "GET", bucket, query: &[("versioning", "")], ..Call::default() };
        Ok(read_xml::<Answer>(&mut self.send(&call)?)?.status == "Enabled")
    }

    /// Hands each page to `visit`, by key and then from the newest.
    pub(crate) fn list_versions(
        &self,
        bucket: &str,
        prefix: &str,
        delimiter: &str,
        mut visit: impl FnMut(Vec<Folder>, Vec<Version>) -> Result<()>,
    ) -> Result<()> {
        #[derive(Deserialize)]
        struct Answer {
            #[serde(rename = "$value")]
            items: Vec<Item>,
        }
        let (mut next_key, mut next_version) = (Some(String::new()), String::new());
        while let Some(after) = next_key.take() {
            let query = &[
                ("versions", ""),
                ("encoding-type", "url"),
                ("prefix", prefix),
                ("delimiter", delimiter),
                ("key-marker", &after),
                ("version-id-marker", &next_version),
            ];
            let call = Call { method: "GET", bucket, query, ..Call::default() };
            let (mut folders, mut versions) = (Vec::new(), Vec::new());
            for item in read_xml::<Answer>(&mut self.send(&call)?)?.items {
                match item {
                    Item::Version(version) => versions.push(version),
                    Item::DeleteMarker(it) => versions.push(Version { delete_marker: true, ..it }),
                    Item::CommonPrefixes(folder) => folders.push(folder),
                    Item::NextKeyMarker(key) => next_key = Some(key),
                    Item::NextVersionIdMarker(id) => next_version = id,
                    Item::Other => {}
                }
            }
            visit(folders, versions)?;
        }
        Ok(())
    }

    /// Makes a copy of this version the current object, and says whether that differs from it now.
    pub(crate) fn restore(&self, bucket: &str, old: &Version, is_dry_run: bool) -> Result<bool> {
        #[derive(Deserialize)]
        #[serde(rename_all = "PascalCase")]
        struct Answer {
            changed: Option<bool>,
            #[serde(default)]
            message: String,
        }
        let query = [("restore-version", ""), ("versionId", &old.version), ("dry-run", "")];
        let query = &query[..if is_dry_run { 3 } else { 2 }];
        let call = Call { method: "POST", bucket, key: &old.key, query, ..Call::default() };
        // A slow copy gets its 200 early, and may then report a failure.
        match read_xml(&mut self.send(&call)?)? {
            Answer { changed: Some(changed), .. } => Ok(changed),
            Answer { message, .. } => bail!("{message}"),
        }
    }
}
