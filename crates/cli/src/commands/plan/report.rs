//! A plan as text.

use stripewise_store::Options;

use super::candidates::Candidate;
use super::{Arguments, Goal, Plan};
use crate::config::quote;
use crate::terminal::Report;
use crate::units::{HOUR_SECONDS, count, figure, size, time};

pub(super) fn of(plan: &Plan, arguments: &Arguments) -> Report {
    let (mut report, inputs) = (Report::default(), &plan.codes[0].forecast.inputs);
    report
        .line(format!(
            "{} disks of {} at {}/s, {}% full. Target: a chance of any loss of at most {} a year.",
            arguments.disks,
            size(arguments.disk_size.as_u64()),
            size(arguments.disk_speed.as_u64()),
            figure(100.0 * arguments.fill),
            figure(plan.target)
        ))
        .line(format!(
            "A disk lives {} and is replaced in {}. A rebuild can't read {} of the bits.",
            time(inputs.disk_mttf_seconds.value),
            time(inputs.replacement_seconds.value),
            figure(inputs.unreadable_bit_rate.value)
        ));
    report.table(
        [
            "CODE",
            "OVERHEAD",
            "HOLDS",
            "CAN LOSE",
            "READS PER BYTE",
            "REPAIR READS A YEAR",
            "REPAIR TIME",
            "MTTDL",
            "LOSS IN 1Y",
            "TARGET",
        ],
        plan.codes.iter().map(row),
    );
    if !plan.unfit.is_empty() {
        report.line(format!("Too few disks for: {}", plan.unfit.join(" ")));
    }
    report.line("").line(verdict(plan, arguments.rank_by));
    report.line("Fire, theft, bugs and operator error are not in these figures.").line("");
    plan.configuration.lines().for_each(|line| _ = report.line(line));
    report
}

fn row(candidate: &Candidate) -> [String; 10] {
    let (forecast, durability) = (&candidate.forecast, &candidate.forecast.durability);
    [
        candidate.code.clone(),
        format!("{:.2}", candidate.overhead),
        size(forecast.live_bytes),
        count(durability.disk_tolerance.unwrap_or(0) as u64, "disk"),
        figure(forecast.repair_reads),
        size(candidate.repair_read_bytes_1y as u64),
        time(forecast.inputs.repair_time_seconds.value),
        time(durability.mttdl_repaired_seconds),
        figure(durability.loss_probability_1y),
        match candidate {
            Candidate { meets_target: true, .. } => "met",
            Candidate { dies_with_a_domain: true, .. } => "missed: one domain is fatal",
            _ if forecast.inputs.repair_load.value >= 1.0 => "missed: rebuilds can't keep up",
            _ => "missed",
        }
        .into(),
    ]
}

fn verdict(plan: &Plan, goal: Goal) -> String {
    let first = &plan.codes[0];
    if !first.meets_target {
        return format!(
            "No code meets the target on these disks. The nearest is {}: use more or smaller disks, or more domains.",
            first.code
        );
    }
    let virtue = match goal {
        Goal::Overhead => "takes the least room",
        Goal::RepairTraffic => "reads the least to repair",
        Goal::Mttdl => "is the safest",
    };
    let plain = match first.family() {
        "rs" => " Plain Reed-Solomon is the best choice here.",
        "mirror" => " Plain mirroring is the best choice here.",
        _ => "",
    };
    format!("Of the codes that meet the target, {} {virtue}.{plain}", first.code)
}

/// TOML that `serve` takes once the paths are right.
pub(super) fn configuration(options: &Options, code: &Candidate) -> String {
    let mut lines = vec!["disks = [".to_owned()];
    lines.extend(options.disks.iter().map(|disk| match (disk.path.display(), &disk.domain) {
        (path, Some(domain)) => format!("    {{ path = \"{path}\", domain = \"{domain}\" }},"),
        (path, None) => format!("    \"{path}\","),
    }));
    let name = quote(&code.code);
    lines.push(format!(
        "]\n\n[classes.STANDARD]\ncode = {name}\nmin_tolerance = {}",
        code.forecast.promised_tolerance
    ));

    let set = &options.reliability;
    let times = [
        ("disk_mttf", set.disk_mttf),
        ("domain_mttf", set.domain_mttf),
        ("replacement_wait", set.replacement_wait),
    ];
    let times = times.into_iter().filter_map(|(key, time)| {
        Some(format!("{key} = \"{}h\"", time?.as_secs_f64() / HOUR_SECONDS))
    });
    let keys: Vec<_> = times
        .chain(set.unreadable_bit_rate.map(|rate| format!("unreadable_bit_rate = {rate:e}")))
        .collect();
    if !keys.is_empty() {
        lines.push(format!("\n[reliability]\n{}", keys.join("\n")));
    }
    lines.join("\n") + "\n"
}
