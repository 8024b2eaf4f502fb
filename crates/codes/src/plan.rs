//! A decision about what to read, ready to be run on any number of stripes.

use crate::kernel::{Program, block_len};
use crate::sparse::Schedule;
use crate::{Unrecoverable, fft, pieced};

/// Which fragments to read, and how to combine them into the wanted ones.
#[derive(Clone, Debug)]
pub struct Plan {
    reads: Vec<usize>,
    method: Method,
}

#[derive(Clone, Debug)]
pub(crate) enum Method {
    /// For each output, the index of the input that it equals.
    Copy(Vec<usize>),
    Multiply(Program),
    Sums(Schedule),
    Fft(fft::Rebuild),
    Pieced(pieced::Rebuild),
}

impl Plan {
    pub(crate) fn new(reads: Vec<usize>, method: Method) -> Self {
        debug_assert!(reads.is_sorted_by(|a, b| a < b));
        Self { reads, method }
    }

    /// The plan for `wanted` fragments that are all present.
    pub(crate) fn copying(wanted: &[usize]) -> Self {
        let mut reads = wanted.to_vec();
        reads.sort_unstable();
        reads.dedup();
        let sources =
            wanted.iter().map(|position| reads.partition_point(|read| read < position)).collect();
        Self::new(reads, Method::Copy(sources))
    }

    /// The positions to read, in ascending order.
    pub fn reads(&self) -> &[usize] {
        &self.reads
    }

    /// Overwrites `outputs`, one for each wanted position in the order asked for, from `inputs`,
    /// one for each of [`reads`](Self::reads).
    ///
    /// # Panics
    ///
    /// If either count is wrong, or unless all blocks have one length that is a multiple of the
    /// code's [`block_multiple`](crate::Code::block_multiple).
    pub fn run(&self, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        match &self.method {
            Method::Copy(sources) => {
                block_len(inputs, self.reads.len(), outputs, sources.len());
                for (output, &source) in outputs.iter_mut().zip(sources) {
                    output.copy_from_slice(inputs[source]);
                }
            }
            Method::Multiply(program) => program.run(inputs, outputs),
            Method::Sums(schedule) => schedule.run(inputs, outputs),
            Method::Pieced(rebuild) => rebuild.run(&self.reads, inputs, outputs),
            Method::Fft(rebuild) => rebuild.run(&self.reads, inputs, outputs),
        }
    }
}

/// The reads for a code of which any `k` fragments will do: the wanted ones that are present, and the
/// first others until there are `k`.
pub(crate) fn any_k_reads(
    present: &[bool],
    wanted: &[usize],
    k: usize,
) -> Result<Vec<usize>, Unrecoverable> {
    let mut is_wanted = vec![false; present.len()];
    wanted.iter().for_each(|&position| is_wanted[position] = true);
    let (mut reads, others): (Vec<_>, Vec<_>) = (0..present.len())
        .filter(|&position| present[position])
        .partition(|&position| is_wanted[position]);
    reads.extend(others.get(..k.saturating_sub(reads.len())).ok_or(Unrecoverable)?);
    reads.sort_unstable();
    Ok(reads)
}
