//! A matrix arranged into passes, each of which reads its inputs once for several outputs.

use super::{CHOSEN, Kernel, block_len};

/// Outputs in one pass. More would not fit the sixteen registers of AVX2.
pub(super) const MAX_ROWS: usize = 4;

/// Input bytes that all passes work through before moving on, so that later ones find them in cache.
const STRIP_INPUT_BYTES: usize = 256 << 10;

#[derive(Clone, Debug)]
pub(crate) struct Program {
    input_count: usize,
    output_count: usize,
    passes: Vec<Pass>,
}

#[derive(Clone, Debug)]
pub(super) struct Pass {
    /// Indices of the inputs that have a non-zero factor.
    pub(super) sources: Vec<usize>,
    /// Indices of the outputs, from one to `MAX_ROWS`.
    pub(super) targets: Vec<usize>,
    /// For each source, its factor in each target.
    pub(super) factors: Vec<[u8; MAX_ROWS]>,
    #[cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), allow(dead_code))]
    pub(super) first: First,
}

/// How the first target of a pass can be had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum First {
    Multiplied,
    /// As the XOR of all the sources.
    Sum,
    /// As the XOR of the other targets and of so many sources, from the first on. It is so when data is
    /// rebuilt with the help of a parity that is a plain XOR.
    Remainder(usize),
}

impl Program {
    /// `rows` holds, for each output, one factor for each of the inputs.
    pub(crate) fn new(rows: &[Vec<u8>], input_count: usize) -> Self {
        let mut batches: Vec<Vec<usize>> = Vec::new();
        for (target, row) in rows.iter().enumerate() {
            match batches
                .iter_mut()
                .find(|batch| batch.len() < MAX_ROWS && share_a_pass(&rows[batch[0]], row))
            {
                Some(batch) => batch.push(target),
                None => batches.push(vec![target]),
            }
        }
        let passes =
            batches.into_iter().map(|targets| Pass::new(rows, targets, input_count)).collect();
        Self { input_count, output_count: rows.len(), passes }
    }

    pub(crate) fn run(&self, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        self.run_on(*CHOSEN, inputs, outputs);
    }

    pub(super) fn run_on(&self, kernel: Kernel, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        let len = block_len(inputs, self.input_count, outputs, self.output_count);
        let step = (STRIP_INPUT_BYTES / self.input_count.max(1)).next_multiple_of(1024);
        for start in (0..len).step_by(step) {
            for pass in &self.passes {
                kernel.run(pass, inputs, outputs, start..len.min(start + step));
            }
        }
    }
}

/// Whether doing `row` along with `first` saves work. A pass multiplies by its zeros and ones too, so
/// a row of XORs is better off on its own, as is one that uses mostly other inputs.
fn share_a_pass(first: &[u8], row: &[u8]) -> bool {
    let used = row.iter().filter(|&&factor| factor != 0).count();
    let unshared = first.iter().zip(row).filter(|&(&a, &b)| (a == 0) != (b == 0)).count();
    row.iter().any(|&factor| factor > 1) && unshared * 4 <= used
}

impl Pass {
    fn new(rows: &[Vec<u8>], targets: Vec<usize>, input_count: usize) -> Self {
        let column = |source: usize| {
            std::array::from_fn(|row| targets.get(row).map_or(0, |&target| rows[target][source]))
        };
        let sum = |factors: &[u8; MAX_ROWS]| factors.iter().fold(0, |sum, factor| sum ^ factor);
        let mut columns = Vec::from_iter((0..input_count).map(|source| (source, column(source))));
        columns.retain(|(_, factors)| *factors != [0; MAX_ROWS]);
        let first = if columns.iter().all(|(_, factors)| factors[0] == 1) {
            First::Sum
        } else if targets.len() > 1 && columns.iter().all(|(_, factors)| sum(factors) <= 1) {
            columns.sort_by_key(|(_, factors)| sum(factors) == 0);
            First::Remainder(columns.partition_point(|(_, factors)| sum(factors) == 1))
        } else {
            First::Multiplied
        };
        let (sources, factors) = columns.into_iter().unzip();
        Self { sources, targets, factors, first }
    }
}
