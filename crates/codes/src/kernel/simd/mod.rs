//! The SIMD kernels: one loop, compiled once for each instruction set.
//!
//! Two facts make it sound. A `Simd` exists only for an instruction set that was detected, and
//! `Simd::run` checks every block's bounds before the loop.

#[cfg_attr(target_arch = "aarch64", path = "neon.rs")]
#[cfg_attr(target_arch = "x86_64", path = "x86.rs")]
mod processor;
mod vector;

use std::ops::Range;

use vector::{Pair, Vector};

use super::program::{First, Pass};

/// Blocks shorter than this are left to the scalar kernel.
pub(super) const NARROWEST_BYTES: usize = 16;

type Entry = unsafe fn(&Pass, &[&[u8]], &mut [&mut [u8]], Range<usize>);

/// A kernel that this processor can run.
#[derive(Clone, Copy, Debug)]
pub(super) struct Simd {
    name: &'static str,
    entry: Entry,
}

impl Simd {
    /// Fastest first.
    pub(super) fn detect() -> impl Iterator<Item = Self> {
        processor::detect()
    }

    pub(super) fn name(self) -> &'static str {
        self.name
    }

    pub(super) fn run(
        self,
        pass: &Pass,
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
        strip: Range<usize>,
    ) {
        assert!(strip.end >= NARROWEST_BYTES);
        assert!(pass.sources.iter().all(|&source| inputs[source].len() >= strip.end));
        assert!(pass.targets.iter().all(|&target| outputs[target].len() >= strip.end));
        // SAFETY: `detect` saw the entry's features, and the assertions give the bounds.
        unsafe { (self.entry)(pass, inputs, outputs, strip) }
    }
}

/// # Safety
///
/// The processor has `V`'s instructions, `strip.end` is at least `V::BYTES`, and every source and
/// target of the pass is the index of a block of at least `strip.end` bytes.
#[inline(always)]
unsafe fn run_pass<V: Vector>(
    pass: &Pass,
    inputs: &[&[u8]],
    outputs: &mut [&mut [u8]],
    strip: Range<usize>,
) {
    // SAFETY: the caller's promise is passed on.
    unsafe {
        match (pass.targets.len(), pass.first != First::Multiplied) {
            // A plain sum has registers to spare, and so little to do that the loop's own cost shows.
            (1, true) if strip.end >= <Pair<V>>::BYTES => {
                run_rows::<Pair<V>, 1, true>(pass, inputs, outputs, strip)
            }
            (1, true) => run_rows::<V, 1, true>(pass, inputs, outputs, strip),
            (2, true) => run_rows::<V, 2, true>(pass, inputs, outputs, strip),
            (3, true) => run_rows::<V, 3, true>(pass, inputs, outputs, strip),
            (4, true) => run_rows::<V, 4, true>(pass, inputs, outputs, strip),
            (1, false) => run_rows::<V, 1, false>(pass, inputs, outputs, strip),
            (2, false) => run_rows::<V, 2, false>(pass, inputs, outputs, strip),
            (3, false) => run_rows::<V, 3, false>(pass, inputs, outputs, strip),
            (4, false) => run_rows::<V, 4, false>(pass, inputs, outputs, strip),
            _ => unreachable!("a pass has one to four targets"),
        }
    }
}

/// # Safety
///
/// As for `run_pass`.
#[inline(always)]
unsafe fn run_rows<V: Vector, const ROWS: usize, const XOR_FIRST: bool>(
    pass: &Pass,
    inputs: &[&[u8]],
    outputs: &mut [&mut [u8]],
    strip: Range<usize>,
) {
    let targets: [*mut u8; ROWS] =
        std::array::from_fn(|row| outputs[pass.targets[row]].as_mut_ptr());
    let (summed, takes_others) = match pass.first {
        First::Remainder(count) if XOR_FIRST && ROWS > 1 => (count, true),
        _ => (pass.sources.len(), false),
    };
    let (sources, factors) = (pass.sources.split_at(summed), pass.factors.split_at(summed));
    let mut next = strip.start;
    while next < strip.end {
        // A ragged end overlaps the vector before it. Outputs depend only on inputs, so the bytes
        // that are written twice get the same value both times.
        let at = next.min(strip.end - V::BYTES);
        // SAFETY: `at + V::BYTES <= strip.end`, which the caller promises is within every block,
        // along with valid source indices and the instructions.
        unsafe {
            let mut sums = [V::zero(); ROWS];
            for (&source, factors) in sources.0.iter().zip(factors.0) {
                let bytes = V::load(inputs.get_unchecked(source).as_ptr().add(at));
                for row in 0..ROWS {
                    let term =
                        if XOR_FIRST && row == 0 { bytes } else { bytes.times(factors[row]) };
                    sums[row] = sums[row].xor(term);
                }
            }
            if takes_others {
                for (&source, factors) in sources.1.iter().zip(factors.1) {
                    let bytes = V::load(inputs.get_unchecked(source).as_ptr().add(at));
                    for row in 1..ROWS {
                        sums[row] = sums[row].xor(bytes.times(factors[row]));
                    }
                }
                for row in 1..ROWS {
                    sums[0] = sums[0].xor(sums[row]);
                }
            }
            for row in 0..ROWS {
                sums[row].store(targets[row].add(at));
            }
        }
        next += V::BYTES;
    }
}
