//! The stored form of a code. Integers are little-endian.
//!
//! ```text
//! "SWCD" | version u8 = 1 | engine u8 | k u16 | m u16 | tolerance u16
//! stopping number u16 (0: none) | name length u16 | name, UTF-8
//! engine 3 (pieces) only: pieces u16, by which k and m are multiplied for what follows
//! engines 1 (matrix) and 3:
//!     m rows of k coefficients
//!     group count u16, then for each: redundancy u16 | size u16 | positions, u16 each
//! engine 4 (sparse) only, for each parity: term count u16, then for each: position u16 | factor u8
//! CRC-32 of everything before it, u32
//! ```
//!
//! Engine 2 is reed-solomon-simd. Parsing accepts only what writing produces, and takes the name as
//! a label: nothing is ever constructed from it.

use std::sync::Arc;

use crate::CodeError;
use crate::checks::Group;
use crate::code::{Construction, Engine};
use crate::fft::{self, Fft};
use crate::linear::{self, Linear};
use crate::name::Split;
use crate::pieced::Pieced;
use crate::sparse::{self, Sparse, Term};

const MAGIC: &[u8] = b"SWCD";
const VERSION: u8 = 1;
const ENGINE_MATRIX: u8 = 1;
const ENGINE_FFT: u8 = 2;
const ENGINE_PIECES: u8 = 3;
const ENGINE_SPARSE: u8 = 4;

/// Bounds the work of checking the groups.
pub(crate) const MAX_GROUP_MEMBERS: usize = 16 * linear::MAX_FRAGMENTS;

