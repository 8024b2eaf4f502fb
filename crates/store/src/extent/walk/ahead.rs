//! Reads and checks a chain on a task of its own, one window ahead of whoever walks it. So the disks
//! of an extent work at once, and the checksums are spread over the cores.

use std::collections::VecDeque;

use bytes::Bytes;
use tokio_util::task::AbortOnDropHandle;

use crate::base::{Meter, Result, joined};
use crate::disk::{Cursor, HEADER_BYTES, Miss};

/// The outcome for each block of a window, by offset. Only the last can be a miss.
type Window = VecDeque<(u64, Result<Bytes, Miss>)>;

/// A call that is cancelled leaves it unusable.
pub(super) struct Ahead {
    end: u64,
    meter: Meter,
    window: Window,
    /// The offset after the last block given out.
    next: Option<u64>,
    /// The cursor is either here or with the task.
    cursor: Option<Cursor>,
    task: Option<AbortOnDropHandle<(Cursor, Window)>>,
}

impl Ahead {
    pub(super) fn new(cursor: Cursor, end: u64, meter: Meter) -> Self {
        Self { end, meter, window: Window::new(), next: None, cursor: Some(cursor), task: None }
    }

    /// The payload of the block at `offset`.
    pub(super) async fn block(&mut self, offset: u64) -> Result<Bytes, Miss> {
        loop {
            while let Some((at, outcome)) = self.window.pop_front() {
                if at == offset {
                    self.go_on(offset, &outcome);
                    return outcome;
                }
            }
            self.start(offset);
            let (cursor, window) = joined(self.task.take().expect("it has the cursor")).await;
            (self.cursor, self.window) = (Some(cursor), window);
        }
    }

    /// Reads ahead only for one who goes from block to block, and not for a single stripe's sake.
    fn go_on(&mut self, offset: u64, outcome: &Result<Bytes, Miss>) {
        let in_turn = std::mem::replace(&mut self.next, after(offset, outcome)) == Some(offset);
        let unread = self.window.back().map_or(self.next, |(at, last)| after(*at, last));
        if let Some(unread) = unread.filter(|&unread| in_turn && unread < self.end) {
            self.start(unread);
        }
    }

    /// Does nothing if a window is being read already.
    fn start(&mut self, mut offset: u64) {
        let Some(mut cursor) = self.cursor.take() else { return };
        let meter = self.meter.clone();
        self.task = Some(AbortOnDropHandle::new(tokio::spawn(async move {
            let mut window = Window::new();
            loop {
                let outcome = cursor.block(offset, &meter).await;
                let next = after(offset, &outcome);
                window.push_back((offset, outcome));
                match next {
                    Some(next) if cursor.holds(next) => offset = next,
                    _ => return (cursor, window),
                }
            }
        })));
    }
}

fn after(offset: u64, outcome: &Result<Bytes, Miss>) -> Option<u64> {
    outcome.as_ref().ok().map(|payload| offset + (HEADER_BYTES + payload.len()) as u64)
}
