//! The rebuilds that run at once. One extent keeps only a few disks busy, and those only by turns.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::base::DiskId;
use crate::catalog::{Extent, FragmentFile};

/// How many of the rebuilds under way use each disk.
#[derive(Default)]
pub(super) struct Load(Mutex<BTreeMap<DiskId, usize>>);

/// One rebuild's part of it.
pub(super) struct Booking<'a> {
    load: &'a Load,
    disks: Vec<DiskId>,
}

impl Load {
    /// Books the disks of a rebuild that reads `sound` pieces and writes `files`. If any k pieces will
    /// do, it also returns those on the busiest disks, which are best left unread.
    pub(super) fn book(
        &self,
        extent: &Extent,
        mut sound: Vec<usize>,
        files: &[FragmentFile],
    ) -> (Booking<'_>, Vec<usize>) {
        let (mut load, disk) =
            (self.0.lock(), |&piece: &usize| Some(extent.file_of_piece(piece)?.disk));
        // A sound fragment is simply copied, and other codes have a plan that reads less.
        let copies =
            files.iter().flat_map(|file| file.lanes.iter().flatten()).any(|it| sound.contains(it));
        let has_choice = extent.code.is_mds() && extent.code.pieces() == 1 && !copies;
        sound.sort_by_key(|piece| {
            disk(piece).and_then(|disk| load.get(&disk).copied()).unwrap_or(0)
        });
        let unread = sound.split_off(if has_choice {
            extent.code.k().min(sound.len())
        } else {
            sound.len()
        });
        let disks =
            Vec::from_iter(sound.iter().filter_map(disk).chain(files.iter().map(|file| file.disk)));
        disks.iter().for_each(|&disk| *load.entry(disk).or_default() += 1);
        (Booking { load: self, disks }, unread)
    }
}

impl Drop for Booking<'_> {
    fn drop(&mut self) {
        let mut load = self.load.0.lock();
        self.disks.iter().for_each(|&disk| *load.entry(disk).or_default() -= 1);
    }
}

/// Shares time out among the rebuilds under way, so that their times add up to the time that passed.
pub(super) struct SharedClock(Mutex<Reading>);

struct Reading {
    running: u32,
    /// What a rebuild that had always been running would have been charged, and when.
    charged: Duration,
    at: Instant,
}

/// One rebuild's share.
pub(super) struct Stopwatch<'a> {
    clock: &'a SharedClock,
    start: Duration,
}

impl Default for SharedClock {
    fn default() -> Self {
        Self(Mutex::new(Reading { running: 0, charged: Duration::ZERO, at: Instant::now() }))
    }
}

impl SharedClock {
    fn advance(&self, joining: i32) -> Duration {
        let (mut reading, now) = (self.0.lock(), Instant::now());
        let share = (now - reading.at) / reading.running.max(1);
        let running = reading.running.saturating_add_signed(joining);
        *reading = Reading { running, charged: reading.charged + share, at: now };
        reading.charged
    }

    pub(super) fn start(&self) -> Stopwatch<'_> {
        Stopwatch { clock: self, start: self.advance(1) }
    }
}

impl Stopwatch<'_> {
    pub(super) fn elapsed(&self) -> Duration {
        self.clock.advance(0) - self.start
    }
}

impl Drop for Stopwatch<'_> {
    fn drop(&mut self) {
        self.clock.advance(-1);
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn times_of_overlapping_rebuilds_add_up_to_the_time_that_passed() {
        let (clock, seconds) = (SharedClock::default(), Duration::from_secs);
        advance(seconds(100)).await;
        let first = clock.start();
        advance(seconds(1)).await;
        let second = clock.start();
        advance(seconds(4)).await;
        assert_eq!(first.elapsed(), seconds(3));
        drop(first);
        advance(seconds(2)).await;
        assert_eq!(second.elapsed(), seconds(4));
    }
}
