//! Codes whose fragments come in pieces, so that a repair can read part of one.
//!
//! The pieces are the positions of an ordinary matrix code: position `p` is piece `p % pieces` of
//! fragment `p / pieces`. By whole fragments, any `k` determine the rest.

use std::sync::Arc;

use crate::kernel::block_len;
use crate::linear::Linear;
use crate::name::Split;
use crate::plan::{Method, any_k_reads};
use crate::{Plan, Unrecoverable};

pub(crate) struct Pieced {
    pub(crate) pieces: usize,
    pub(crate) linear: Arc<Linear>,
}

/// Runs a plan over pieces on whole fragments.
#[derive(Clone, Debug)]
pub(crate) struct Rebuild {
    pieces: usize,
    wanted_count: usize,
    by_piece: Box<Plan>,
}

impl Pieced {
    pub(crate) fn split(&self) -> Split {
        let Split { data, parity } = self.linear.split();
        Split { data: data / self.pieces, parity: parity / self.pieces }
    }

    pub(crate) fn encode(&self, data: &[&[u8]], parity: &mut [&mut [u8]]) {
        let split = self.split();
        let len = piece_len(block_len(data, split.data, parity, split.parity), self.pieces);
        if len > 0 {
            let data: Vec<&[u8]> = data.iter().flat_map(|block| block.chunks(len)).collect();
            self.linear.encode(&data, &mut cut(parity, len));
        }
    }

    /// A plan that reads whole fragments, for which nothing is cheaper than `k` of them.
    pub(crate) fn plan(&self, present: &[bool], wanted: &[usize]) -> Result<Plan, Unrecoverable> {
        let pieces = self.pieces;
        let reads = any_k_reads(present, wanted, self.split().data)?;
        let readable: Vec<bool> =
            (0..present.len() * pieces).map(|piece| reads.contains(&(piece / pieces))).collect();
        let wanted_pieces: Vec<usize> = wanted
            .iter()
            .flat_map(|&fragment| fragment * pieces..(fragment + 1) * pieces)
            .collect();
        let by_piece = Box::new(self.linear.plan(&readable, &wanted_pieces)?);
        Ok(Plan::new(
            reads,
            Method::Pieced(Rebuild { pieces, wanted_count: wanted.len(), by_piece }),
        ))
    }
}

impl Rebuild {
    pub(crate) fn run(&self, reads: &[usize], inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        let len =
            piece_len(block_len(inputs, reads.len(), outputs, self.wanted_count), self.pieces);
        if len > 0 {
            let input = |&piece: &usize| {
                let block = inputs[reads.partition_point(|&read| read < piece / self.pieces)];
                &block[piece % self.pieces * len..][..len]
            };
            let inputs: Vec<&[u8]> = self.by_piece.reads().iter().map(input).collect();
            self.by_piece.run(&inputs, &mut cut(outputs, len));
        }
    }
}

fn piece_len(block_len: usize, pieces: usize) -> usize {
    assert!(
        block_len.is_multiple_of(pieces),
        "block length {block_len} is not a multiple of {pieces}"
    );
    block_len / pieces
}

fn cut<'a>(blocks: &'a mut [&mut [u8]], len: usize) -> Vec<&'a mut [u8]> {
    blocks.iter_mut().flat_map(|block| block.chunks_mut(len)).collect()
}
