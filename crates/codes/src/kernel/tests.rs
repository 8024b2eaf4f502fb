use fastrand::Rng;

use super::{Kernel, Program};
use crate::field::long_mul;

const GUARD: u8 = 0x5a;

/// Runs every kernel on blocks that start `offset` bytes past a cache line, and compares each with
/// long multiplication. Bytes around the outputs must be left alone.
fn assert_all_kernels_multiply(rows: &[Vec<u8>], len: usize, offset: usize, rng: &mut Rng) {
    let input_count = rows[0].len();
    // One more than a multiple of 64, so that every block has another alignment.
    let stride = len.next_multiple_of(64) + 65;
    let start = |bytes: &[u8]| bytes.as_ptr().align_offset(64) + offset;
    let mut source = vec![0; 128 + input_count * stride];
    rng.fill(&mut source);
    let inputs: Vec<&[u8]> = source[start(&source)..]
        .chunks(stride)
        .take(input_count)
        .map(|block| &block[..len])
        .collect();

    let mut actual = vec![GUARD; 128 + rows.len() * stride];
    let first = start(&actual);
    let mut expected = actual.clone();
    for (row, block) in rows.iter().zip(expected[first..].chunks_mut(stride)) {
        for (at, byte) in block[..len].iter_mut().enumerate() {
            *byte = row
                .iter()
                .zip(&inputs)
                .fold(0, |sum, (&factor, input)| sum ^ long_mul(factor, input[at]));
        }
    }

    let program = Program::new(rows, input_count);
    for kernel in Kernel::available() {
        actual.fill(GUARD);
        let mut outputs: Vec<&mut [u8]> = actual[first..]
            .chunks_mut(stride)
            .take(rows.len())
            .map(|block| &mut block[..len])
            .collect();
        program.run_on(kernel, &inputs, &mut outputs);
        assert!(actual == expected, "{} at length {len}, offset {offset}: {rows:?}", kernel.name());
    }
}

#[test]
fn every_kernel_is_right_at_every_length_and_alignment() {
    let mut rng = Rng::with_seed(1);
    for len in 0..=260 {
        for offset in 0..64 {
            for first in ["multiplied", "sum", "remainder"] {
                let count = 1 + (len + offset) % 4;
                let mut rows: Vec<Vec<u8>> =
                    (0..count).map(|_| (0..3).map(|_| rng.u8(2..)).collect()).collect();
                for source in (0..3).filter(|_| first != "multiplied") {
                    let rest = rows[1..].iter().fold(rng.u8(0..2), |sum, row| sum ^ row[source]);
                    rows[0][source] = if first == "sum" { 1 } else { rest };
                }
                assert_all_kernels_multiply(&rows, len, offset, &mut rng);
            }
        }
    }
}

#[test]
fn every_kernel_is_right_on_sparse_matrices_and_across_strips() {
    let mut rng = Rng::with_seed(2);
    for len in [1, 15, 100, 4095, 4096, 4097, 4096 + 17, 2 * 4096 + 63] {
        for _ in 0..6 {
            let mut rows = vec![vec![0; 64]];
            for _ in 0..rng.usize(1..12) {
                let (largest, density) = (if rng.bool() { 1 } else { 255 }, rng.usize(1..=10));
                rows.push(
                    (0..64)
                        .map(|_| if rng.usize(..8) < density { rng.u8(1..=largest) } else { 0 })
                        .collect(),
                );
            }
            assert_all_kernels_multiply(&rows, len, rng.usize(..64), &mut rng);
        }
    }
}

#[test]
fn every_kernel_passes_the_self_check() {
    for kernel in Kernel::available() {
        assert!(kernel.passes_self_check(), "{}", kernel.name());
    }
}

#[test]
#[should_panic(expected = "blocks differ in length")]
fn a_short_block_is_refused_before_the_kernel_sees_it() {
    Program::new(&[vec![1, 2]], 2).run(&[&[0; 128], &[0; 127]], &mut [&mut [0; 128]]);
}
