//! Sends written bytes to the disk before their sync, so that the disk works while the next are
//! prepared.
//!
//! One stretch is sent at a time, and always the longest. So an idle disk gets bytes at once, and a busy
//! one gets them in long runs, with no need to know its speed.

use std::fs::File;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::fs::OFlags;

use super::Root;

/// Stretches end on a multiple of this, so that no page is sent while it is still being filled.
const UNIT_BYTES: u64 = 1 << 20;
/// A commit may have to wait for a whole stretch.
const MAX_STRETCH_BYTES: u64 = 16 << 20;
/// Beyond this the oldest are left to their sync, or to the kernel.
const MAX_RANGES: usize = 512;

#[derive(Default)]
pub(super) struct WriteBack(Mutex<Unsent>);

#[derive(Default)]
struct Unsent {
    /// Each with the name of its file.
    ranges: Vec<(Arc<str>, Range<u64>)>,
    is_sending: bool,
}

fn sendable(range: &Range<u64>) -> u64 {
    (range.end - range.end % UNIT_BYTES).saturating_sub(range.start)
}

impl WriteBack {
    /// Returns true if the caller is to run [`send_all`].
    pub(super) fn note_write(&self, file: &Arc<str>, written: Range<u64>) -> bool {
        let Unsent { ranges, is_sending } = &mut *self.0.lock();
        let before = ranges.iter().position(|it| it.1.end == written.start && it.0 == *file);
        let range = before.map_or(written.start, |at| ranges.remove(at).1.start)..written.end;
        let starts_sending = sendable(&range) > 0 && !std::mem::replace(is_sending, true);
        ranges.drain(..(ranges.len() + 1).saturating_sub(MAX_RANGES));
        ranges.push((file.clone(), range));
        starts_sending
    }

    /// A sync sends all that is left.
    pub(super) fn forget(&self, file: &str) {
        self.0.lock().ranges.retain(|(other, _)| **other != *file);
    }

    fn next(&self) -> Option<(Arc<str>, Range<u64>)> {
        let Unsent { ranges, is_sending } = &mut *self.0.lock();
        let longest = ranges.iter_mut().max_by_key(|(_, range)| sendable(range));
        let longest = longest.filter(|(_, range)| sendable(range) > 0);
        *is_sending = longest.is_some();
        let (file, range) = longest?;
        let start = range.start;
        range.start += sendable(range).min(MAX_STRETCH_BYTES - start % UNIT_BYTES);
        Some((file.clone(), start..range.start))
    }
}

/// It blocks, and promises nothing.
pub(super) fn send_all(root: &Root) {
    while let Some((name, range)) = root.write_back.next() {
        // Linux reports a failed write once to each descriptor. With one of its own, this leaves the
        // error for the writer's sync to find.
        if let Ok(file) = root.open(&name, OFlags::RDONLY) {
            write_and_wait(&file, range);
        }
    }
}

#[allow(unsafe_code, reason = "rustix does not offer this system call")]
fn write_and_wait(file: &File, Range { start, end }: Range<u64>) {
    let flags = libc::SYNC_FILE_RANGE_WRITE | libc::SYNC_FILE_RANGE_WAIT_AFTER;
    // SAFETY: the call takes no pointer, and the descriptor is borrowed from an open file.
    unsafe { libc::sync_file_range(file.as_raw_fd(), start as _, (end - start) as _, flags) };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn longest_stretch_goes_first_and_one_sender_takes_all() {
        let (disk, [a, b, c]) = (WriteBack::default(), ["a", "b", "c"].map(Arc::<str>::from));
        let mib = |count: u64| count << 20;
        assert!(!disk.note_write(&a, 5..900));
        assert!(disk.note_write(&a, 900..mib(1) + 7));
        assert!(!disk.note_write(&b, 0..mib(20)) && !disk.note_write(&c, 0..mib(30)));
        disk.forget("c");
        let sent = Vec::from_iter(std::iter::from_fn(|| disk.next()));
        assert_eq!(sent, [(b.clone(), 0..mib(16)), (b, mib(16)..mib(20)), (a.clone(), 5..mib(1))]);
        assert!(disk.note_write(&a, mib(1) + 7..mib(2)));
    }
}
