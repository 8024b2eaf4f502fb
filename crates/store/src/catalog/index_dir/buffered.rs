//! Keeps a database's calls off the runtime's threads, and bounds the wait for each.
//!
//! Changes are written behind their commit, and are read from memory until then. So a drive that is
//! full or slow holds up nobody, and reads stay right even after a write has failed. The rows last
//! used are kept too, which spares a commit most of its trips to the other thread.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::{Condvar, Mutex};

use super::thread::{BRIEF, BULK, SLICE, Thread, slices, stalled};
use crate::base::{Change, Result, after};
use crate::environment::{IndexError, Tree, Visit};

/// A commit waits while this much is unwritten.
const MAX_UNWRITTEN_BYTES: usize = 8 << 20;
/// The size of each of the cache's two generations.
const GENERATION_BYTES: usize = 1 << 20;
/// About what a map and two allocations add to a row.
const ROW_OVERHEAD_BYTES: usize = 160;
/// Many scans want only a row or two, so pages start small and grow.
const PAGE_ROWS: [usize; 4] = [4, 32, 256, 1024];
const MAX_PAGE_BYTES: usize = 1 << 20;

type Rows = BTreeMap<Bytes, Option<Bytes>>;

#[derive(Default)]
struct Memory {
    /// Each with the number of the batch that last changed it.
    unwritten: BTreeMap<Bytes, (u64, Option<Bytes>)>,
    unwritten_bytes: usize,
    batches: u64,
    /// The first write that failed. No later one is tried.
    failure: Option<IndexError>,
    /// When `young` is full it replaces `old`.
    young: Rows,
    young_bytes: usize,
    old: Rows,
}

fn size(key: &[u8], value: &Option<Bytes>) -> usize {
    ROW_OVERHEAD_BYTES + key.len() + value.as_ref().map_or(0, Bytes::len)
}

impl Memory {
    fn get(&mut self, key: &[u8]) -> Option<Option<Bytes>> {
        let recent = self.unwritten.get(key).map(|(_, value)| value).or(self.young.get(key));
        if let Some(value) = recent {
            return Some(value.clone());
        }
        let (key, value) = self.old.remove_entry(key)?;
        self.cache(key, value.clone());
        Some(value)
    }

    fn cache(&mut self, key: Bytes, value: Option<Bytes>) {
        if self.young_bytes >= GENERATION_BYTES {
            (self.old, self.young_bytes) = (std::mem::take(&mut self.young), 0);
        }
        self.young_bytes += size(&key, &value);
        self.young.insert(key, value);
    }
}

pub(super) struct Buffered<T: Tree + 'static> {
    /// `None` only while it is being dropped.
    tree: Option<Arc<T>>,
    /// The condition is that a batch has been written, or has failed.
    memory: Arc<(Mutex<Memory>, Condvar)>,
    reader: Thread,
    writer: Thread,
}

