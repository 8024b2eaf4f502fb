//! A filesystem that promises no more than a real one: what has not been synced may be lost, in
//! whole or in part and in any order, and a failed sync forgets what it was to write.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::sync::Arc;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

/// A sector is written whole or not at all.
pub(crate) const SECTOR: usize = 512;

pub(crate) type InodeId = u64;

#[derive(Default, Clone)]
pub(crate) struct Inode {
    /// What a read sees.
    pub(crate) cached: Vec<u8>,
    /// What is on the medium.
    pub(crate) durable: Vec<u8>,
    /// The sectors of each write since the last sync.
    dirty: Vec<Range<usize>>,
    /// Sectors that give an error when read, until they are written.
    pub(crate) unreadable: BTreeSet<usize>,
    /// Whether a rotting drive has flipped a bit of it on the medium.
    pub(crate) is_rotten: bool,
}

/// Copies bytes into a file's, which grow as needed. Unoptimised, `resize` goes a byte at a time.
fn put(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    if offset > file.len() {
        file.extend_from_slice(&vec![0; offset - file.len()]);
    }
    let (over, beyond) = bytes.split_at(bytes.len().min(file.len() - offset));
    file[offset..offset + over.len()].copy_from_slice(over);
    file.extend_from_slice(beyond);
}

impl Inode {
    pub(crate) fn write(&mut self, offset: usize, bytes: &[u8]) {
        put(&mut self.cached, offset, bytes);
        let sectors = offset / SECTOR..(offset + bytes.len()).div_ceil(SECTOR);
        self.unreadable.retain(|sector| !sectors.contains(sector));
        self.dirty.push(sectors);
    }

    fn bytes_of(&self, sectors: Range<usize>) -> Range<usize> {
        sectors.start * SECTOR..self.cached.len().min(sectors.end * SECTOR)
    }

    fn persist(&mut self, sectors: Range<usize>) {
        let range = self.bytes_of(sectors);
        put(&mut self.durable, range.start, &self.cached[range]);
    }

    pub(crate) fn sync(&mut self) {
        std::mem::take(&mut self.dirty).into_iter().for_each(|sectors| self.persist(sectors));
    }

    /// Syncs, and flips a bit of what reaches the medium. Reads miss that until it is uncached.
    pub(crate) fn sync_rotten(&mut self, rng: &mut ChaCha8Rng) {
        let last = self.dirty.last().cloned();
        self.sync();
        if let Some(sectors) = last {
            self.rot(self.bytes_of(sectors), rng);
        }
    }

    pub(crate) fn rot(&mut self, within: Range<usize>, rng: &mut ChaCha8Rng) {
        if !within.is_empty() {
            self.durable[rng.random_range(within)] ^= 1 << rng.random_range(0..8);
            self.is_rotten = true;
        }
    }

    /// As on Linux, the pages are marked clean, so reads and later syncs succeed without them.
    pub(crate) fn fail_sync(&mut self) {
        self.dirty.clear();
    }

    pub(crate) fn uncache(&mut self) {
        if self.dirty.is_empty() {
            self.cached.clone_from(&self.durable);
        }
    }

