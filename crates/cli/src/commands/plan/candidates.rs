//! How each code would do on a number of disks.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use anyhow::Result;
use serde::Serialize;
use stripewise_codes::Code;
use stripewise_store::{Choice, Chooser, Forecast, candidate_codes};

use super::Arguments;
use crate::code_name;
use crate::units::YEAR_SECONDS;

/// Field names are those of `--json`.
#[derive(Serialize)]
pub(super) struct Candidate {
    pub(super) code: String,
    /// Room taken up for each byte of data.
    pub(super) overhead: f64,
    pub(super) repair_read_bytes_1y: f64,
    pub(super) meets_target: bool,
    /// The rate that scrubs need for these figures, if that is more than the default.
    pub(super) scrub_bytes_per_second: Option<u64>,
    /// Whether one domain is fatal, and the figures leave that out.
    #[serde(skip)]
    pub(super) dies_with_a_domain: bool,
    #[serde(flatten)]
    pub(super) forecast: Forecast,
}

impl Candidate {
    pub(super) fn family(&self) -> &str {
        self.code.split(':').next().unwrap_or_default()
    }
}

/// The codes that fit, and the names of those that don't.
pub(super) fn assess(
    arguments: &Arguments,
    chooser: &Chooser,
) -> Result<(Vec<Candidate>, Vec<String>)> {
    let is_given = !arguments.code.is_empty();
    let names = Vec::from_iter(match is_given {
        true => arguments.code.iter().cloned().collect(),
        false => candidate_codes(arguments.disks.into(), arguments.domains.map(Into::into)),
    });
    let assess = |name: &String| -> Result<Option<Candidate>> {
        let parsed = code_name::load(name, Path::new(""));
        let code = match parsed.and_then(|name| Ok(Code::new(&name)?)) {
            // Not every family has a code of every size.
            Err(_) if !is_given => return Ok(None),
            code => code?,
        };
        let choice = chooser.assess(&code)?;
        // A matrix is configured by its path, and not by the digest in its name.
        let name = if code.name().starts_with("alist") { name.trim() } else { code.name() };
        Ok(choice.map(|choice| candidate(name, choice, arguments)))
    };
    let next = AtomicUsize::new(0);
    let work = || {
        Vec::from_iter(
            std::iter::from_fn(|| names.get(next.fetch_add(1, Relaxed)))
                .map(|name| (name, assess(name))),
        )
    };
    let mut outcomes: Vec<_> = std::thread::scope(|scope| {
        let cores = std::thread::available_parallelism().map_or(1, Into::into);
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        workers
            .into_iter()
            .flat_map(|worker| worker.join().expect("a forecast does not panic"))
            .collect()
    });
    outcomes.sort_by_key(|&(name, _)| name);
    let (mut fit, mut unfit) = (Vec::new(), Vec::new());
    for (name, outcome) in outcomes {
        match outcome? {
            Some(candidate) => fit.push(candidate),
            None => unfit.push(name.clone()),
        }
    }
    Ok((fit, unfit))
}

pub(super) fn candidate(name: &str, choice: Choice, arguments: &Arguments) -> Candidate {
    let Choice { code, forecast, scrub_rate, dies_with_a_domain, meets_target, .. } = choice;
    let stored = code.n() as f64 / code.k() as f64;
    // A code that is wider than the pool may load it unevenly, which strands room.
    let room = f64::from(arguments.disks) * arguments.disk_size.as_u64() as f64 * arguments.fill;
    let is_wide = code.n() > arguments.disks.into();
    let overhead = if is_wide {
        (1e6 * room / forecast.live_bytes.max(1) as f64).round() / 1e6
    } else {
        stored
    };
    let lost_bytes = forecast.live_bytes as f64 * stored * YEAR_SECONDS
        / forecast.inputs.disk_mttf_seconds.value;
    Candidate {
        code: name.into(),
        overhead,
        repair_read_bytes_1y: lost_bytes * forecast.repair_reads,
        meets_target,
        scrub_bytes_per_second: scrub_rate.map(|rate| rate.0),
        dies_with_a_domain,
        forecast,
    }
}
