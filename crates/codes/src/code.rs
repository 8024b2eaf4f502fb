//! The one type through which every family is used.

use std::fmt;
use std::sync::Arc;

use crate::checks::{Census, Checks};
use crate::fft::Fft;
use crate::linear::Linear;
use crate::name::Split;
use crate::pieced::Pieced;
use crate::sparse::Sparse;
use crate::{CodeError, CodeName, Plan, Unrecoverable, definition, family};

/// A systematic erasure code: positions `0..k` hold the data and `k..n` the parity.
///
/// Clones share one allocation. Two codes are equal when their definitions are.
#[derive(Clone)]
pub struct Code(Arc<Inner>);

struct Inner {
    name: String,
    construction: Construction,
    definition: Vec<u8>,
    /// `None` if fragments are in one piece.
    piecewise: Option<Code>,
}

/// What a family's constructor yields, and what a definition records beside the name.
pub(crate) struct Construction {
    pub(crate) engine: Engine,
    /// Proven by the constructor: every loss of this many fragments is survived.
    pub(crate) tolerance: usize,
    pub(crate) stopping_number: Option<usize>,
}

pub(crate) enum Engine {
    Linear(Arc<Linear>),
    Sparse(Sparse),
    Pieced(Pieced),
    Fft(Fft),
}

impl Engine {
    pub(crate) fn split(&self) -> Split {
        match self {
            Self::Linear(linear) => linear.split(),
            Self::Sparse(sparse) => sparse.split(),
            Self::Pieced(pieced) => pieced.split(),
            Self::Fft(fft) => fft.split(),
        }
    }
}

impl Code {
    /// Builds the named code. One release always builds the same code from the same name, but a
    /// later one may build a better one: store the [`definition`](Self::definition), not the name.
    pub fn new(name: &CodeName) -> Result<Self, CodeError> {
        if let Some(path) = name.alist_path() {
            return Err(CodeError::alist(
                path,
                "has not been read: pass it to CodeName::with_alist",
            ));
        }
        let text = name.to_string();
        let construction = family::construct(&name.0)
            .ok_or_else(|| CodeError::name(&text, "has no construction: try nearby numbers"))?;
        Ok(Self::assemble(text, construction))
    }

    /// Restores exactly the code whose [`definition`](Self::definition) is `bytes`.
    pub fn from_definition(bytes: &[u8]) -> Result<Self, CodeError> {
        definition::parse(bytes).map(|(name, construction)| Self::assemble(name, construction))
    }

    fn assemble(name: String, construction: Construction) -> Self {
        let definition = definition::write(&name, &construction);
        let piecewise = match &construction.engine {
            Engine::Pieced(pieced) => {
                let engine = Engine::Linear(Arc::clone(&pieced.linear));
                Some(Self::assemble(name.clone(), Construction { engine, ..construction }))
            }
            _ => None,
        };
        Self(Arc::new(Inner { name, construction, definition, piecewise }))
    }

    /// The exact, versioned form of this code, which every later release reads.
    pub fn definition(&self) -> Vec<u8> {
        self.0.definition.clone()
    }

    /// The canonical name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Fragments in a stripe.
    pub fn n(&self) -> usize {
        self.engine().split().total()
    }

    /// Data fragments in a stripe.
    pub fn k(&self) -> usize {
        self.engine().split().data
    }

    /// The equal parts of a fragment that a repair can read apart: 2 for `piggyback`, otherwise 1.
    pub fn pieces(&self) -> usize {
        match self.engine() {
            Engine::Pieced(pieced) => pieced.pieces,
            _ => 1,
        }
    }

    /// This code with a position for every piece: position `p` is piece `p % pieces` of fragment
    /// `p / pieces`. Its plans are the ones that read parts of fragments. It has the same name, and is
    /// the code itself if fragments are in one piece.
    pub fn piecewise(&self) -> Code {
        self.0.piecewise.as_ref().unwrap_or(self).clone()
    }

    /// Whether any `k` fragments determine the rest.
    pub fn is_mds(&self) -> bool {
        self.guaranteed_tolerance() == self.engine().split().parity
    }

    /// A number of lost fragments that is always survived. It is the largest such number for `mirror`,
    /// `rs`, `lrc`, `hlrc` and `piggyback`, and a proven lower bound for the others.
    pub fn guaranteed_tolerance(&self) -> usize {
        self.0.construction.tolerance
    }

