//! The progress of long work, on standard error: a bar on a terminal, and plain lines elsewhere.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::terminal::remark;
use crate::units::time;

/// Work that ends sooner than this writes nothing to a pipe.
const FIRST_LINE: Duration = Duration::from_secs(2);
const BETWEEN_LINES: Duration = Duration::from_secs(10);
/// A rate taken over less than this says nothing.
const LEAST_SAMPLE: Duration = Duration::from_secs(1);
const BAR_STEPS: u64 = 1000;

pub(crate) struct Progress {
    verb: &'static str,
    show: fn(u64) -> String,
    bar: ProgressBar,
    state: Mutex<State>,
}

struct State {
    done: u64,
    total: Option<u64>,
    /// When the work was first seen to move, and where it stood. A wait before that is not its pace.
    first_move: Option<(Instant, u64)>,
    next_line: Instant,
}

impl Progress {
    /// It reads as "Checked 1 GiB of 4 GiB", given that verb and [`size`](crate::units::size).
    pub(crate) fn new(verb: &'static str, show: fn(u64) -> String, total: Option<u64>) -> Self {
        let style = ProgressStyle::with_template("{bar:20} {wide_msg}").expect("it is valid");
        let next_line = Instant::now() + FIRST_LINE;
        Self {
            verb,
            show,
            bar: ProgressBar::new(BAR_STEPS).with_style(style),
            state: Mutex::new(State { done: 0, total, first_move: None, next_line }),
        }
    }

    pub(crate) fn add(&self, more: u64) {
        self.update(None, |state| state.done += more);
    }

    /// `holdup` takes the place of the time left.
    pub(crate) fn set(&self, done: u64, total: u64, holdup: Option<&str>) {
        self.update(holdup, |state| (state.done, state.total) = (done, Some(total)));
    }

    /// Clears the bar, and says how much was done.
    pub(crate) fn finish(self) -> u64 {
        self.state.lock().unwrap_or_else(PoisonError::into_inner).done
    }

    fn update(&self, holdup: Option<&str>, change: impl FnOnce(&mut State)) {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        change(&mut state);
        if holdup.is_some() {
            state.first_move = None;
        } else if state.done > 0 && state.first_move.is_none_or(|(_, done)| state.done < done) {
            state.first_move = Some((now, state.done));
        }
        if !self.bar.is_hidden() {
            let share = state.total.map_or(0.0, |total| state.done as f64 / total.max(1) as f64);
            self.bar.set_position((share * BAR_STEPS as f64) as u64);
            self.bar.set_message(self.sentence(&state, now, holdup));
        } else if now >= state.next_line {
            state.next_line = now + BETWEEN_LINES;
            remark(&self.sentence(&state, now, holdup));
        }
    }

    fn sentence(&self, state: &State, now: Instant, holdup: Option<&str>) -> String {
        let start = format!("{} {}", self.verb, (self.show)(state.done));
        let Some(total) = state.total else { return start + "." };
        let left = state.first_move.and_then(|(since, from)| {
            let (elapsed, moved) = (now - since, state.done.saturating_sub(from));
            let seconds = elapsed.as_secs_f64() * total.saturating_sub(state.done) as f64;
            (elapsed >= LEAST_SAMPLE && moved > 0).then(|| (seconds / moved as f64).ceil())
        });
        let outlook = match (holdup, left) {
            (Some(holdup), _) => format!(": {holdup}"),
            (None, Some(seconds)) => format!(", about {} left", time(seconds)),
            (None, None) => String::new(),
        };
        format!("{start} of {}{outlook}.", (self.show)(total))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::size;

    #[test]
    fn time_left_follows_the_pace_since_the_work_first_moved() {
        let (progress, start) = (Progress::new("Sent", size, None), Instant::now());
        let state = |total, first_move| State { done: 300, total, first_move, next_line: start };
        let say = |state, holdup| progress.sentence(&state, start + 2 * BETWEEN_LINES, holdup);
        let moving = || state(Some(900), Some((start, 100)));
        assert_eq!(say(moving(), None), "Sent 300 B of 900 B, about 60 s left.");
        assert_eq!(say(moving(), Some("no room")), "Sent 300 B of 900 B: no room.");
        assert_eq!(say(state(Some(900), Some((start, 300))), None), "Sent 300 B of 900 B.");
        assert_eq!(say(state(None, None), None), "Sent 300 B.");
    }
}
