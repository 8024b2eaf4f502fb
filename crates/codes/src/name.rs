//! Code names: their grammar and their limits.

use std::fmt;
use std::str::FromStr;

use crate::CodeError;
use crate::family::MAX_CAUCHY_FRAGMENTS;
use crate::{fft, linear};

const EXAMPLES: &str = "mirror:3, rs:10+4, lrc:12+2+2, hlrc:2+1/2+1 or ldpc:40+20";

/// Each parity has a local check as wide as the data, and all are stored.
const MAX_PIGGYBACK_FRAGMENTS: usize = 128;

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
    Xorbas(LrcSplit),
    Piggyback(Split),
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

impl Split {
    pub(crate) fn total(self) -> usize {
        self.data + self.parity
    }
}

impl FromStr for CodeName {
    type Err = CodeError;

    fn from_str(text: &str) -> Result<Self, CodeError> {
        let text = text.trim();
        let lower = text.to_ascii_lowercase();
        let (family, parameters) = lower.split_once(':').unwrap_or((&lower, ""));
        let (parsed, form) = match family.trim() {
            "mirror" => (mirror(parameters), "mirror:COPIES, such as mirror:3"),
            "rs" => (
                split(parameters, fft::MAX_FRAGMENTS).map(Family::Rs),
                "rs:DATA+PARITY, such as rs:10+4",
            ),
            "lrc" => (
                counts(parameters, MAX_CAUCHY_FRAGMENTS)
                    .and_then(|[data, local, global]| lrc(data, local, global))
                    .map(Family::Lrc),
                "lrc:DATA+LOCAL+GLOBAL, such as lrc:12+2+2",
            ),
            "hlrc" => (hlrc(parameters), "DATA+PARITY for each tier, such as hlrc:2+1/2+1"),
            "ldpc" => (ldpc(parameters), "ldpc:DATA+PARITY, such as ldpc:40+20"),
            "xorbas" => (
                counts(parameters, MAX_CAUCHY_FRAGMENTS)
                    .and_then(|[data, global, local]| lrc(data, local, global))
                    .map(Family::Xorbas),
                "xorbas:DATA+GLOBAL+LOCAL, such as xorbas:10+4+2",
            ),
            "piggyback" => (
                two_of_each(parameters, MAX_PIGGYBACK_FRAGMENTS).map(Family::Piggyback),
                "piggyback:DATA+PARITY, such as piggyback:10+4",
            ),
            "ldgm" | "alist" => (
                Err("is of a family that is not supported".into()),
                &*format!("a name like {EXAMPLES}"),
            ),
            _ => (Err("is of no known family".into()), &*format!("a name like {EXAMPLES}")),
        };
        parsed.map(Self).map_err(|cause| CodeError::name(text, &format!("{cause}: write {form}")))
    }
}

/// The error completes a sentence that begins with the name.
type Parsed<T> = Result<T, String>;

fn require(holds: bool, cause: &str) -> Parsed<()> {
    if holds { Ok(()) } else { Err(cause.into()) }
}

fn within(fragments: usize, limit: usize) -> Parsed<()> {
    require(fragments <= limit, &format!("has more than the limit of {limit} fragments"))
}

/// Exactly `N` whole numbers joined by `+`, whose sum is at most `limit`.
fn counts<const N: usize>(text: &str, limit: usize) -> Parsed<[usize; N]> {
    let parts: Vec<&str> = text.splitn(N + 1, '+').map(str::trim).collect();
    require(parts.len() <= N, "has too many numbers")?;
    require(parts.len() == N && !parts.contains(&""), "lacks a number")?;
    let mut counts = [0; N];
    for (count, part) in counts.iter_mut().zip(parts) {
        require(
            part.bytes().all(|byte| byte.is_ascii_digit()),
            "has a count that is not a whole number",
        )?;
        // Digits fail to parse only by overflowing.
        *count = part.parse().unwrap_or(usize::MAX);
        within(*count, limit)?;
    }
    within(counts.iter().sum(), limit)?;
    Ok(counts)
}

fn split(text: &str, limit: usize) -> Parsed<Split> {
    let [data, parity] = counts(text, limit)?;
    require(data > 0, "needs at least one data fragment")?;
    require(parity > 0, "needs at least one parity fragment")?;
    Ok(Split { data, parity })
}

fn mirror(text: &str) -> Parsed<Family> {
    let [copies] = counts(text, MAX_CAUCHY_FRAGMENTS)?;
    require(copies >= 2, "needs at least two copies")?;
    Ok(Family::Mirror { copies })
}

fn two_of_each(text: &str, limit: usize) -> Parsed<Split> {
    let split = split(text, limit)?;
    require(
        split.data >= 2 && split.parity >= 2,
        "needs at least two data and two parity fragments",
    )?;
    Ok(split)
}

fn lrc(data: usize, local: usize, global: usize) -> Parsed<LrcSplit> {
    require(local > 0 && global > 0, "needs at least one local and one global parity")?;
    require(data >= local, "needs at least one data fragment for each local parity")?;
    Ok(LrcSplit { data, local, global })
}

fn hlrc(text: &str) -> Parsed<Family> {
    let mut tiers = Vec::new();
    let mut fragments = 1;
    for tier in text.split('/') {
        let tier = split(tier, linear::MAX_FRAGMENTS)?;
        fragments *= tier.total();
        within(fragments, linear::MAX_FRAGMENTS)?;
        require(
            tier.total() <= MAX_CAUCHY_FRAGMENTS,
            &format!("has a tier of more than {MAX_CAUCHY_FRAGMENTS} fragments"),
        )?;
        tiers.push(tier);
    }
    require(tiers.len() >= 2, "needs at least two tiers")?;
    Ok(Family::Hlrc(tiers))
}

fn ldpc(text: &str) -> Parsed<Family> {
    require(!text.contains("dc"), "sets a check degree, which is not supported")?;
    let split = split(text, linear::MAX_FRAGMENTS)?;
    require(
        split.data >= 2 && split.parity >= 2,
        "needs at least two data and two parity fragments",
    )?;
    // Beyond this, some checks would cover two fragments and so merely copy one.
    require(split.parity <= 2 * split.data, "has more than two parities for each data fragment")?;
    Ok(Family::Ldpc(split))
}

impl fmt::Display for Split {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{}", self.data, self.parity)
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
            Family::Xorbas(LrcSplit { data, local, global }) => {
                format!("xorbas:{data}+{global}+{local}")
            }
            Family::Piggyback(split) => format!("piggyback:{split}"),
            Family::Ldpc(split) => format!("ldpc:{split}"),
        })
    }
}