    /// For an `ldpc` or `alist` code, the size of the smallest loss that peeling alone cannot repair.
    /// It is `None` too where a bounded search did not reach that size.
    pub fn stopping_number(&self) -> Option<usize> {
        self.0.construction.stopping_number
    }

    /// Block lengths must be multiples of this, and so must offsets at which blocks are cut. A block
    /// of several [`pieces`](Self::pieces) holds them end to end, and only those can be cut.
    pub fn block_multiple(&self) -> usize {
        match self.engine() {
            Engine::Linear(_) | Engine::Sparse(_) => 1,
            Engine::Pieced(pieced) => pieced.pieces,
            Engine::Fft(_) => Fft::BLOCK_MULTIPLE,
        }
    }

    /// Overwrites `parity` with the parity of `data`.
    ///
    /// # Panics
    ///
    /// Unless there are `k` data and `n - k` parity blocks, all of one length that is a multiple of
    /// [`block_multiple`](Self::block_multiple).
    pub fn encode(&self, data: &[&[u8]], parity: &mut [&mut [u8]]) {
        match self.engine() {
            Engine::Linear(linear) => linear.encode(data, parity),
            Engine::Sparse(sparse) => sparse.encode(data, parity),
            Engine::Pieced(pieced) => pieced.encode(data, parity),
            Engine::Fft(fft) => fft.encode(data, parity),
        }
    }

    /// Whether the data can be decoded without the `lost` positions, which must be distinct and
    /// below `n`. It is true exactly when `plan(lost, lost)` succeeds, and much faster to ask.
    pub fn survives(&self, lost: &[usize]) -> bool {
        debug_assert!(lost.iter().all(|&position| position < self.n()));
        lost.len() <= self.guaranteed_tolerance()
            || match self.engine() {
                Engine::Linear(linear) => linear.survives(lost),
                Engine::Sparse(sparse) => sparse.survives(lost),
                Engine::Pieced(_) | Engine::Fft(_) => false,
            }
    }

    /// Counts the fatal losses of `size` fragments that smaller ones do not explain.
    ///
    /// The search draws on `steps`, of some ten nanoseconds each, and gives `None` if they do not
    /// suffice. It follows local checks, so it reaches far beyond plain enumeration on sparse codes.
    pub fn census(&self, size: usize, steps: &mut u64) -> Option<Census> {
        if size <= self.guaranteed_tolerance() {
            return Some(Census::default());
        }
        self.checks()?.census(size, steps, |lost| self.survives(lost))
    }

    /// Finds a way to produce the `wanted` fragments from few reads, none of them `lost`.
    ///
    /// Wanted positions may be data or parity; those that are present are read and copied. It
    /// succeeds whenever the wanted fragments are determined, even if others are gone for good. The
    /// exception is an `ldgm` loss of which local checks leave more than 1,024 fragments to solve for.
    ///
    /// # Panics
    ///
    /// If a position is not below `n`.
    pub fn plan(&self, lost: &[usize], wanted: &[usize]) -> Result<Plan, Unrecoverable> {
        let mut present = vec![true; self.n()];
        for &position in lost {
            present[position] = false;
        }
        if wanted.iter().all(|&position| present[position]) {
            return Ok(Plan::copying(wanted));
        }
        match self.engine() {
            Engine::Linear(linear) => linear.plan(&present, wanted),
            Engine::Sparse(sparse) => sparse.plan(&present, wanted),
            Engine::Pieced(pieced) => pieced.plan(&present, wanted),
            Engine::Fft(fft) => fft.plan(&present, wanted),
        }
    }

    pub(crate) fn checks(&self) -> Option<&Checks> {
        match self.engine() {
            Engine::Linear(linear) => Some(linear.checks()),
            Engine::Sparse(sparse) => Some(sparse.checks()),
            Engine::Pieced(_) | Engine::Fft(_) => None,
        }
    }

    fn engine(&self) -> &Engine {
        &self.0.construction.engine
    }
}

impl PartialEq for Code {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0.definition == other.0.definition
    }
}

impl Eq for Code {}

impl fmt::Debug for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Code").field(&self.name()).finish()
    }
}
