//! A sequence of sums, each of which may use the results of earlier ones.

use std::collections::BTreeMap;

use super::Term;
use crate::kernel::{Program, block_len};

/// Bytes in one strip across all blocks, which keeps results in cache and bounds the work space.
const STRIP_BYTES: usize = 1 << 20;
/// Shorter strips would cost more to set up than to sum.
const STRIP_MULTIPLE: usize = 1024;

/// Says that `target` is the sum of `terms`.
pub(super) struct Step {
    pub(super) target: usize,
    pub(super) terms: Vec<Term>,
}

#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    input_count: usize,
    output_count: usize,
    sums: Vec<Sum>,
}

#[derive(Clone, Debug)]
struct Sum {
    /// Indices into the inputs followed by the results of the earlier sums.
    sources: Vec<usize>,
    program: Program,
    /// The output that this sum is. Each output is exactly one sum.
    output: Option<usize>,
}

impl Schedule {
    /// Every term and every output must be an input or the target of an earlier step.
    pub(super) fn new(inputs: &[usize], steps: Vec<Step>, outputs: &[usize]) -> Self {
        let targets = steps.iter().map(|step| step.target);
        let index_of: BTreeMap<usize, usize> =
            inputs.iter().copied().chain(targets).zip(0..).collect();
        let sum = |terms: &[Term], output| Sum {
            sources: terms.iter().map(|term| index_of[&term.position]).collect(),
            program: Program::new(&[terms.iter().map(|term| term.factor).collect()], terms.len()),
            output,
        };
        let mut sums: Vec<Sum> = steps.iter().map(|step| sum(&step.terms, None)).collect();
        for (output, &position) in outputs.iter().enumerate() {
            match index_of[&position].checked_sub(inputs.len()) {
                Some(step) if sums[step].output.is_none() => sums[step].output = Some(output),
                _ => sums.push(sum(&[Term { position, factor: 1 }], Some(output))),
            }
        }
        Self { input_count: inputs.len(), output_count: outputs.len(), sums }
    }

    pub(crate) fn run(&self, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        let len = block_len(inputs, self.input_count, outputs, self.output_count);
        let step =
            (STRIP_BYTES / (self.input_count + self.sums.len())).next_multiple_of(STRIP_MULTIPLE);
        let mut scratch = vec![0; (self.sums.len() - self.output_count) * step.min(len)];
        for start in (0..len).step_by(step) {
            let strip = start..len.min(start + step);
            let mut known: Vec<&[u8]> = inputs.iter().map(|input| &input[strip.clone()]).collect();
            let mut unwritten: Vec<_> =
                outputs.iter_mut().map(|output| Some(&mut output[strip.clone()])).collect();
            let mut spare = scratch.chunks_exact_mut(strip.len());
            let mut sources = Vec::new();
            for sum in &self.sums {
                let result = sum
                    .output
                    .map_or_else(|| spare.next(), |output| unwritten[output].take())
                    .expect("every sum has a block of its own");
                sources.clear();
                sources.extend(sum.sources.iter().map(|&source| known[source]));
                if sources.is_empty() {
                    result.fill(0);
                } else {
                    sum.program.run(&sources, &mut [&mut *result]);
                }
                known.push(result);
            }
        }
    }
}
