//! Multiplying a matrix by blocks, with the widest instructions that this processor has.

mod program;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[allow(unsafe_code)]
mod simd;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::LazyLock;

use program::Pass;
pub(crate) use program::Program;

use crate::field;

#[derive(Clone, Copy, Debug)]
enum Kernel {
    Scalar,
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    Simd(simd::Simd),
}

/// The fastest kernel that gives the scalar one's results, unless the environment names another.
static CHOSEN: LazyLock<Kernel> = LazyLock::new(|| {
    let asked = std::env::var("STRIPEWISE_KERNEL").unwrap_or_default();
    let mut kernels = Kernel::available();
    kernels.sort_by_key(|kernel| kernel.name() != asked);
    kernels.into_iter().find(|kernel| kernel.passes_self_check()).unwrap_or(Kernel::Scalar)
});

/// The kernel in use: `avx512-gfni`, `avx2-gfni`, `avx512`, `avx2`, `ssse3`, `neon` or `scalar`.
///
/// It is chosen on first use, as the first of these that the processor has and that passes a check
/// against `scalar`. A name in the environment variable `STRIPEWISE_KERNEL` is tried before the rest.
pub fn kernel_name() -> &'static str {
    CHOSEN.name()
}

impl Kernel {
    /// Fastest first.
    fn available() -> Vec<Self> {
        let kernels = std::iter::once(Self::Scalar);
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        let kernels = simd::Simd::detect().map(Self::Simd).chain(kernels);
        kernels.collect()
    }

    fn name(self) -> &'static str {
        match self {
            Self::Scalar => "scalar",
            #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
            Self::Simd(simd) => simd.name(),
        }
    }

    /// Writes the pass's outputs over `strip`. It may also write earlier bytes of them, correctly.
    fn run(self, pass: &Pass, inputs: &[&[u8]], outputs: &mut [&mut [u8]], strip: Range<usize>) {
        match self {
            #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
            Self::Simd(simd) if strip.end >= simd::NARROWEST_BYTES => {
                simd.run(pass, inputs, outputs, strip)
            }
            _ => {
                for (row, &target) in pass.targets.iter().enumerate() {
                    let output = &mut outputs[target][strip.clone()];
                    output.fill(0);
                    for (&source, factors) in pass.sources.iter().zip(&pass.factors) {
                        field::add_scaled(output, factors[row], &inputs[source][strip.clone()]);
                    }
                }
            }
        }
    }

    /// Compares with scalar on every factor and every byte, in every shape of pass, with a ragged end.
    fn passes_self_check(self) -> bool {
        const SOURCES: usize = 64;
        const LEN: usize = 256 + 37;
        let blocks: Vec<Vec<u8>> =
            (0..SOURCES).map(|i| (0..LEN).map(|j| (i * 29 + j) as u8).collect()).collect();
        let inputs: Vec<&[u8]> = blocks.iter().map(Vec::as_slice).collect();
        let mut rows = vec![vec![1; SOURCES]];
        rows.extend((0..=255).collect::<Vec<u8>>().chunks(SOURCES).map(<[u8]>::to_vec));
        let plain =
            (1..=program::MAX_ROWS).flat_map(|count| rows.windows(count)).map(<[_]>::to_vec);
        let with_remainder = (2..=program::MAX_ROWS).map(|count| {
            let others = &rows[2..=count];
            let rest =
                |source| others.iter().fold(u8::from(source % 3 > 0), |sum, row| sum ^ row[source]);
            [&[(0..SOURCES).map(rest).collect()], others].concat()
        });
        plain.chain(with_remainder).all(|rows| {
            let program = Program::new(&rows, SOURCES);
            let [ours, scalar] = [self, Self::Scalar].map(|kernel| {
                let mut bytes = vec![0xa5; rows.len() * LEN];
                program.run_on(kernel, &inputs, &mut bytes.chunks_mut(LEN).collect::<Vec<_>>());
                bytes
            });
            ours == scalar
        })
    }
}

/// The length that all the blocks share. Panics if they differ or are not as many as expected.
pub(crate) fn block_len(
    inputs: &[&[u8]],
    input_count: usize,
    outputs: &[&mut [u8]],
    output_count: usize,
) -> usize {
    assert_eq!(inputs.len(), input_count, "wrong number of input blocks");
    assert_eq!(outputs.len(), output_count, "wrong number of output blocks");
    let mut lens =
        inputs.iter().map(|block| block.len()).chain(outputs.iter().map(|block| block.len()));
    let len = lens.next().unwrap_or(0);
    assert!(lens.all(|other| other == len), "blocks differ in length");
    len
}
