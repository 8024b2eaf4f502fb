//! The disks' SMART reports, as they were judged.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::keys::Key;
use crate::api::SmartVerdict;
use crate::base::DiskId;

pub(crate) type SmartRows = BTreeMap<DiskId, SmartRow>;

pub(crate) fn key() -> Key<SmartRows> {
    Key::raw(Bytes::from_static(b"mdisk-smart"))
}

/// The order and types of the fields of this and the next struct are the stored format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SmartRow {
    /// When the latest report was taken, whether or not it told anything.
    pub(crate) taken_unix_seconds: u64,
    /// Why it told nothing, if so.
    pub(crate) unknown: Option<String>,
    /// The latest that told anything. A drive that stops answering has not got better.
    pub(crate) reading: Option<Reading>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Reading {
    pub(crate) verdict: SmartVerdict,
    pub(crate) findings: Vec<String>,
    pub(crate) failures_a_year: Option<f64>,
    pub(crate) model: Option<String>,
    pub(crate) serial: Option<String>,
    /// Those of the drive's first report, which any growth is measured from.
    pub(crate) first_media_errors: Option<u64>,
}

impl SmartRow {
    /// The worst sign, if the disk should be replaced for it.
    pub(crate) fn ailment(&self) -> Option<&String> {
        let reading = self.reading.as_ref()?;
        reading.findings.first().filter(|_| reading.verdict == SmartVerdict::Ailing)
    }
}
