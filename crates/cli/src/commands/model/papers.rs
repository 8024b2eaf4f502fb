//! One stripe by each paper's method.

use std::time::Duration;

use bytesize::ByteSize;
use clap::{Args, value_parser};
use serde::Serialize;
use stripewise_codes::Code;
use stripewise_model::papers::{backblaze, campello, cook, park, tavory, vinnikov};
use stripewise_model::{Inputs, Repair, Stripe};

use crate::terminal::Report;
use crate::units::{
    HOUR_SECONDS, figure, parse_duration, parse_positive_duration, parse_positive_size,
    parse_speed, parse_target, size, time,
};

#[derive(Args)]
pub(super) struct Setting {
    /// Campello: the time within which a loss counts
    #[arg(long, value_name = "TIME", default_value = "1y", value_parser = parse_positive_duration)]
    mission: Duration,
    /// Tavory: the time between looks for dead disks
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = parse_duration)]
    detection: Duration,
    /// Tavory: what a disk holds
    #[arg(long, value_name = "SIZE", default_value = "20TB", value_parser = parse_positive_size)]
    disk_size: ByteSize,
    /// Tavory: how fast a disk is read or written
    #[arg(long, value_name = "RATE", default_value = "200MB/s", value_parser = parse_speed)]
    disk_speed: ByteSize,
    /// Cook: the chance that a disk is dead at a given moment [default: repair time over disk MTTF]
    #[arg(long, value_name = "CHANCE", value_parser = parse_chance)]
    dead: Option<f64>,
    /// Cook: the chance that a disk can't be reached
    #[arg(long, value_name = "CHANCE", default_value = "0.001", value_parser = parse_chance)]
    unavailable: f64,
    /// Cook: the chance of loss to find parities for
    #[arg(long, value_name = "CHANCE", default_value = "1e-6", value_parser = parse_target)]
    target: f64,
    /// Cook: sites, of which one may be lost
    #[arg(long, value_name = "COUNT", default_value_t = 3, value_parser = value_parser!(u16).range(2..))]
    sites: u16,
    /// Cook: how many times slower the far site is
    #[arg(long, value_name = "TIMES", default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    far_latency: u32,
}

fn parse_chance(text: &str) -> Result<f64, &'static str> {
    let chance = text.trim().parse().ok().filter(|chance| (0.0..=1.0).contains(chance));
    chance.ok_or("write a chance from 0 to 1, such as 0.005")
}

/// Field names, here and below, are those of `--json`.
#[derive(Serialize)]
pub(super) struct Papers {
    vinnikov: Vinnikov,
    park: Park,
    campello: Campello,
    tavory: Tavory,
    cook: Cook,
    backblaze: Backblaze,
}

#[derive(Serialize)]
struct Vinnikov {
    one_at_a_time_hours: f64,
    all_at_once_hours: f64,
    formula_3_hours: f64,
    equivalent_tolerance: Option<f64>,
}

#[derive(Serialize)]
struct Park {
    repair_bandwidth: f64,
    repair_time_hours: f64,
    system_mttdl_days: f64,
}

#[derive(Serialize)]
struct Campello {
    mission_hours: f64,
    no_loss_volume: Option<Vec<f64>>,
    loss_bound: f64,
}

#[derive(Serialize)]
struct Tavory {
    mirror_copies: usize,
    formula_172_hours: f64,
    formula_198_hours: f64,
    reliable_bytes: f64,
    most_reliable_bytes: f64,
    recovery_load: f64,
}

#[derive(Serialize)]
struct Cook {
    dead: f64,
    loss_probability: f64,
    unavailability: f64,
    target: f64,
    parities_needed: Option<usize>,
    sites: u16,
    least_overhead: Option<f64>,
    expected_latency: f64,
}

#[derive(Serialize)]
struct Backblaze {
    annual_loss_probability: f64,
}

