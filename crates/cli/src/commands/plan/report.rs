//! A plan as text.

use stripewise_store::{Options, Source};

use super::candidates::Candidate;
use super::{Arguments, Goal, Plan};
use crate::config::quote;
use crate::terminal::Report;
use crate::units::{HOUR_SECONDS, count, figure, size, time};

pub(super) fn of(plan: &Plan, arguments: &Arguments) -> Report {
    let (mut report, inputs) = (Report::default(), &plan.codes[0].forecast.inputs);
    verdict(&mut report, plan, arguments.rank_by);
    report
        .line("")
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
    if let Some((chance, growth)) = inputs.burst_chance.zip(inputs.burst_growth) {
        let is_field = chance.source == Source::Field && growth.source == Source::Field;
        report.line(format!(
            "With bursts, {}% of lone deaths take a second disk, and {}% each further one{}.",
            figure(100.0 * chance.value),
            figure(100.0 * growth.value),
            if is_field { ", as in Alibaba's SSDs" } else { "" }
        ));
    }
    report.line("Fire, theft, bugs and operator error are not in these figures.").table(
        [
            "CODE",
            "HOLDS",
            "CAN LOSE",
            "READS",
            "REPAIR TIME",
            "LOSS IN 1Y",
            "WITH BURSTS",
            "TARGET",
        ],
        plan.codes.iter().map(row),
    );
    if !plan.unfit.is_empty() {
        report.line(format!("Too few disks for: {}", plan.unfit.join(" ")));
    }
    report.line("");
    plan.configuration.lines().for_each(|line| _ = report.line(line));
    report
}

fn row(candidate: &Candidate) -> [String; 8] {
    let (forecast, durability) = (&candidate.forecast, &candidate.forecast.durability);
    [
        candidate.code.clone(),
        size(forecast.live_bytes),
        count(durability.disk_tolerance.unwrap_or(0) as u64, "disk"),
        figure(forecast.repair_reads),
        time(forecast.inputs.repair_time_seconds.value),
        figure(durability.loss_probability_1y),
        figure(durability.burst_loss_probability_1y),
        match candidate {
            Candidate { meets_target: true, scrub_bytes_per_second: None, .. } => "met",
            Candidate { meets_target: true, .. } => "met, with faster scrubs",
            Candidate { dies_with_a_domain: true, .. } => "missed: one domain is fatal",
            _ if forecast.inputs.repair_load.value >= 1.0 => "missed: rebuilds can't keep up",
            _ => "missed",
        }
        .into(),
    ]
}

fn verdict(report: &mut Report, plan: &Plan, goal: Goal) {
    let first @ Candidate { code, forecast, .. } = &plan.codes[0];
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
    report.line(match (first.meets_target, &plan.best) {
        (true, _) => format!("Use {code}. Of the codes that meet the target, it {virtue}.{plain}"),
        (false, Some(_)) => format!(
            "Use {code}. It is the safest code in the usual room: give a --target to spend more room on safety."
        ),
        (false, None) => format!(
            "No code meets the target on these disks. The nearest is {code}: use more or smaller disks, or more domains."
        ),
    });
    report.line(format!(
        "It holds {}. The chance of any loss is then {} a year, or {} if disks die in bursts.",
        size(forecast.live_bytes),
        figure(forecast.durability.loss_probability_1y),
        figure(forecast.durability.burst_loss_probability_1y)
    ));
    if let Some(rate) = first.scrub_bytes_per_second {
        let period = time(forecast.inputs.scrub_period_seconds.value);
        report.line(format!(
            "That needs scrubs at {}/s, which check everything in {period}.",
            size(rate)
        ));
    }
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

    if let Some(rate) = code.scrub_bytes_per_second {
        lines.push(format!("\n[scrub]\nrate = \"{} MiB/s\"", rate >> 20));
    }

    let set = &options.reliability;
    let times = [
        ("disk_mttf", set.disk_mttf),
        ("domain_mttf", set.domain_mttf),
        ("replacement_wait", set.replacement_wait),
        ("burst_gap", set.burst_gap),
    ];
    let times = times.into_iter().filter_map(|(key, time)| {
        Some(format!("{key} = \"{}h\"", time?.as_secs_f64() / HOUR_SECONDS))
    });
    let chances = [
        ("unreadable_bit_rate", set.unreadable_bit_rate),
        ("burst_chance", set.burst_chance),
        ("burst_growth", set.burst_growth),
    ];
    let chances =
        chances.into_iter().filter_map(|(key, chance)| Some(format!("{key} = {:e}", chance?)));
    let keys: Vec<_> = times.chain(chances).collect();
    if !keys.is_empty() {
        lines.push(format!("\n[reliability]\n{}", keys.join("\n")));
    }
    lines.join("\n") + "\n"
}
