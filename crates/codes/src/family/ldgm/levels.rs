//! How an LDGM code's parity is shared among its levels, and the degrees of each.

use crate::degrees::Degrees;
use crate::family::MAX_CAUCHY_FRAGMENTS;
use crate::name::{Ldgm, Split};

/// With fewer parities, many fragments would be in exactly the same checks.
const LEAST_LAYER_PARITY: usize = 8;
/// An augmented level has one truncated parity for this many others, and at least `LEAST_AUGMENT`.
const AUGMENT_RATIO: usize = 8;
const LEAST_AUGMENT: usize = 4;

/// XOR parities over one level's fragments.
pub(super) struct Layer {
    pub(super) parity: usize,
    pub(super) degrees: Degrees,
    pub(super) edges: usize,
}

pub(crate) struct Levels {
    /// The first level covers the data, and each later one the parities of the one before.
    pub(super) sparse: Vec<Vec<Layer>>,
    /// The Reed-Solomon code over the parities of the last sparse level. It may have no parity.
    pub(super) last: Split,
}

impl Levels {
    /// The error completes a sentence that begins with the code's name.
    pub(crate) fn new(code: Ldgm) -> Result<Self, String> {
        let (mut sparse, mut last) = (Vec::new(), code.split);
        while (last.data.pow(2) > code.split.data || last.total() > MAX_CAUCHY_FRAGMENTS)
            && let Some(layers) = level(code, last)
        {
            let parity = layers.iter().map(|layer| layer.parity).sum();
            last = Split { data: parity, parity: last.parity - parity };
            sparse.push(layers);
        }
        if sparse.is_empty() {
            return Err("has too few fragments or parities for one sparse level".into());
        }
        if last.parity > 0 && last.total() > MAX_CAUCHY_FRAGMENTS {
            return Err(format!(
                "ends in a Reed-Solomon level of {last}, over the limit of {MAX_CAUCHY_FRAGMENTS} fragments"
            ));
        }
        Ok(Self { sparse, last })
    }
}

/// The level over `left.data` fragments, if `left.parity` pays for one.
fn level(code: Ldgm, left: Split) -> Option<Vec<Layer>> {
    let lowest = if code.augmented { 2 } else { 3 };
    let augment = |parity: usize| {
        if code.augmented { (parity / AUGMENT_RATIO).max(LEAST_AUGMENT) } else { 0 }
    };
    let parity = match code.right_degree {
        Some(degree) => {
            let mean = right_regular(lowest, code.left_degree, degree as f64).mean();
            (mean * left.data as f64 / degree as f64).ceil() as usize
        }
        // Levels that each shrink by this ratio use up the parity.
        None => {
            let whole = left.data * left.parity / left.total();
            whole.checked_sub(augment(whole - whole / (AUGMENT_RATIO + 1)))?
        }
    };
    if parity < LEAST_LAYER_PARITY || parity + augment(parity) > left.parity {
        return None;
    }
    let mut layers = vec![layer(lowest, code.left_degree, Split { parity, ..left })];
    if let Some(degree) = code.right_degree {
        layers[0].edges = parity * degree.min(left.data);
    }
    if code.augmented {
        layers.push(layer(3, code.left_degree, Split { parity: augment(parity), ..left }));
    }
    Some(layers)
}

fn layer(lowest: usize, highest: usize, split: Split) -> Layer {
    // The degrees on each side depend on those on the other, so weakly that a few rounds settle them.
    let mut degrees = Degrees::new([(lowest, 1.0)]);
    for _ in 0..8 {
        let right = degrees.mean() * split.data as f64 / split.parity as f64;
        degrees = right_regular(lowest, highest.min(split.parity), right.max(3.0));
    }
    let edges = (degrees.mean() * split.data as f64).round() as usize;
    Layer { parity: split.parity, degrees, edges }
}

/// The terms of the series of `1 - (1 - x)^(1 / (right - 1))` for the given left degrees: Tavory's
/// formula (81) from degree 3, and (113) from degree 2.
fn right_regular(lowest: usize, highest: usize, right: f64) -> Degrees {
    let alpha = (right - 1.0).recip();
    let terms = (2..=highest).scan(alpha, |term, degree| {
        let this = *term;
        *term *= (degree as f64 - 1.0 - alpha) / degree as f64;
        Some((degree, this))
    });
    Degrees::new(terms.filter(|&(degree, _)| degree >= lowest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tavorys_truncated_level_has_the_recomputed_threshold() {
        let degrees = right_regular(3, 4, 4.0);
        assert!((degrees.0[&3] - 9.0 / 14.0).abs() < 1e-12);
        assert!((degrees.threshold(&Degrees::new([(4, 1.0)])) - 0.684).abs() < 5e-4);
    }

    #[test]
    fn an_untruncated_level_meets_formula_115() {
        // 1 - 4 * (10 / 243) * 3, for q = 4 and a = 4.
        let threshold = right_regular(2, 4, 4.0).threshold(&Degrees::new([(4, 1.0)]));
        assert!((threshold - 41.0 / 81.0).abs() < 1e-4, "{threshold}");
    }
}