    fn lose_power(&mut self, rng: &mut ChaCha8Rng) {
        match rng.random_range(0..3) {
            0 => self.dirty.clear(),
            1 => self.sync(),
            _ => {
                let mut sectors: Vec<_> = self.dirty.drain(..).flatten().collect();
                sectors.sort_unstable();
                sectors.dedup();
                for sector in sectors.into_iter().filter(|_| rng.random_bool(0.5)) {
                    self.persist(sector..sector + 1);
                }
            }
        }
        if rng.random_bool(0.3) && self.durable.len() < self.cached.len() {
            // The new length got there without the data.
            put(&mut self.durable, self.cached.len(), &[]);
        }
        self.uncache();
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Node {
    Directory,
    File(InodeId),
}

#[derive(Default, Clone)]
pub(crate) struct Filesystem {
    pub(crate) names: BTreeMap<String, Node>,
    durable_names: BTreeMap<String, Node>,
    /// Shared with every image of the filesystem, until they are changed.
    inodes: BTreeMap<InodeId, Arc<Inode>>,
    /// Those that may have changed since the last power cut. No other needs comparing at the next.
    touched: BTreeSet<InodeId>,
    next_inode: InodeId,
}

pub(crate) fn parent(name: &str) -> &str {
    name.rsplit_once('/').map_or(".", |(dir, _)| dir)
}

/// The same as comparing with [`parent`], at less cost, since no directory is inside another.
pub(crate) fn is_in(name: &str, dir: &str) -> bool {
    match dir {
        "." => !name.as_bytes().contains(&b'/'),
        _ => name.as_bytes().get(dir.len()) == Some(&b'/') && name.starts_with(dir),
    }
}

impl Filesystem {
    pub(crate) fn require_dir(&self, dir: &str) -> io::Result<()> {
        let exists = dir == "." || self.names.get(dir) == Some(&Node::Directory);
        exists.then_some(()).ok_or(io::ErrorKind::NotFound.into())
    }

    pub(crate) fn find(&self, name: &str) -> io::Result<InodeId> {
        match self.names.get(name) {
            Some(Node::File(id)) => Ok(*id),
            _ => Err(io::ErrorKind::NotFound.into()),
        }
    }

    pub(crate) fn file(&mut self, name: &str) -> io::Result<&mut Inode> {
        let id = self.find(name)?;
        Ok(self.inode_mut(id))
    }

    pub(crate) fn inode(&self, id: InodeId) -> &Inode {
        &self.inodes[&id]
    }

    pub(crate) fn inode_mut(&mut self, id: InodeId) -> &mut Inode {
        self.touched.insert(id);
        Arc::make_mut(self.inodes.entry(id).or_default())
    }

    pub(crate) fn create(&mut self, name: &str) -> io::Result<InodeId> {
        self.require_dir(parent(name))?;
        self.find(name).or_else(|_| {
            self.next_inode += 1;
            self.names.insert(name.into(), Node::File(self.next_inode));
            self.inodes.insert(self.next_inode, Arc::default());
            Ok(self.next_inode)
        })
    }

    /// From the first label, which the faults spare.
    pub(crate) fn pool_id(&self) -> Option<&[u8]> {
        self.inode(self.find("stripewise.label").ok()?).durable.get(12..28)
    }

    pub(crate) fn is_linked(&self, id: InodeId) -> bool {
        self.names.values().any(|node| *node == Node::File(id))
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = (&String, &Inode)> {
        self.names.iter().filter_map(|(name, node)| match node {
            Node::File(id) => Some((name, self.inode(*id))),
            Node::Directory => None,
        })
    }

    pub(crate) fn sync_dir(&mut self, dir: &str) {
        let own = || self.names.iter().filter(|(name, _)| is_in(name, dir));
        // Both maps are in order, so one pass finds the names that are in only one.
        let (mut names, mut new) = (own().peekable(), Vec::new());
        self.durable_names.retain(|name, node| {
            if !is_in(name, dir) {
                return true;
            }
            new.extend(std::iter::from_fn(|| names.next_if(|(other, _)| *other < name)));
            names.next_if(|&entry| entry == (name, &*node)).is_some()
        });
        let new = new.into_iter().chain(names);
        self.durable_names.extend(new.map(|(name, node)| (name.clone(), *node)));
    }

    pub(crate) fn lose_power(&mut self, rng: &mut ChaCha8Rng) {
        let all: BTreeSet<String> =
            self.names.keys().chain(self.durable_names.keys()).cloned().collect();
        let mut kept = BTreeMap::new();
        // A directory sorts before its entries, so they can go with it.
        for name in all {
            let names = if rng.random_bool(0.5) { &self.names } else { &self.durable_names };
            if let Some(node) = names
                .get(&name)
                .filter(|_| parent(&name) == "." || kept.contains_key(parent(&name)))
            {
                kept.insert(name, *node);
            }
        }
        let linked = BTreeSet::from_iter(kept.values().copied());
        self.inodes.retain(|&id, _| linked.contains(&Node::File(id)));
        let touched = std::mem::take(&mut self.touched);
        let unsynced = |(id, inode): &(&InodeId, &mut Arc<Inode>)| {
            touched.contains(id) && (!inode.dirty.is_empty() || inode.cached != inode.durable)
        };
        for (_, inode) in self.inodes.iter_mut().filter(unsynced) {
            Arc::make_mut(inode).lose_power(rng);
        }
        (self.names, self.durable_names) = (kept.clone(), kept);
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    /// What is left of the file after each of many power cuts.
    fn outcomes(filesystem: &Filesystem) -> BTreeSet<Option<Vec<u8>>> {
        let after_cut = |seed| {
            let mut filesystem = filesystem.clone();
            filesystem.lose_power(&mut ChaCha8Rng::seed_from_u64(seed));
            filesystem.file("file").ok().map(|inode| inode.cached.clone())
        };
        (0..200).map(after_cut).collect()
    }

    #[test]
    fn only_synced_bytes_under_a_synced_name_are_sure_to_survive() {
        let (mut filesystem, bytes) = (Filesystem::default(), vec![7; 2 * SECTOR]);
        filesystem.create("file").unwrap();
        filesystem.file("file").unwrap().write(0, &bytes);
        let torn = [vec![0; SECTOR], vec![7; SECTOR]].concat();
        assert!(outcomes(&filesystem).contains(&Some(torn)));
        filesystem.file("file").unwrap().sync();
        assert_eq!(outcomes(&filesystem), [None, Some(bytes.clone())].into());
        filesystem.sync_dir(".");
        assert_eq!(outcomes(&filesystem), [Some(bytes)].into());
    }

    #[test]
    fn second_sync_does_not_save_what_a_failed_one_dropped() {
        let mut inode = Inode::default();
        inode.write(0, b"lost");
        inode.fail_sync();
        inode.sync();
        assert_eq!((&inode.cached[..], &inode.durable[..]), (&b"lost"[..], &b""[..]));
    }
}
