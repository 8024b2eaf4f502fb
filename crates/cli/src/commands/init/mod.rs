//! `stripewise init`: proposes a code for some disks, and writes their configuration.
//!
//! It writes nothing to the disks. The first `serve` creates the pool.

mod file;
mod survey;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use clap::Args;
use serde::Serialize;
use stripewise_codes::Code;
use stripewise_store::{Chooser, Forecast, Options, Target};

pub(super) use self::survey::LABEL;
use self::survey::Survey;
use crate::config::{LOCAL_FILE, SYSTEM_FILE, absolute};
use crate::terminal::{Report, print_json, shell_word};
use crate::units::{count, figure, parse_speed, parse_target, size, time};
use crate::{code_name, fstab};

/// The widest stripe that is offered beside the proposal. `plan` tries many more.
const WIDEST: usize = 16;
/// From this many disks on, those stripes leave one out, so that repair has somewhere to go.
const SPARE_FROM: usize = 7;

#[derive(Args)]
pub(crate) struct Arguments {
    /// An empty directory on each disk, such as its mount point
    #[arg(value_name = "DIR", required = true)]
    directories: Vec<PathBuf>,
    /// The file to write, which must not exist
    #[arg(long, value_name = "FILE", env = "STRIPEWISE_CONFIG", default_value = LOCAL_FILE)]
    config: PathBuf,
    /// Use this code, and not the proposed one
    #[arg(long, value_name = "CODE")]
    code: Option<String>,
    /// Propose the code that meets this chance of any loss in a year, such as 1e-9
    #[arg(long, value_name = "CHANCE", value_parser = parse_target)]
    target: Option<f64>,
    /// How fast a disk is read or written, for the prediction
    #[arg(long, value_name = "RATE", default_value = "200MB/s", value_parser = parse_speed)]
    disk_speed: ByteSize,
    /// Show the proposal, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// Field names are those of `--json`.
#[derive(Serialize)]
struct Proposal {
    /// The chosen one first. There are none for disks that hold a pool already.
    codes: Vec<Choice>,
    warnings: Vec<String>,
    configuration: String,
    /// Where that was written.
    file: Option<String>,
}

#[derive(Serialize)]
struct Choice {
    code: String,
    /// The rate that scrubs need for these figures, if that is more than the default.
    scrub_bytes_per_second: Option<u64>,
    #[serde(flatten)]
    forecast: Forecast,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let path = absolute(&arguments.config)?;
    let mut survey = Survey::of(&arguments.directories, &path)?;
    if path == Path::new(SYSTEM_FILE) {
        survey.warnings.extend(fstab::warning(&survey.disks));
    }
    ensure!(
        !survey.holds_pool || arguments.code.is_none(),
        "these disks hold a pool already, which knows its codes: leave --code out"
    );
    let mut chooser = Chooser::new(Options::new(survey.disks.clone()));
    (chooser.disk_speed, chooser.target) =
        (arguments.disk_speed, arguments.target.and_then(Target::new));
    let codes = match survey.holds_pool {
        true => Vec::new(),
        false => choices(&chooser, survey.disks.len(), arguments.code.as_deref())?,
    };
    let configuration = file::text(&survey.disks, codes.first(), &path)?;
    if !arguments.dry_run {
        file::create(&path, &configuration)?;
    }
    let file = (!arguments.dry_run).then(|| path.display().to_string());
    let proposal = Proposal { codes, warnings: survey.warnings.clone(), configuration, file };
    if arguments.json {
        print_json(&proposal)
    } else {
        report(&proposal, &survey, &arguments, chooser.fill).print()
    }
}

impl Choice {
    fn new(code: String, choice: stripewise_store::Choice) -> Self {
        let scrub_bytes_per_second = choice.scrub_rate.map(|rate| rate.0);
        Self { code, scrub_bytes_per_second, forecast: choice.forecast }
    }
}

fn choices(chooser: &Chooser, disks: usize, wanted: Option<&str>) -> Result<Vec<Choice>> {
    let assess = |text: &str| -> Result<Option<Choice>> {
        let name = code_name::load(text, Path::new(""))?;
        // The configuration may be in another folder than this one.
        let code = match text.parse::<stripewise_codes::CodeName>()?.alist_path() {
            Some(matrix) => format!("alist:{}", absolute(matrix)?.display()),
            None => name.to_string(),
        };
        Ok(chooser.assess(&Code::new(&name)?)?.map(|choice| Choice::new(code, choice)))
    };
    let proposal = chooser.choose()?.map(|choice| Choice::new(choice.code.name().into(), choice));
    let proposed = proposal.as_ref().map(|choice| choice.code.clone());
    let chosen = match wanted {
        Some(wanted) => assess(wanted)?.with_context(|| {
            let hint = proposed.as_ref().map_or(String::new(), |code| format!(": try {code}"));
            format!("{wanted} would not survive the loss of one of {disks} disks{hint}")
        })?,
        None => proposal.context(
            "no code meets that target on these disks: `stripewise plan` shows the nearest",
        )?,
    };
    let width = (disks - usize::from(disks >= SPARE_FROM)).min(WIDEST);
    let stripes = (2..=4).filter(|parity| width >= 2 * parity);
    let mut others: BTreeSet<_> =
        stripes.map(|parity| format!("rs:{}+{parity}", width - parity)).collect();
    others.extend(proposed);
    others.remove(&chosen.code);
    let mut choices = vec![chosen];
    for name in others {
        choices.extend(assess(&name)?);
    }
    choices[1..].sort_by_key(|choice| choice.forecast.usable_bytes);
    Ok(choices)
}

fn report(proposal: &Proposal, survey: &Survey, arguments: &Arguments, fill: f64) -> Report {
    let mut report = Report::default();
    let room = |disk: &stripewise_store::DiskOptions| size(disk.capacity.unwrap_or_default().0);
    let disks = survey.disks.iter().map(|disk| [disk.path.display().to_string(), room(disk)]);
    report.table(["DISK", "FREE"], disks);
    match proposal.codes.first() {
        Some(chosen) => compare(&mut report, chosen, &proposal.codes, fill),
        None => {
            _ = report.line("").line(
                "These disks hold a pool already. It keeps its classes and its other settings.",
            )
        }
    }
    for warning in &proposal.warnings {
        report.line(format!("Warning: {warning}."));
    }
    let (file, named) = (&arguments.config, arguments.config.display());
    report.line("").line(match file {
        _ if arguments.dry_run => "Nothing was written.".to_owned(),
        _ if file == Path::new(LOCAL_FILE) => format!("Wrote {named}. Next: stripewise serve"),
        _ if file == Path::new(SYSTEM_FILE) => {
            format!("Wrote {named}. Next: sudo systemctl enable --now stripewise")
        }
        _ => {
            let word = shell_word(&named.to_string());
            format!("Wrote {named}. Next: stripewise serve --config {word}")
        }
    });
    report
}

fn compare(report: &mut Report, chosen: &Choice, all: &[Choice], fill: f64) {
    let rows = all.iter().map(|Choice { code, forecast, .. }| {
        [
            code.clone(),
            size(forecast.usable_bytes),
            count(forecast.promised_tolerance as u64, "disk"),
            if forecast.inputs.spare_disks.value >= 1.0 { "at once" } else { "on a new disk" }
                .into(),
            figure(forecast.durability.loss_probability_1y),
            figure(forecast.durability.burst_loss_probability_1y),
            if *code == chosen.code { "<- chosen" } else { "" }.into(),
        ]
    });
    let inputs = &chosen.forecast.inputs;
    report
        .table(["CODE", "HOLDS", "CAN LOSE", "REBUILDS", "LOSS IN 1Y", "WITH BURSTS", ""], rows)
        .line("")
        .line(format!(
            "The risk is for disks that are {}% full, last {}, and are replaced within {}.",
            figure(100.0 * fill),
            time(inputs.disk_mttf_seconds.value),
            time(inputs.replacement_seconds.value)
        ))
        .line("--code or --target chooses another code, and `stripewise plan` ranks many more.");
    if let Some(rate) = chosen.scrub_bytes_per_second {
        report.line(format!(
            "The chosen code's figures need scrubs at {}/s, which is set.",
            size(rate)
        ));
    }
}
