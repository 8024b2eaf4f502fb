//! Code names, and the parameters that they stand for.

mod parse;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use parse::{Parsed, require};

use crate::CodeError;
use crate::alist::Matrix;

/// A valid code name, such as `rs:10+4`.
///
/// Parsing ignores letter case and spaces around the parts; displaying gives the canonical form.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CodeName(pub(crate) Family);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Family {
    Mirror { copies: usize },
    Rs(Split),
    Lrc(LrcSplit),
    Hlrc(Vec<Split>),
    Ldpc(Split),
    Irregular { split: Split, check_degree: usize },
    Xorbas(LrcSplit),
    Piggyback(Split),
    Ldgm(Ldgm),
    AlistPath(PathBuf),
    Alist(Arc<Matrix>),
}

/// How many fragments hold data, and how many parity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Split {
    pub(crate) data: usize,
    pub(crate) parity: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LrcSplit {
    pub(crate) data: usize,
    pub(crate) local: usize,
    pub(crate) global: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Ldgm {
    pub(crate) split: Split,
    pub(crate) augmented: bool,
    /// Tavory's `a`: the fragments under one parity. By default it follows from the rate.
    pub(crate) right_degree: Option<usize>,
    /// Tavory's `q`: the most parities of a layer over one fragment.
    pub(crate) left_degree: usize,
}

impl Split {
    pub(crate) fn total(self) -> usize {
        self.data + self.parity
    }
}

impl Ldgm {
    const USUAL_LEFT_DEGREE: usize = 4;
}

impl CodeName {
    /// The longest alist file that is accepted. A caller need read only one byte more.
    pub const MAX_ALIST_BYTES: usize = 1 << 20;

    /// The file that an `alist:PATH` name still needs. This crate reads no files: pass its content to
    /// [`with_alist`](Self::with_alist).
    pub fn alist_path(&self) -> Option<&Path> {
        match &self.0 {
            Family::AlistPath(path) => Some(path),
            _ => None,
        }
    }

    /// Gives an `alist:PATH` name its matrix, from the content of the file.
    ///
    /// The result displays as `alist:DATA+PARITY,DIGEST`, so an edited matrix is another code and a
    /// moved file is not. Any other name is an error.
    pub fn with_alist(self, bytes: &[u8]) -> Result<Self, CodeError> {
        let path = self
            .alist_path()
            .ok_or_else(|| CodeError::name(&self.to_string(), "takes no alist file"))?;
        let matrix = Matrix::parse(bytes).map_err(|cause| CodeError::alist(path, &cause))?;
        Ok(Self(Family::Alist(Arc::new(matrix))))
    }
}

impl fmt::Display for Split {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{}", self.data, self.parity)
    }
}

impl fmt::Display for Ldgm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.split)?;
        if self.augmented {
            write!(f, ",augmented")?;
        }
        if let Some(degree) = self.right_degree {
            write!(f, ",a={degree}")?;
        }
        if self.left_degree != Self::USUAL_LEFT_DEGREE {
            write!(f, ",q={}", self.left_degree)?;
        }
        Ok(())
    }
}

impl fmt::Display for CodeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match &self.0 {
            Family::Mirror { copies } => format!("mirror:{copies}"),
            Family::Rs(split) => format!("rs:{split}"),
            Family::Lrc(LrcSplit { data, local, global }) => format!("lrc:{data}+{local}+{global}"),
            Family::Hlrc(tiers) => {
                let tiers: Vec<String> = tiers.iter().map(Split::to_string).collect();
                format!("hlrc:{}", tiers.join("/"))
            }
            Family::Ldpc(split) => format!("ldpc:{split}"),
            Family::Irregular { split, check_degree } => format!("ldpc:{split},dc={check_degree}"),
            Family::Xorbas(LrcSplit { data, local, global }) => {
                format!("xorbas:{data}+{global}+{local}")
            }
            Family::Piggyback(split) => format!("piggyback:{split}"),
            Family::Ldgm(code) => format!("ldgm:{code}"),
            Family::AlistPath(path) => format!("alist:{}", path.display()),
            Family::Alist(matrix) => format!("alist:{},{}", matrix.split, matrix.digest()),
        })
    }
}
