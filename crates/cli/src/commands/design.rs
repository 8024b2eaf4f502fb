//! `stripewise design`: the graph of an LDPC code, and its matrix as a file.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use serde::Serialize;
use stripewise_codes::Design;

use crate::code_name;
use crate::terminal::{Report, print_json};
use crate::units::count;

#[derive(Args)]
pub(crate) struct Arguments {
    /// An ldpc or alist code, such as ldpc:160+80,dc=7
    code: String,
    /// Write the parity-check matrix to this new file, in alist format
    #[arg(long, value_name = "FILE")]
    alist: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// Field names are those of `--json`.
#[derive(Serialize)]
struct Figures<'a> {
    code: &'a str,
    n: usize,
    k: usize,
    variable_degrees: &'a BTreeMap<usize, usize>,
    check_degrees: &'a BTreeMap<usize, usize>,
    threshold: f64,
    best_edge_shares: Option<&'a BTreeMap<usize, f64>>,
    best_threshold: Option<f64>,
    girth: Option<usize>,
    stopping_number: Option<usize>,
    smallest_stopping_sets: Option<u64>,
    other_checks: usize,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let design = Design::new(&code_name::load(&arguments.code, Path::new(""))?)?;
    if let Some(path) = &arguments.alist {
        write_new(path, &design.alist)
            .with_context(|| format!("cannot create {}", path.display()))?;
    }
    if !arguments.json {
        return report(&design).print();
    }
    print_json(&Figures {
        code: design.code.name(),
        n: design.code.n(),
        k: design.code.k(),
        variable_degrees: &design.variable_degrees,
        check_degrees: &design.check_degrees,
        threshold: design.threshold,
        best_edge_shares: design.optimum.as_ref().map(|best| &best.edge_shares),
        best_threshold: design.optimum.as_ref().map(|best| best.threshold),
        girth: design.girth,
        stopping_number: design.code.stopping_number(),
        smallest_stopping_sets: design.smallest_stopping_sets,
        other_checks: design.other_checks,
    })
}

/// An existing file may be the matrix that a class is configured with, so it is never replaced.
fn write_new(path: &Path, text: &str) -> std::io::Result<()> {
    std::fs::File::create_new(path)?.write_all(text.as_bytes())
}

fn report(design: &Design) -> Report {
    let (n, k) = (design.code.n(), design.code.k());
    let tally = |degrees: &BTreeMap<usize, usize>| {
        let parts: Vec<_> =
            degrees.iter().map(|(degree, nodes)| format!("{nodes} of degree {degree}")).collect();
        parts.join(", ")
    };
    let threshold = |share: f64| {
        format!("{share:.4}, or {:.1}% of capacity", 100.0 * share * n as f64 / (n - k) as f64)
    };
    let mut report = Report::default();
    report
        .line(format!("{}: {n} fragments, of which {k} hold data", design.code.name()))
        .line(format!("Fragments:        {}", tally(&design.variable_degrees)))
        .line(format!("XOR checks:       {}", tally(&design.check_degrees)))
        .line(format!("Threshold:        {}", threshold(design.threshold)));
    if let Some(best) = &design.optimum {
        let terms: Vec<_> = best
            .edge_shares
            .iter()
            .map(|(degree, share)| format!("{share:.4} x^{}", degree - 1))
            .collect();
        report
            .line(format!("Best degrees:     lambda(x) = {}", terms.join(" + ")))
            .line(format!("Their threshold:  {}", threshold(best.threshold)));
    }
    let girth = design.girth.map_or("no cycles".into(), |girth| girth.to_string());
    let stopping = match (design.code.stopping_number(), design.smallest_stopping_sets) {
        (Some(size), Some(sets)) => format!("{size}, with {} of that size", count(sets, "set")),
        (Some(size), None) => size.to_string(),
        (None, _) => format!("at least {}", design.least_stopping_set),
    };
    report.line(format!("Girth:            {girth}")).line(format!("Stopping number:  {stopping}"));
    if design.other_checks > 0 {
        report.line(format!(
            "The code also has {} over GF(2^8), which these figures and an alist file leave out.",
            count(design.other_checks as u64, "check")
        ));
    }
    report
}
