//! What the benchmarks share.

use std::time::{Duration, Instant};

const ROUNDS: usize = 21;
const TURN: Duration = Duration::from_millis(15);

/// The median seconds that one call of each contender takes.
///
/// The contenders take turns, so that a busy neighbour or a change of clock speed slows them alike.
pub fn race<const N: usize>(mut contenders: [&mut dyn FnMut(); N]) -> [f64; N] {
    let mut samples = [(); N].map(|()| Vec::new());
    for _ in 0..ROUNDS {
        for (contender, samples) in contenders.iter_mut().zip(&mut samples) {
            // The first call brings the contender's own buffers back into cache.
            contender();
            let (start, mut calls) = (Instant::now(), 0);
            while start.elapsed() < TURN {
                contender();
                calls += 1;
            }
            samples.push(start.elapsed().as_secs_f64() / f64::from(calls));
        }
    }
    samples.map(|mut samples| *samples.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1)
}
