//! `stripewise simulate`: an accelerated life test of the store, against its own prediction.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Error, Result};
use clap::Args;
use serde::Serialize;
use stripewise_sim::life::{LifeTest, Trace};

use crate::code_name;
use crate::progress::Progress;
use crate::terminal::{Report, print_json};
use crate::text::{decode, read_bytes};
use crate::units::{HOUR_SECONDS, count, figure, parse_duration, parse_positive_duration, time};

/// Room for about a million failures.
const MAX_TRACE_BYTES: u64 = 64 << 20;

#[derive(Args)]
pub(crate) struct Arguments {
    /// The pool's code
    #[arg(default_value = "rs:4+2")]
    code: String,
    /// Disks in the pool
    #[arg(long, value_name = "COUNT", default_value_t = 8)]
    disks: usize,
    /// Extents to store
    #[arg(long, value_name = "COUNT", default_value_t = 32)]
    extents: usize,
    /// A disk's mean life
    #[arg(long, value_name = "TIME", default_value = "30h", value_parser = parse_positive_duration)]
    disk_mttf: Duration,
    /// The time to write an average disk's fragments
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = parse_positive_duration)]
    rebuild_time: Duration,
    /// How long the store lets a missing disk stay away
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = parse_duration)]
    grace: Duration,
    /// The time until a dead disk is replaced
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = parse_duration)]
    replacement_wait: Duration,
    /// Give each disk the full write speed, where otherwise they share it
    #[arg(long)]
    parallel_writes: bool,
    /// The Weibull shape of disk lives: above 1 they wear out, below 1 they die young
    #[arg(long, value_name = "SHAPE", default_value_t = 1.0)]
    weibull: f64,
    /// The chance that a death takes another disk with it, within one rebuild time
    #[arg(long, value_name = "CHANCE", default_value_t = 0.0)]
    correlation: f64,
    /// Replay the failures in this CSV file, which has the columns time and host
    #[arg(long, value_name = "FILE", conflicts_with_all = ["weibull", "correlation"])]
    trace: Option<PathBuf>,
    /// The unreadable sectors that a rebuild would meet on one disk, on average, up to 0.5
    #[arg(long, value_name = "MEAN", default_value_t = 0.0)]
    bad_sectors: f64,
    /// The time between the scrubs that find them
    #[arg(long, value_name = "TIME", default_value = "2h", requires = "bad_sectors", value_parser = parse_positive_duration)]
    scrub_interval: Duration,
    /// Failure domains that the disks are spread over evenly
    #[arg(long, value_name = "COUNT")]
    domains: Option<usize>,
    /// The mean time until a domain loses all of its disks at once
    #[arg(long, value_name = "TIME", requires = "domains", value_parser = parse_positive_duration)]
    domain_mttf: Option<Duration>,
    /// How often a disk turns ailing, beside a death's rate of 1. It then says so through SMART.
    #[arg(long, value_name = "RATE", default_value_t = 0.0)]
    ailing: f64,
    /// Lives to run, each until data is lost
    #[arg(long, value_name = "COUNT", default_value_t = 200)]
    losses: u64,
    /// One seed always gives the same result
    #[arg(long, value_name = "NUMBER", default_value_t = 1)]
    seed: u64,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// Field names are those of `--json`.
#[derive(Serialize)]
struct Figures {
    code: String,
    disks: usize,
    losses: u64,
    deaths: u64,
    disk_mttf_hours: f64,
    repair_time_hours: f64,
    observed_hours: f64,
    interval_hours: [f64; 2],
    predicted_hours: f64,
    /// Only where disks die in bursts.
    predicted_with_bursts_hours: Option<f64>,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let name = code_name::load(&arguments.code, Path::new(""))?;
    let mut test = LifeTest::new(name.clone(), arguments.disks)?;
    (test.extents, test.losses, test.seed) = (arguments.extents, arguments.losses, arguments.seed);
    (test.disk_mttf, test.rebuild_time) = (arguments.disk_mttf, arguments.rebuild_time);
    (test.grace, test.replacement_wait) = (arguments.grace, arguments.replacement_wait);
    (test.weibull_shape, test.correlation) = (arguments.weibull, arguments.correlation);
    (test.parallel_writes, test.ailing) = (arguments.parallel_writes, arguments.ailing);
    (test.bad_sectors, test.scrub_interval) = (arguments.bad_sectors, arguments.scrub_interval);
    (test.domains, test.domain_mttf) = (arguments.domains, arguments.domain_mttf);
    test.trace = arguments.trace.as_deref().map(read_trace).transpose()?.map(Into::into);

    let progress = Progress::new("Ended", |lives| count(lives, "run"), Some(test.losses));
    let found = test.run(|| progress.add(1));
    progress.finish();
    let found = found.map_err(Error::msg)?;

    let figures = Figures {
        code: name.to_string(),
        disks: test.disks,
        losses: test.losses,
        deaths: found.deaths,
        disk_mttf_hours: test.disk_mttf.as_secs_f64() / HOUR_SECONDS,
        repair_time_hours: found.repair_hours,
        observed_hours: found.observed_hours,
        interval_hours: found.interval_hours,
        predicted_hours: found.predicted_hours,
        predicted_with_bursts_hours: found.predicted_with_bursts_hours,
    };
    let is_as_modelled = test.weibull_shape == 1.0;
    if arguments.json { print_json(&figures) } else { figures.report(is_as_modelled).print() }
}

fn read_trace(path: &Path) -> Result<Trace> {
    let text = decode(&read_bytes(path, MAX_TRACE_BYTES)?);
    let trace = text.and_then(|text| Trace::parse(&text).map_err(Error::msg));
    trace.with_context(|| format!("cannot use the trace {}", path.display()))
}

impl Figures {
    fn report(&self, is_as_modelled: bool) -> Report {
        let [low, high] = self.interval_hours;
        let (predicted, observed) = (self.predicted_hours, self.observed_hours);
        let mut report = Report::default();
        report
            .line(format!(
                "{} on {} disks: {} losses of data in {} disk deaths",
                self.code, self.disks, self.losses, self.deaths
            ))
            .line(format!(
                "Disk life:        {}, or {} repair times of {}",
                time(self.disk_mttf_hours * HOUR_SECONDS),
                figure(self.disk_mttf_hours / self.repair_time_hours),
                time(self.repair_time_hours * HOUR_SECONDS)
            ))
            .line(format!(
                "Observed MTTDL:   {} h (95% interval: {} to {} h)",
                figure(observed),
                figure(low),
                figure(high)
            ))
            .line(format!("Predicted MTTDL:  {} h", figure(predicted)))
            .line(if predicted > high {
                format!(
                    "The prediction was optimistic, by a factor of {}.",
                    figure(predicted / observed)
                )
            } else if predicted < low {
                format!(
                    "The prediction was pessimistic, by a factor of {}.",
                    figure(observed / predicted)
                )
            } else {
                "The prediction is inside the interval.".into()
            });
        if let Some(hours) = self.predicted_with_bursts_hours {
            report.line(format!(
                "With bursts it was {} h, and the observed time is {} times that.",
                figure(hours),
                figure(observed / hours)
            ));
        } else if !is_as_modelled {
            report.line("The model takes disks to fail at a constant rate, and these did not.");
        }
        report
    }
}