pub(crate) fn write(name: &str, construction: &Construction) -> Vec<u8> {
    let Construction { engine, tolerance, stopping_number } = construction;
    let split = engine.split();
    let tag = match engine {
        Engine::Linear(_) => ENGINE_MATRIX,
        Engine::Fft(_) => ENGINE_FFT,
        Engine::Pieced(_) => ENGINE_PIECES,
        Engine::Sparse(_) => ENGINE_SPARSE,
    };
    let mut bytes = [MAGIC, &[VERSION, tag]].concat();
    put(
        &mut bytes,
        &[split.data, split.parity, *tolerance, stopping_number.unwrap_or(0), name.len()],
    );
    bytes.extend(name.as_bytes());
    match engine {
        Engine::Linear(linear) => put_linear(&mut bytes, linear),
        Engine::Pieced(pieced) => {
            put(&mut bytes, &[pieced.pieces]);
            put_linear(&mut bytes, &pieced.linear);
        }
        Engine::Sparse(sparse) => {
            for terms in sparse.sums() {
                put(&mut bytes, &[terms.len()]);
                for term in terms {
                    put(&mut bytes, &[term.position]);
                    bytes.push(term.factor);
                }
            }
        }
        Engine::Fft(_) => {}
    }
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

fn put_linear(bytes: &mut Vec<u8>, linear: &Linear) {
    bytes.extend(linear.parity_rows().concat());
    put(bytes, &[linear.checks().groups.len()]);
    for group in &linear.checks().groups {
        put(bytes, &[group.redundancy, group.members.len()]);
        put(bytes, &group.members);
    }
}

fn put(bytes: &mut Vec<u8>, numbers: &[usize]) {
    for &number in numbers {
        bytes.extend(u16::try_from(number).expect("the limits on codes fit 16 bits").to_le_bytes());
    }
}

pub(crate) fn parse(bytes: &[u8]) -> Result<(String, Construction), CodeError> {
    let (body, checksum) = bytes.split_last_chunk().ok_or_else(cut_short)?;
    let mut reader = Reader(body);
    require(reader.take(MAGIC.len())? == MAGIC, "is not a code definition")?;
    require(crc32fast::hash(body) == u32::from_le_bytes(*checksum), "fails its checksum")?;
    require(reader.take(1)? == [VERSION], "has an unknown version: use a newer release")?;
    let tag = reader.take(1)?[0];
    let split = Split { data: reader.number()?, parity: reader.number()? };
    let tolerance = reader.number()?;
    let stopping_number = Some(reader.number()?).filter(|&number| number > 0);
    let name_len = reader.number()?;
    let name = str::from_utf8(reader.take(name_len)?)
        .map_err(|_| CodeError::definition("has a name that is not UTF-8"))?;
    require(split.data > 0 && split.parity > 0, "has no data or no parity")?;
    require(tolerance <= split.parity, "claims an impossible tolerance")?;

    let engine = match tag {
        ENGINE_MATRIX => Engine::Linear(parse_linear(&mut reader, split)?),
        ENGINE_SPARSE => Engine::Sparse(parse_sparse(&mut reader, split)?),
        ENGINE_PIECES => {
            let pieces = reader.number()?;
            require(pieces > 1, "has too few pieces")?;
            require(tolerance == split.parity, "claims an impossible tolerance")?;
            let by_piece = Split { data: split.data * pieces, parity: split.parity * pieces };
            Engine::Pieced(Pieced { pieces, linear: parse_linear(&mut reader, by_piece)? })
        }
        ENGINE_FFT => {
            require(split.total() <= fft::MAX_FRAGMENTS, "has too many fragments")?;
            require(tolerance == split.parity, "claims an impossible tolerance")?;
            Engine::Fft(Fft::new(split))
        }
        _ => {
            return Err(CodeError::definition("has an unknown engine: use a newer release"));
        }
    };
    require(reader.0.is_empty(), "has bytes left over")?;
    Ok((name.to_owned(), Construction { engine, tolerance, stopping_number }))
}

fn parse_linear(reader: &mut Reader<'_>, split: Split) -> Result<Arc<Linear>, CodeError> {
    require(split.total() <= linear::MAX_FRAGMENTS, "has too many fragments")?;
    let matrix = reader.take(split.data * split.parity)?;
    let mut groups = Vec::new();
    let mut all_members = 0;
    for _ in 0..reader.number()? {
        let (redundancy, size) = (reader.number()?, reader.number()?);
        all_members += size;
        require(all_members <= MAX_GROUP_MEMBERS, "has too many local checks")?;
        let members = (0..size).map(|_| reader.number()).collect::<Result<Vec<_>, _>>()?;
        require(
            (1..size).contains(&redundancy)
                && members.is_sorted_by(|a, b| a < b)
                && members[size - 1] < split.total(),
            "has a malformed local check",
        )?;
        groups.push(Group { members, redundancy });
    }
    let linear = Linear::new(matrix.chunks(split.data).map(<[u8]>::to_vec).collect(), groups);
    require(linear.groups_hold(), "has a local check that its matrix does not satisfy")?;
    Ok(Arc::new(linear))
}

fn parse_sparse(reader: &mut Reader<'_>, split: Split) -> Result<Sparse, CodeError> {
    require(split.total() <= sparse::MAX_FRAGMENTS, "has too many fragments")?;
    let mut sums = Vec::new();
    for parity in split.data..split.total() {
        let terms = (0..reader.number()?)
            .map(|_| Ok(Term { position: reader.number()?, factor: reader.take(1)?[0] }))
            .collect::<Result<Vec<_>, _>>()?;
        require(
            !terms.is_empty()
                && terms.is_sorted_by(|a, b| a.position < b.position)
                && terms.iter().all(|term| term.position < parity && term.factor != 0),
            "has a malformed sum",
        )?;
        sums.push(terms);
    }
    Ok(Sparse::new(split.data, sums))
}

fn require(holds: bool, cause: &str) -> Result<(), CodeError> {
    holds.then_some(()).ok_or_else(|| CodeError::definition(cause))
}

fn cut_short() -> CodeError {
    CodeError::definition("is cut short")
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8], CodeError> {
        self.0.split_off(..len).ok_or_else(cut_short)
    }

    fn number(&mut self) -> Result<usize, CodeError> {
        self.take(2).map(|bytes| u16::from_le_bytes([bytes[0], bytes[1]]).into())
    }
}
