//! The grammar of code names, and their limits.

use std::ops::RangeInclusive;
use std::str::FromStr;

use super::{CodeName, Family, Ldgm, LrcSplit, Split};
use crate::degrees::MAX_VARIABLE_DEGREE;
use crate::family::MAX_CAUCHY_FRAGMENTS;
use crate::family::ldgm::Levels;
use crate::{CodeError, fft, linear, sparse};

const ANY_NAME: &str =
    "mirror:3, rs:10+4, or an lrc, hlrc, xorbas, piggyback, ldpc, ldgm or alist name";

/// Each parity has a local check as wide as the data, and all are stored.
const MAX_PIGGYBACK_FRAGMENTS: usize = 128;
/// Past this a repair reads as much as a Reed-Solomon code's would.
const MAX_RIGHT_DEGREE: usize = 255;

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
            "ldpc" => (ldpc(parameters), "ldpc:DATA+PARITY[,dc=CHECK_DEGREE], such as ldpc:40+20"),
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
            "ldgm" => {
                (ldgm(parameters), "ldgm:DATA+PARITY[,augmented][,a=A][,q=Q], such as ldgm:100+50")
            }
            // The path keeps its letter case, and lowering ASCII moves no byte.
            "alist" => (alist(&text[text.len() - parameters.len()..]), "alist:PATH"),
            _ => (Err("is of no known family".into()), ANY_NAME),
        };
        parsed.map(Self).map_err(|cause| CodeError::name(text, &format!("{cause}: write {form}")))
    }
}

/// The error completes a sentence that begins with what was parsed.
pub(crate) type Parsed<T> = Result<T, String>;

pub(crate) fn require(holds: bool, cause: &str) -> Parsed<()> {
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

/// The data and parity of a code whose checks are short sums.
fn sparse_split(text: &str, limit: usize) -> Parsed<Split> {
    let split = two_of_each(text, limit)?;
    // Beyond this, some checks would cover two fragments and so merely copy one.
    require(split.parity <= 2 * split.data, "has more than two parities for each data fragment")?;
    Ok(split)
}

/// The value of each of the `known` options among those given. One without `=` has an empty value.
fn options<'a, const N: usize>(
    given: impl Iterator<Item = &'a str>,
    known: [&str; N],
) -> Parsed<[Option<&'a str>; N]> {
    let mut values = [None; N];
    for option in given {
        let (key, value) = option.split_once('=').unwrap_or((option, ""));
        let index =
            known.iter().position(|&known| known == key.trim()).ok_or("has an unknown option")?;
        require(values[index].replace(value.trim()).is_none(), "gives an option twice")?;
    }
    Ok(values)
}

fn degree(key: &str, value: &str, range: RangeInclusive<usize>) -> Parsed<usize> {
    let number = value.parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("needs {key} from {} to {}", range.start(), range.end()))
}

fn ldpc(text: &str) -> Parsed<Family> {
    let mut parts = text.split(',');
    let split = sparse_split(parts.next().unwrap_or(""), linear::MAX_FRAGMENTS)?;
    let [Some(value)] = options(parts, ["dc"])? else {
        return Ok(Family::Ldpc(split));
    };
    // Every fragment is in two checks or more. The best degrees are spread around their mean, which
    // therefore stays at half of the highest that they can be.
    let for_mean = |mean: usize| mean * split.total();
    let least = for_mean(2).div_ceil(split.parity);
    let most = for_mean(MAX_VARIABLE_DEGREE.min(split.parity)) / (2 * split.parity);
    require(least <= most, "has too few parities for a choice of check degree")?;
    Ok(Family::Irregular { split, check_degree: degree("dc", value, least..=most)? })
}

fn ldgm(text: &str) -> Parsed<Family> {
    let mut parts = text.split(',');
    let split = sparse_split(parts.next().unwrap_or(""), sparse::MAX_FRAGMENTS)?;
    let [augmented, a, q] = options(parts, ["augmented", "a", "q"])?;
    require(augmented.is_none_or(str::is_empty), "gives a value to augmented")?;
    let code = Ldgm {
        split,
        augmented: augmented.is_some(),
        right_degree: a.map(|a| degree("a", a, 3..=MAX_RIGHT_DEGREE)).transpose()?,
        left_degree: q
            .map_or(Ok(Ldgm::USUAL_LEFT_DEGREE), |q| degree("q", q, 3..=MAX_VARIABLE_DEGREE))?,
    };
    Levels::new(code)?;
    Ok(Family::Ldgm(code))
}

fn alist(path: &str) -> Parsed<Family> {
    require(!path.is_empty(), "lacks a path")?;
    Ok(Family::AlistPath(path.trim().into()))
}
