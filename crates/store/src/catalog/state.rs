//! The catalog's small tables, decoded and kept in memory: everything but names.

use std::collections::BTreeMap;
use std::sync::Arc;

use stripewise_codes::Code;

use super::index::{Index, IndexError};
use super::keys;
use super::rows::{self, ClassRow, CodeRow, ScrubRow, SpeedRow, Usage};
use crate::extent::Extent;
use crate::ids::{CodeId, DiskId, ExtentId};

pub(crate) struct Class {
    pub(crate) name: String,
    pub(crate) row: ClassRow,
    pub(crate) code: Code,
    /// The same code, with a position for each piece of a fragment.
    pub(crate) piecewise: Code,
}

impl Class {
    pub(crate) fn new(name: String, row: ClassRow, code: Code) -> Self {
        Self { name, row, piecewise: code.piecewise(), code }
    }
}

#[derive(Clone)]
pub(crate) struct Stored {
    pub(crate) extent: Arc<Extent>,
    pub(crate) usage: Usage,
}

#[derive(Default)]
pub(crate) struct State {
    pub(crate) codes: BTreeMap<CodeId, Code>,
    pub(crate) classes: BTreeMap<String, Arc<Class>>,
    pub(crate) extents: BTreeMap<ExtentId, Stored>,
    pub(crate) next_extent: u64,
    pub(crate) scrub: ScrubRow,
    pub(crate) speed: SpeedRow,
    /// The bytes of fragments on each disk.
    placed: BTreeMap<DiskId, u64>,
    /// Raised when a class or a placement changes, or an extent gains or loses all of its data.
    pub(crate) layout_changes: u64,
    /// Raised by every change to these tables.
    pub(crate) changes: u64,
}

impl State {
    pub(crate) fn load(index: &Index) -> Result<Self, IndexError> {
        let mut state = Self::default();
        // In key order, as within a frame, a row comes after those that it refers to.
        for table in [keys::CODE, keys::EXTENT, keys::CLASS, keys::META, keys::USAGE] {
            for (key, value) in index.page(&[table], &[], usize::MAX)? {
                index.note(state.apply(&key, Some(&value)))?;
            }
        }
        Ok(state)
    }

    pub(crate) fn placed(&self, disk: DiskId) -> u64 {
        self.placed.get(&disk).copied().unwrap_or(0)
    }

    fn code(&self, id: CodeId) -> Result<Code, IndexError> {
        self.codes.get(&id).cloned().ok_or("a row names a code that is not stored".into())
    }

    pub(crate) fn apply(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<(), IndexError> {
        let Some((&table, name)) = key.split_first() else { return Ok(()) };
        let malformed = |_| IndexError::from("a key is malformed");
        let extent_id =
            || name.try_into().map(|id| ExtentId(u64::from_be_bytes(id))).map_err(malformed);
        match (table, value) {
            (keys::CODE, Some(value)) => {
                let code = Code::from_definition(&rows::decode::<CodeRow>(value)?.definition);
                let id = CodeId(u32::from_be_bytes(name.try_into().map_err(malformed)?));
                self.codes.insert(id, code.map_err(|error| IndexError(error.to_string()))?);
            }
            (keys::CLASS, Some(value)) => {
                let (name, row) =
                    (String::from_utf8_lossy(name).into_owned(), rows::decode::<ClassRow>(value)?);
                self.classes.insert(
                    name.clone(),
                    Arc::new(Class::new(name, row.clone(), self.code(row.code)?)),
                );
                self.layout_changes += 1;
            }
            (keys::EXTENT, Some(value)) => {
                let (id, row) = (extent_id()?, rows::decode::<rows::ExtentRow>(value)?);
                let extent = Extent::new(id, self.code(row.code)?, row)
                    .ok_or("a placement does not fit its code")?;
                let usage = self.extents.get(&id).map(|stored| stored.usage).unwrap_or_default();
                self.replace(id, Some(Stored { extent: Arc::new(extent), usage }));
                self.layout_changes += 1;
            }
            (keys::EXTENT, None) => {
                self.replace(extent_id()?, None);
                self.layout_changes += 1;
            }
            (keys::USAGE, Some(value)) => {
                let (id, usage) = (extent_id()?, rows::decode::<Usage>(value)?);
                let old = self
                    .extents
                    .get(&id)
                    .cloned()
                    .ok_or("a row names an extent that is not stored")?;
                let emptiness = |usage: Usage| (usage.length == 0, usage.live_bytes == 0);
                self.layout_changes += u64::from(emptiness(old.usage) != emptiness(usage));
                self.replace(id, Some(Stored { usage, ..old }));
            }
            (keys::META, Some(value)) if key == keys::next_extent().bytes => {
                self.next_extent = rows::decode(value)?
            }
            (keys::META, Some(value)) if key == keys::scrub().bytes => {
                self.scrub = rows::decode(value)?
            }
            (keys::META, Some(value)) if key == keys::speed().bytes => {
                self.speed = rows::decode(value)?
            }
            _ => return Ok(()),
        }
        self.changes += 1;
        Ok(())
    }

    fn replace(&mut self, id: ExtentId, new: Option<Stored>) {
        for (disk, bytes) in new.iter().flat_map(Stored::bytes_by_disk) {
            *self.placed.entry(disk).or_default() += bytes;
        }
        let old = match new {
            Some(new) => self.extents.insert(id, new),
            None => self.extents.remove(&id),
        };
        for (disk, bytes) in old.iter().flat_map(Stored::bytes_by_disk) {
            *self.placed.entry(disk).or_default() -= bytes;
        }
    }
}

impl Stored {
    pub(crate) fn bytes_by_disk(&self) -> impl Iterator<Item = (DiskId, u64)> {
        self.extent
            .row
            .files
            .iter()
            .map(|file| (file.disk, file.lanes.len() as u64 * self.usage.length))
    }

    pub(crate) fn stored_bytes(&self) -> u64 {
        self.bytes_by_disk().map(|(_, bytes)| bytes).sum()
    }
}
