//! A stripe of random data, and an independent judge of what can be decoded.

use fastrand::Rng;
use stripewise_codes::Code;

pub(crate) fn code(name: &str) -> Code {
    Code::new(&name.parse().unwrap()).unwrap()
}

/// All `n` fragments for the given data blocks. Parity starts dirty, to show that it is overwritten.
pub(crate) fn encode(code: &Code, mut blocks: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    let mut parity = vec![vec![0xee; blocks[0].len()]; code.n() - code.k()];
    code.encode(&blocks.iter().map(Vec::as_slice).collect::<Vec<_>>(), &mut slices(&mut parity));
    blocks.append(&mut parity);
    blocks
}

fn slices(blocks: &mut [Vec<u8>]) -> Vec<&mut [u8]> {
    blocks.iter_mut().map(Vec::as_mut_slice).collect()
}

pub(crate) struct Stripe {
    pub(crate) code: Code,
    fragments: Vec<Vec<u8>>,
}

impl Stripe {
    pub(crate) fn new(code: Code, len: usize) -> Self {
        let mut rng = Rng::with_seed(len as u64);
        let data = (0..code.k()).map(|_| (0..len).map(|_| rng.u8(..)).collect()).collect();
        Self { fragments: encode(&code, data), code }
    }

    /// Really decodes `wanted`, checks every byte, and returns the number of reads.
    pub(crate) fn rebuild(&self, lost: &[usize], wanted: &[usize]) -> Option<usize> {
        let plan = self.code.plan(lost, wanted).ok()?;
        let reads = plan.reads();
        assert!(reads.is_sorted_by(|a, b| a < b) && reads.iter().all(|read| !lost.contains(read)));
        let inputs: Vec<&[u8]> = reads.iter().map(|&read| &self.fragments[read][..]).collect();
        let mut outputs = vec![vec![0xee; self.fragments[0].len()]; wanted.len()];
        plan.run(&inputs, &mut slices(&mut outputs));
        for (output, &position) in outputs.iter().zip(wanted) {
            assert!(
                *output == self.fragments[position],
                "{:?}: {position} without {lost:?}",
                self.code
            );
        }
        Some(reads.len())
    }

    /// Whether the lost fragments really decode, which `survives` must foretell.
    pub(crate) fn decodes(&self, lost: &[usize]) -> bool {
        let decodes = self.rebuild(lost, lost).is_some();
        assert_eq!(self.code.survives(lost), decodes, "{:?} without {lost:?}", self.code);
        decodes
    }
}

pub(crate) fn each_subset(n: usize, size: usize, visit: &mut impl FnMut(&[usize])) {
    fn grow(below: usize, size: usize, set: &mut Vec<usize>, visit: &mut impl FnMut(&[usize])) {
        if set.len() == size {
            return visit(set);
        }
        for next in 0..below {
            set.push(next);
            grow(next, size, set, visit);
            set.pop();
        }
    }
    grow(n, size, &mut Vec::new(), visit);
}

pub(crate) fn random_subset(n: usize, size: usize, rng: &mut Rng) -> Vec<usize> {
    let mut all: Vec<usize> = (0..n).collect();
    rng.shuffle(&mut all);
    all.truncate(size);
    all
}

/// A carry-less product, reduced modulo x^8 + x^4 + x^3 + x^2 + 1.
pub(crate) fn multiply(a: u8, b: u8) -> u8 {
    let wide = (0..8).fold(0, |sum, bit| sum ^ ((u16::from(a) << bit) * u16::from(b >> bit & 1)));
    (8..15).rev().fold(wide, |rest, bit| rest ^ ((0x11d << (bit - 8)) * (rest >> bit & 1))) as u8
}

/// The generator matrix of a code over GF(2^8), found by encoding the identity.
pub(crate) fn generator(code: &Code) -> Vec<Vec<u8>> {
    let k = code.k();
    encode(code, (0..k).map(|row| (0..k).map(|column| u8::from(row == column)).collect()).collect())
}

/// The rank of the rows at `positions`, by elimination without division.
pub(crate) fn rank(generator: &[Vec<u8>], positions: &[usize]) -> usize {
    let mut rows: Vec<Vec<u8>> =
        positions.iter().map(|&position| generator[position].clone()).collect();
    for column in 0..generator[0].len() {
        let Some(found) = rows.iter().position(|row| row[column] != 0) else {
            continue;
        };
        let pivot = rows.remove(found);
        for row in rows.iter_mut().filter(|row| row[column] != 0) {
            let factor = row[column];
            for (entry, &above) in row.iter_mut().zip(&pivot) {
                *entry = multiply(*entry, pivot[column]) ^ multiply(above, factor);
            }
        }
    }
    positions.len() - rows.len()
}