impl Papers {
    pub(super) fn new(code: &Code, stripe: &Stripe, inputs: &Inputs, setting: &Setting) -> Self {
        let (n, k, tolerance, reads) =
            (code.n(), code.k(), stripe.tolerance(), stripe.repair_reads());
        let all_at_once = |inputs: &Inputs| stripe.mttdl_hours(inputs, Repair::AllAtOnce);
        let table = park::table_inputs(reads);
        let disk = tavory::Device {
            bytes: setting.disk_size.as_u64() as f64,
            bytes_per_second: setting.disk_speed.as_u64() as f64,
            mttf: inputs.disk_mttf,
        };
        let dead =
            setting.dead.unwrap_or(inputs.repair_time.div_duration_f64(inputs.disk_mttf).min(1.0));
        Self {
            vinnikov: Vinnikov {
                one_at_a_time_hours: stripe.mttdl_hours(inputs, Repair::OneAtATime),
                all_at_once_hours: all_at_once(inputs),
                formula_3_hours: vinnikov::reed_solomon_mttdl_hours(k, tolerance as f64, inputs),
                equivalent_tolerance: vinnikov::equivalent_tolerance(
                    k,
                    inputs.disk_mttf,
                    all_at_once,
                ),
            },
            park: Park {
                repair_bandwidth: reads,
                repair_time_hours: table.repair_time.as_secs_f64() / HOUR_SECONDS,
                system_mttdl_days: stripe.mttdl_hours(&table, Repair::OneAtATime)
                    / 24.0
                    / park::table_stripes(n),
            },
            campello: Campello {
                mission_hours: setting.mission.as_secs_f64() / HOUR_SECONDS,
                no_loss_volume: campello::no_loss_volume(n, tolerance)
                    .map(|terms| terms.into_iter().map(|term| term as f64).collect()),
                loss_bound: campello::loss_bound(n, tolerance, inputs, setting.mission),
            },
            tavory: Tavory {
                mirror_copies: tolerance + 1,
                formula_172_hours: tavory::mirror_mttdl_least_hours(
                    tolerance + 1,
                    inputs,
                    setting.detection,
                ),
                formula_198_hours: tavory::mirror_mttdl_hours(
                    tolerance + 1,
                    inputs,
                    setting.detection,
                ),
                reliable_bytes: disk.reliable_bytes(),
                most_reliable_bytes: disk.most_reliable_bytes(),
                recovery_load: disk.recovery_load(reads + 1.0),
            },
            cook: Cook {
                dead,
                loss_probability: cook::loss_probability(stripe.survivable(), dead),
                unavailability: cook::loss_probability(stripe.survivable(), setting.unavailable),
                target: setting.target,
                parities_needed: cook::parities_needed(k, dead, setting.target),
                sites: setting.sites,
                least_overhead: cook::least_overhead(setting.sites.into()),
                expected_latency: cook::expected_latency(
                    k,
                    setting.unavailable,
                    setting.far_latency.into(),
                ),
            },
            backblaze: Backblaze {
                annual_loss_probability: backblaze::annual_loss_probability(
                    stripe.survivable(),
                    inputs,
                ),
            },
        }
    }

    pub(super) fn report(&self, report: &mut Report) {
        let Self { vinnikov, park, campello, tavory, cook, backblaze } = self;
        let hours = |hours: f64| time(hours * HOUR_SECONDS);
        let or_none = |value: Option<String>| value.unwrap_or("none".into());
        let mirror =
            |formula| format!("MTTDL of {} copies, formula ({formula})", tavory.mirror_copies);
        let rows: [(&str, &str, String); _] = [
            ("Vinnikov", "MTTDL, repairing one at a time", hours(vinnikov.one_at_a_time_hours)),
            ("", "MTTDL, repairing all at once", hours(vinnikov.all_at_once_hours)),
            ("", "MTTDL of RS with this tolerance, formula (3)", hours(vinnikov.formula_3_hours)),
            (
                "",
                "Equivalent RS tolerance (6)",
                or_none(vinnikov.equivalent_tolerance.map(|t| format!("{t:.3}"))),
            ),
            ("Park", "Repair bandwidth (3)", figure(park.repair_bandwidth)),
            (
                "",
                "MTTDL of Table II's system, with its disks",
                figure(park.system_mttdl_days) + " days",
            ),
            (
                "Campello",
                &format!("Bound on loss within {}", hours(campello.mission_hours)),
                figure(campello.loss_bound),
            ),
            ("Tavory", &mirror(172), hours(tavory.formula_172_hours)),
            ("", &mirror(198), hours(tavory.formula_198_hours)),
            ("", "Reliable data on this disk (Theorem 1)", size(tavory.reliable_bytes as u64)),
            (
                "",
                "The same on any disk this fast (Theorem 2)",
                size(tavory.most_reliable_bytes as u64),
            ),
            ("", "Share of disk time in recovery (Theorem 3)", figure(tavory.recovery_load)),
            (
                "Cook",
                &format!("Loss, with disks dead {} of the time", figure(cook.dead)),
                figure(cook.loss_probability),
            ),
            ("", "Unavailability", figure(cook.unavailability)),
            (
                "",
                &format!("RS parities for a loss under {}", figure(cook.target)),
                or_none(cook.parities_needed.map(|count| count.to_string())),
            ),
            (
                "",
                &format!("Least overhead to outlast 1 of {} sites", cook.sites),
                or_none(cook.least_overhead.map(|share| figure(100.0 * share) + "%")),
            ),
            ("", "Expected latency, in local reads", format!("{:.3}", cook.expected_latency)),
            (
                "Backblaze",
                "Loss within a year, by fixed windows",
                figure(backblaze.annual_loss_probability),
            ),
        ];
        report.table(
            ["PAPER", "FIGURE", "VALUE"],
            rows.map(|(paper, name, value)| [paper.into(), name.into(), value]),
        );
        if tavory.recovery_load >= 1.0 {
            report.line("Warning: rebuilds can't keep up with failures on such disks, so no MTTDL above holds.");
        }
    }
}
