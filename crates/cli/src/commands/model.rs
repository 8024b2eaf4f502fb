//! `stripewise model`: the figures for one stripe, with each fragment on a disk of its own.

mod papers;

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use clap::{Args, ValueEnum};
use serde::Serialize;
use stripewise_codes::Code;
use stripewise_model::{Inputs, Repair, Stripe};

use self::papers::{Papers, Setting};
use crate::code_name;
use crate::terminal::{Report, print_json};
use crate::units::{HOUR_SECONDS, count, figure, parse_positive_duration, time};

/// Shares listed for a terminal, from the first loss that can be fatal.
const LISTED_SHARES: usize = 5;

#[derive(Args)]
pub(crate) struct Arguments {
    /// Such as mirror:3, rs:10+4, lrc:12+2+2, hlrc:2+1/2+1 or ldpc:40+20
    code: String,
    /// A disk's mean time to failure
    #[arg(long, value_name = "TIME", default_value = "200000h", value_parser = parse_positive_duration)]
    disk_mttf: Duration,
    /// The time from a disk's death to full protection
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = parse_positive_duration)]
    repair_time: Duration,
    /// How several dead disks are repaired
    #[arg(long, value_name = "ORDER", value_enum, default_value_t = RepairOrder::OneAtATime)]
    repair: RepairOrder,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "For the papers' models")]
    setting: Setting,
}

#[derive(Clone, Copy, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
enum RepairOrder {
    OneAtATime,
    AllAtOnce,
}

/// Field names are those of `--json`.
#[derive(Serialize)]
struct Figures {
    code: String,
    n: usize,
    k: usize,
    tolerance: usize,
    survivable: Vec<f64>,
    exact_up_to: usize,
    repair_reads: f64,
    mttdl_hours: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    stopping_number: Option<usize>,
    disk_mttf_hours: f64,
    repair_time_hours: f64,
    repair: RepairOrder,
    papers: Papers,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let code = Code::new(&code_name::load(&arguments.code, Path::new(""))?)?;
    let inputs = Inputs::new(arguments.disk_mttf, arguments.repair_time);
    let stripe = Stripe::new(&code);
    let repair = match arguments.repair {
        RepairOrder::OneAtATime => Repair::OneAtATime,
        RepairOrder::AllAtOnce => Repair::AllAtOnce,
    };
    let figures = Figures {
        code: code.name().to_owned(),
        n: code.n(),
        k: code.k(),
        tolerance: stripe.tolerance(),
        survivable: stripe.survivable().to_vec(),
        exact_up_to: stripe.exact_up_to(),
        repair_reads: stripe.repair_reads(),
        mttdl_hours: stripe.mttdl_hours(&inputs, repair),
        stopping_number: code.stopping_number(),
        disk_mttf_hours: arguments.disk_mttf.as_secs_f64() / HOUR_SECONDS,
        repair_time_hours: arguments.repair_time.as_secs_f64() / HOUR_SECONDS,
        repair: arguments.repair,
        papers: Papers::new(&code, &stripe, &inputs, &arguments.setting),
    };
    if arguments.json { print_json(&figures) } else { figures.report().print() }
}

impl Figures {
    fn report(&self) -> Report {
        let order = match self.repair {
            RepairOrder::OneAtATime => "one at a time",
            RepairOrder::AllAtOnce => "all at once",
        };
        let mut report = Report::default();
        report
            .line(format!("{}: one stripe, with each fragment on its own disk", self.code))
            .line(format!("Fragments:        {}, of which {} hold data", self.n, self.k))
            .line(format!(
                "Overhead:         {:.2} bytes stored per byte",
                self.n as f64 / self.k as f64
            ))
            .line(format!("Tolerance:        {}", count(self.tolerance as u64, "lost fragment")))
            .line(format!(
                "Repair reads:     {} per fragment rebuilt, on average",
                figure(self.repair_reads)
            ));
        if let Some(size) = self.stopping_number {
            report.line(format!("Stopping number:  {size}"));
        }
        report
            .line(format!("Disk MTTF:        {} h", figure(self.disk_mttf_hours)))
            .line(format!("Repair time:      {} h, {order}", figure(self.repair_time_hours)))
            .line(format!(
                "MTTDL:            {} h, or {}",
                figure(self.mttdl_hours),
                time(self.mttdl_hours * HOUR_SECONDS)
            ));
        // The fatal share is shown because the survived one would round to 1.
        let shares =
            self.survivable.iter().enumerate().skip(self.tolerance + 1).take(LISTED_SHARES);
        let rows: Vec<_> = shares
            .map(|(lost, survived)| {
                let count = if lost <= self.exact_up_to { "exact" } else { "estimated" };
                [lost.to_string(), figure(1.0 - survived), count.to_owned()]
            })
            .collect();
        if !rows.is_empty() {
            report.table(["FRAGMENTS LOST", "FATAL SHARE", "COUNT"], rows);
        }
        self.papers.report(&mut report);
        report
    }
}
