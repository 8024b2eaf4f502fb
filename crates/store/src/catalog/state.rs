//! The catalog's small tables, decoded and kept in memory: everything but names.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use stripewise_codes::Code;

use super::disputes::{self, Disputes};
use super::extent::Extent;
use super::index::Index;
use super::logged::{self, Logged};
use super::protection::KeyringRow;
use super::rows::{
    self, Arrivals, ClassRow, ClockRow, CodeRow, HostRow, LeaseRow, ScrubRow, SettingsRow,
    SpeedRow, Usage,
};
use super::smart::{self, SmartRows};
use super::speed::{self, OverlapRow};
use super::touched::Touched;
use super::{keys, lost};
use crate::base::{CodeId, DiskId, ExtentId, Format, Level, Result};
use crate::disk::MemberList;
use crate::environment::IndexError;

/// A class, or one of its other levels under the name that [`Level::of_class`] gives.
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
    pub(crate) logged: Logged,
    pub(crate) next_extent: u64,
    pub(crate) settings: Arc<SettingsRow>,
    pub(crate) clock: Option<ClockRow>,
    pub(crate) keyring: Arc<KeyringRow>,
    pub(crate) wants_purge: bool,
    pub(crate) scrub: ScrubRow,
    pub(crate) speed: SpeedRow,
    pub(crate) overlap: OverlapRow,
    pub(crate) smart: Arc<SmartRows>,
    pub(crate) objects_lost: u64,
    pub(crate) copied: BTreeMap<String, u64>,
    pub(crate) arrivals: BTreeMap<String, Arrivals>,
    pub(crate) filling: BTreeSet<DiskId>,
    pub(crate) disputes: Disputes,
    /// These three are empty on one machine.
    pub(crate) hosts: BTreeMap<String, HostRow>,
    pub(crate) leases: BTreeMap<String, LeaseRow>,
    pub(crate) member_list: MemberList,
    /// A cluster's.
    pub(crate) format: Format,
    forgotten: Vec<Range<u64>>,
    /// The live bytes of the hot level, with every copy counted.
    pub(crate) hot_bytes: u64,
    /// Nothing is noted until it is first taken, so a pool with no hot level pays nothing for it.
    pub(crate) touched: Touched,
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
        for table in [
            keys::CODE,
            logged::TABLE,
            keys::EXTENT,
            keys::LEASE,
            keys::CLASS,
            keys::META,
            keys::HOST,
            keys::USAGE,
        ] {
            for (key, value) in index.page(&[table], &[], usize::MAX)? {
                index.note(state.apply(&key, Some(&value)))?;
            }
        }
        Ok(state)
    }

    pub(crate) fn placed(&self, disk: DiskId) -> u64 {
        self.placed.get(&disk).copied().unwrap_or(0)
    }

    /// Whether the catalog has ever had this extent, and so can speak for its files.
    pub(crate) fn has_known(&self, ExtentId(id): ExtentId) -> bool {
        id < self.next_extent && !self.forgotten.iter().any(|ids| ids.contains(&id))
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
                self.codes.insert(id, code.map_err(IndexError::new)?);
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
            (keys::CLASS, None) => {
                self.classes.remove(&*String::from_utf8_lossy(name));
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
            (keys::META, Some(value)) if key == keys::settings().bytes => {
                self.settings = Arc::new(rows::decode(value)?);
                self.layout_changes += 1;
            }
            (keys::META, Some(value)) if key == keys::clock().bytes => {
                // It is written when the others change, so it must not count as a change itself.
                self.clock = Some(rows::decode(value)?);
                return Ok(());
            }
            (keys::META, Some(value)) if key == keys::keyring().bytes => {
                self.keyring = Arc::new(rows::decode(value)?)
            }
            (keys::META, _) if key == keys::purge().bytes => self.wants_purge = value.is_some(),
            (keys::META, Some(value)) if key == keys::scrub().bytes => {
                self.scrub = rows::decode(value)?
            }
            (keys::META, Some(value)) if key == keys::speed().bytes => {
                self.speed = rows::decode(value)?
            }
            (keys::META, Some(value)) if key == speed::overlap_key().bytes => {
                self.overlap = rows::decode(value)?
            }
            (keys::META, Some(value)) if key == smart::key().bytes => {
                self.smart = Arc::new(rows::decode(value)?);
                self.layout_changes += 1;
            }
            (keys::META, Some(value)) if key == lost::count_key().bytes => {
                self.objects_lost = rows::decode(value)?
            }
            (keys::META, Some(value)) if key == keys::copied().bytes => {
                self.copied = rows::decode(value)?
            }
            (keys::META, Some(value)) if key == keys::arrivals().bytes => {
                self.arrivals = rows::decode(value)?
            }
            (keys::META, Some(value)) if key == keys::filling().bytes => {
                self.filling = rows::decode(value)?
            }
            (keys::META, Some(value)) if key == disputes::key().bytes => {
                self.disputes = rows::decode(value)?
            }
            (keys::META, Some(value)) if key == keys::member_list().bytes => {
                self.member_list = rows::decode(value)?
            }
            (keys::META, Some(value)) if key == keys::forgotten().bytes => {
                self.forgotten = rows::decode(value)?
            }
            (keys::META, Some(value)) if key == keys::format().bytes => {
                self.format = rows::decode(value)?
            }
            (logged::TABLE, _) => return self.logged.apply(name, value),
            (keys::HOST, _) => return set(&mut self.hosts, name, value),
            (keys::LEASE, _) => return set(&mut self.leases, name, value),
            (keys::OBJECT | keys::VERSION | keys::PART | keys::COPY, _) => {
                self.touched.note(if table == keys::COPY { name } else { key });
                return Ok(());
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
        self.hot_bytes += new.as_ref().map_or(0, Stored::hot_bytes);
        let old = match new {
            Some(new) => self.extents.insert(id, new),
            None => self.extents.remove(&id),
        };
        self.hot_bytes -= old.as_ref().map_or(0, Stored::hot_bytes);
        for (disk, bytes) in old.iter().flat_map(Stored::bytes_by_disk) {
            *self.placed.entry(disk).or_default() -= bytes;
        }
    }
}

fn set<R: DeserializeOwned>(
    table: &mut BTreeMap<String, R>,
    name: &[u8],
    value: Option<&[u8]>,
) -> Result<(), IndexError> {
    let name = String::from_utf8_lossy(name).into_owned();
    match value {
        Some(value) => table.insert(name, rows::decode(value)?),
        None => table.remove(&name),
    };
    Ok(())
}

impl Stored {
    pub(crate) fn bytes_by_disk(&self) -> impl Iterator<Item = (DiskId, u64)> {
        self.extent.row.files.iter().map(|file| (file.disk, file.pieces() * self.usage.length))
    }

    fn hot_bytes(&self) -> u64 {
        let is_hot = self.extent.level() == Level::Hot;
        if is_hot { self.usage.live_bytes * self.extent.code.n() as u64 } else { 0 }
    }

    pub(crate) fn fragment_bytes(&self) -> u64 {
        self.usage.length * self.extent.code.pieces() as u64
    }

    pub(crate) fn stored_bytes(&self) -> u64 {
        self.bytes_by_disk().map(|(_, bytes)| bytes).sum()
    }
}
