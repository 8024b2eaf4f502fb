//! The two ways in which this crate says no.

use std::path::Path;

/// A code name, an alist file or a stored definition that cannot be used. Displays as one sentence.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CodeError(String);

impl CodeError {
    /// Refuses `name`, which is quoted and shortened because it may be any text at all.
    pub(crate) fn name(name: &str, cause: &str) -> Self {
        const SHOWN_CHARS: usize = 48;
        let mut shown: String = name.chars().take(SHOWN_CHARS).collect();
        if shown.len() < name.len() {
            shown.push_str("...");
        }
        Self(format!("code {shown:?} {cause}"))
    }

    pub(crate) fn alist(path: &Path, cause: &str) -> Self {
        Self(format!("alist file {path:?} {cause}"))
    }

    pub(crate) fn definition(cause: &str) -> Self {
        Self(format!("the stored code definition {cause}"))
    }
}

/// The fragments that remain do not determine all of the wanted ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("too many fragments are lost to decode the wanted ones")]
#[non_exhaustive]
pub struct Unrecoverable;
