//! What an LDPC code's graph is like, computed from the code as it was built.

use std::collections::BTreeMap;

use crate::checks::Checks;
use crate::degrees::Degrees;
use crate::family::graph::{Graph, UNREACHABLE};
use crate::family::{binary, irregular};
use crate::name::Family;
use crate::{Code, CodeError, CodeName, alist};

/// The XOR checks of an `ldpc` or `alist` code.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Design {
    /// The code itself.
    pub code: Code,
    /// For each degree, how many fragments are in that many checks.
    pub variable_degrees: BTreeMap<usize, usize>,
    /// For each degree, how many checks cover that many fragments.
    pub check_degrees: BTreeMap<usize, usize>,
    /// The share of lost fragments that peeling would repair in an endless code with these degrees.
    pub threshold: f64,
    /// For a name with `dc=`, the solution of the linear program, which the degrees round.
    pub optimum: Option<Optimum>,
    /// The length of the shortest cycle of the Tanner graph, if it has one.
    pub girth: Option<usize>,
    /// No stopping set is smaller. It is the stopping number whenever the code states one.
    pub least_stopping_set: usize,
    /// How many stopping sets have that size, unless there is too much to search.
    pub smallest_stopping_sets: Option<u64>,
    /// The code's checks over GF(2^8), which are in none of these figures and not in `alist`.
    pub other_checks: usize,
    /// The parity-check matrix in alist format, with a column for each position.
    pub alist: String,
}

/// The variable degrees with the highest threshold, for a rate and a check degree.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Optimum {
    /// For each degree, the share of the edges that end at fragments of that degree.
    pub edge_shares: BTreeMap<usize, f64>,
    /// The threshold of those degrees.
    pub threshold: f64,
}

impl Design {
    /// Builds the named code and examines it, which can take a few seconds.
    pub fn new(name: &CodeName) -> Result<Self, CodeError> {
        let no_design =
            || CodeError::name(&name.to_string(), "has no LDPC design: name an ldpc or alist code");
        let optimum = match name.0 {
            Family::Irregular { split, check_degree } => {
                irregular::best_degrees(split, check_degree).map(|degrees| Optimum {
                    threshold: degrees.threshold(&Degrees::of_nodes([check_degree])),
                    edge_shares: degrees.0,
                })
            }
            Family::Ldpc(_) | Family::Alist(_) | Family::AlistPath(_) => None,
            _ => return Err(no_design()),
        };
        let code = Code::new(name)?;
        let checks = code.checks().ok_or_else(no_design)?;
        let of_variables = checks.groups_of.iter().map(Vec::len);
        let of_checks = checks.groups.iter().map(|group| group.members.len());
        let stopping =
            checks.smallest(code.stopping_number().unwrap_or(1), binary::STOPPING_STEPS, |_| true);
        Ok(Self {
            variable_degrees: tally(of_variables.clone()),
            check_degrees: tally(of_checks.clone()),
            threshold: Degrees::of_nodes(of_variables).threshold(&Degrees::of_nodes(of_checks)),
            optimum,
            girth: girth(checks),
            least_stopping_set: stopping.size,
            smallest_stopping_sets: stopping.count(),
            other_checks: code.n() - code.k() - binary::rank(checks),
            alist: alist::write(checks),
            code,
        })
    }
}

fn tally(degrees: impl Iterator<Item = usize>) -> BTreeMap<usize, usize> {
    let mut tally = BTreeMap::new();
    degrees.for_each(|degree| *tally.entry(degree).or_default() += 1);
    tally
}

fn girth(checks: &Checks) -> Option<usize> {
    let positions = checks.groups_of.len();
    let mut graph = Graph::new(positions + checks.groups.len());
    for (position, groups) in checks.groups_of.iter().enumerate() {
        groups.iter().for_each(|&group| graph.add(position, positions + group));
    }
    (0..graph.edges().len())
        .map(|edge| graph.girth_at(edge))
        .min()
        .filter(|&girth| girth != UNREACHABLE)
}