impl<T: Tree + 'static> Buffered<T> {
    pub(super) fn new(tree: T) -> Result<Self, IndexError> {
        let (reader, writer) = (Thread::spawn("index-read")?, Thread::spawn("index-write")?);
        Ok(Self { tree: Some(Arc::new(tree)), memory: Arc::default(), reader, writer })
    }

    fn tree(&self) -> Arc<T> {
        self.tree.clone().expect("only dropping takes the tree")
    }

    /// Rows from `from` on, and the key to go on from unless they are the last.
    fn page(&self, from: Vec<u8>, rows: usize) -> Result<(Rows, Option<Vec<u8>>), IndexError> {
        // Taken first: a change leaves memory only once the tree has it.
        let unwritten: Vec<_> = {
            let memory = self.memory.0.lock();
            let near = memory.unwritten.range(Bytes::copy_from_slice(&from)..).take(rows);
            near.map(|(key, (_, value))| (key.clone(), value.clone())).collect()
        };
        let tree = self.tree();
        let (mut page, is_cut) = self.reader.call(BRIEF, move || {
            let (mut page, mut bytes, mut is_cut) = (Rows::new(), 0, false);
            let scanned = tree.scan(&from, &mut |key, value| {
                page.insert(Bytes::copy_from_slice(key), Some(Bytes::copy_from_slice(value)));
                bytes += value.len();
                is_cut = page.len() == rows || bytes >= MAX_PAGE_BYTES;
                if is_cut { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            scanned.map(|()| (page, is_cut))
        })??;
        let ends = [
            page.keys().next_back().filter(|_| is_cut),
            unwritten.get(rows - 1).map(|(key, _)| key),
        ];
        let next = ends.into_iter().flatten().min().map(|last| after(last));
        page.extend(unwritten);
        next.iter().for_each(|next| drop(page.split_off(&next[..])));
        Ok((page, next))
    }
}

impl<T: Tree + 'static> Tree for Buffered<T> {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, IndexError> {
        let batches = {
            let mut memory = self.memory.0.lock();
            if let Some(value) = memory.get(key) {
                return Ok(value);
            }
            memory.batches
        };
        let (tree, key) = (self.tree(), Bytes::copy_from_slice(key));
        let (value, key) = self.reader.call(BRIEF, move || (tree.get(&key), key))?;
        let (value, mut memory) = (value?, self.memory.0.lock());
        // A batch that came meanwhile may have changed the row.
        if memory.batches == batches {
            memory.cache(key, value.clone());
        }
        Ok(value)
    }

    fn scan(&self, from: &[u8], visit: Visit) -> Result<(), IndexError> {
        let (mut next, mut sizes) = (Some(from.to_vec()), PAGE_ROWS.into_iter());
        while let Some(from) = next {
            let page;
            (page, next) = self.page(from, sizes.next().unwrap_or(PAGE_ROWS[3]))?;
            let mut rows = page.iter().filter_map(|(key, value)| Some((key, value.as_ref()?)));
            if rows.try_for_each(|(key, value)| visit(key, value)).is_break() {
                break;
            }
        }
        Ok(())
    }

    fn apply(&self, changes: &[Change]) -> Result<(), IndexError> {
        let (mut memory, mut waits) = (self.memory.0.lock(), slices(BRIEF));
        while memory.unwritten_bytes >= MAX_UNWRITTEN_BYTES {
            memory.failure.clone().map_or(Ok(()), Err)?;
            if self.memory.1.wait_for(&mut memory, SLICE).timed_out() {
                waits.next().ok_or_else(stalled)?;
            }
        }
        memory.batches += 1;
        let (number, bytes) =
            (memory.batches, changes.iter().map(|it| size(&it.key, &it.value)).sum::<usize>());
        memory.unwritten_bytes += bytes;
        for Change { key, value } in changes {
            memory.unwritten.insert(key.clone(), (number, value.clone()));
            memory.cache(key.clone(), value.clone());
        }
        let (tree, shared, changes) = (self.tree(), self.memory.clone(), changes.to_vec());
        // Sent under the lock, so that batches reach the tree in the order of their numbers.
        self.writer.send(move || {
            let failure = shared.0.lock().failure.clone();
            let written = failure.map_or_else(|| tree.apply(&changes), Err);
            let mut memory = shared.0.lock();
            memory.failure = written.err();
            if memory.failure.is_none() {
                memory.unwritten_bytes -= bytes;
                for Change { key, .. } in &changes {
                    if memory.unwritten.get(key).is_some_and(|(last, _)| *last == number) {
                        memory.unwritten.remove(key);
                    }
                }
            }
            shared.1.notify_all();
        });
        Ok(())
    }

    fn swap(&self, changes: &[Change]) -> Result<Vec<Option<Bytes>>, IndexError> {
        let (tree, changes) = (self.tree(), changes.to_vec());
        let replaced = self.writer.call(BULK, move || tree.swap(&changes))?;
        let mut memory = self.memory.0.lock();
        (memory.young, memory.young_bytes, memory.old) = Default::default();
        replaced
    }

    fn flush(&self) -> Result<(), IndexError> {
        let tree = self.tree();
        self.writer.call(BRIEF, move || tree.flush())??;
        self.write_failure().map_or(Ok(()), Err)
    }

    fn write_failure(&self) -> Option<IndexError> {
        self.memory.0.lock().failure.clone()
    }
}

/// Closing sled writes to the drive too. It is waited for, so that the database can be opened again.
impl<T: Tree + 'static> Drop for Buffered<T> {
    fn drop(&mut self) {
        let tree = self.tree.take();
        self.writer.send(move || drop(tree));
        let _ = self.writer.call(BRIEF, || ());
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::environment::MemoryTree;

    /// Refuses writes once it is full.
    #[derive(Default)]
    struct Filling(MemoryTree, Arc<AtomicBool>);

    impl Tree for Filling {
        fn get(&self, key: &[u8]) -> Result<Option<Bytes>, IndexError> {
            self.0.get(key)
        }
        fn scan(&self, from: &[u8], visit: Visit) -> Result<(), IndexError> {
            self.0.scan(from, visit)
        }
        fn apply(&self, changes: &[Change]) -> Result<(), IndexError> {
            if self.1.load(Relaxed) { Err("full".into()) } else { self.0.apply(changes) }
        }
        fn swap(&self, changes: &[Change]) -> Result<Vec<Option<Bytes>>, IndexError> {
            self.0.swap(changes)
        }
        fn flush(&self) -> Result<(), IndexError> {
            Ok(())
        }
    }

    fn rows(tree: &dyn Tree, from: &[u8]) -> Vec<(Vec<u8>, Vec<u8>)> {
        let mut rows = Vec::new();
        let visit = &mut |key: &[u8], value: &[u8]| {
            rows.push((key.to_vec(), value.to_vec()));
            ControlFlow::Continue(())
        };
        tree.scan(from, visit).unwrap();
        rows
    }

    #[test]
    fn reads_like_a_plain_map_before_and_after_its_drive_fills() {
        let (tree, model) = (Filling::default(), MemoryTree::default());
        let (is_full, buffered) = (tree.1.clone(), Buffered::new(tree).unwrap());
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for round in 0..1500_u32 {
            is_full.store(round >= 1200, Relaxed);
            let mut key = || Bytes::from(rng.random_range(0..400_u16).to_be_bytes().to_vec());
            let value = Bytes::from(round.to_be_bytes().repeat(400));
            let (set, deleted, sought) = (key(), key(), key());
            let changes =
                [Change { key: set, value: Some(value) }, Change { key: deleted, value: None }];
            buffered.apply(&changes).unwrap();
            model.apply(&changes).unwrap();
            assert_eq!(buffered.get(&sought).unwrap(), model.get(&sought).unwrap());
            if round % 10 == 0 {
                assert!(rows(&buffered, &sought) == rows(&model, &sought), "round {round}");
            }
        }
        assert_eq!(buffered.flush().unwrap_err().to_string(), "full");
    }
}
