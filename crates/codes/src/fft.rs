//! Wide Reed-Solomon stripes, through the GF(2^16) transform of reed-solomon-simd.
//!
//! That crate promises the same output in every version only for multiples of 64 bytes. Each 64-byte
//! column is coded on its own, so long blocks are done in strips and the work space stays bounded.

use std::ops::Range;

use reed_solomon_simd::{Error, ReedSolomonDecoder, ReedSolomonEncoder};

use crate::kernel::block_len;
use crate::name::Split;
use crate::plan::{Method, any_k_reads};
use crate::{Plan, Unrecoverable};

pub(crate) const MAX_FRAGMENTS: usize = 4096;

/// Bytes in one strip across all fragments, when encoding: few enough to stay in cache.
const ENCODE_STRIP_BYTES: usize = 512 << 10;
/// The same when decoding, which pays for a transform of the whole field on every strip.
const DECODE_STRIP_BYTES: usize = 4 << 20;

const ACCEPTED: &str = "reed-solomon-simd accepts the counts and lengths that were checked";

#[derive(Clone, Copy, Debug)]
pub(crate) struct Fft(Split);

/// Produces the wanted positions from at least `k` fragments.
#[derive(Clone, Debug)]
pub(crate) struct Rebuild {
    fft: Fft,
    wanted: Vec<usize>,
}

impl Fft {
    pub(crate) const BLOCK_MULTIPLE: usize = 64;

    pub(crate) fn new(split: Split) -> Self {
        Self(split)
    }

    pub(crate) fn split(self) -> Split {
        self.0
    }

    pub(crate) fn encode(self, data: &[&[u8]], parity: &mut [&mut [u8]]) {
        let len = block_len(data, self.0.data, parity, self.0.parity);
        self.encode_with(data, len, |strip, index, bytes| {
            parity[index][strip].copy_from_slice(bytes)
        })
        .expect(ACCEPTED);
    }

    /// Hands each strip of each parity block to `emit`, with its range and the parity's index.
    fn encode_with(
        self,
        data: &[&[u8]],
        len: usize,
        mut emit: impl FnMut(Range<usize>, usize, &[u8]),
    ) -> Result<(), Error> {
        let Split { data: k, parity: m } = self.0;
        let mut encoder = ReedSolomonEncoder::new(k, m, Self::BLOCK_MULTIPLE)?;
        for strip in self.strips(len, ENCODE_STRIP_BYTES) {
            encoder.reset(k, m, strip.len())?;
            for block in data {
                encoder.add_original_shard(&block[strip.clone()])?;
            }
            for (index, bytes) in encoder.encode()?.recovery_iter().enumerate() {
                emit(strip.clone(), index, bytes);
            }
        }
        Ok(())
    }

    fn strips(self, len: usize, stripe_bytes: usize) -> impl Iterator<Item = Range<usize>> {
        assert!(
            len.is_multiple_of(Self::BLOCK_MULTIPLE),
            "block length {len} is not a multiple of 64"
        );
        let step = (stripe_bytes / self.0.total()).next_multiple_of(Self::BLOCK_MULTIPLE);
        (0..len).step_by(step).map(move |start| start..len.min(start + step))
    }

    pub(crate) fn plan(self, present: &[bool], wanted: &[usize]) -> Result<Plan, Unrecoverable> {
        let reads = any_k_reads(present, wanted, self.0.data)?;
        Ok(Plan::new(reads, Method::Fft(Rebuild { fft: self, wanted: wanted.to_vec() })))
    }
}

impl Rebuild {
    pub(crate) fn run(&self, reads: &[usize], inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        let len = block_len(inputs, reads.len(), outputs, self.wanted.len());
        self.try_run(reads, inputs, outputs, len).expect(ACCEPTED);
    }

    fn try_run(
        &self,
        reads: &[usize],
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
        len: usize,
    ) -> Result<(), Error> {
        let Split { data: k, parity: m } = self.fft.0;
        let mut decoder = ReedSolomonDecoder::new(k, m, Fft::BLOCK_MULTIPLE)?;
        for strip in self.fft.strips(len, DECODE_STRIP_BYTES) {
            decoder.reset(k, m, strip.len())?;
            let mut blocks = vec![None; k + m];
            for (&position, input) in reads.iter().zip(inputs) {
                let block = &input[strip.clone()];
                blocks[position] = Some(block);
                match position.checked_sub(k) {
                    None => decoder.add_original_shard(position, block)?,
                    Some(index) => decoder.add_recovery_shard(index, block)?,
                }
            }
            let decoded = decoder.decode()?;
            for (position, block) in decoded.restored_original_iter() {
                blocks[position] = Some(block);
            }

            // The decoder restores only data, so lost parity is encoded again from it.
            let mut lost_parity = Vec::new();
            for (output, &position) in outputs.iter_mut().zip(&self.wanted) {
                let output = &mut output[strip.clone()];
                match blocks[position] {
                    Some(block) => output.copy_from_slice(block),
                    None => lost_parity.push((position - k, output)),
                }
            }
            if !lost_parity.is_empty() {
                let data: Vec<&[u8]> = blocks[..k].iter().flatten().copied().collect();
                self.fft.encode_with(&data, strip.len(), |part, index, bytes| {
                    for (_, output) in lost_parity.iter_mut().filter(|(lost, _)| *lost == index) {
                        output[part.clone()].copy_from_slice(bytes);
                    }
                })?;
            }
        }
        Ok(())
    }
}
