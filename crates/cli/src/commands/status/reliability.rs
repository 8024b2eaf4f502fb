//! The durability figures in `stripewise status`, and what lies behind them.

use stripewise_store::{Durability, Input, LikeliestLoss, Source, Status};

use crate::terminal::Report;
use crate::units::{count, figure, size, time};

pub(super) fn headline(status: &Status) -> String {
    let figures = &status.durability;
    match status.disks_sharing_device {
        0 => format!(
            "Chance of any loss in a year: {} now, {} when full, {} if disks die in bursts.",
            figure(figures.loss_probability_1y),
            figure(figures.full_loss_probability_1y),
            figure(figures.burst_loss_probability_1y)
        ),
        disks => format!(
            "Chance of any loss in a year: unknown, since {disks} disks share a device. The figures below don't hold."
        ),
    }
}

pub(super) fn explain(report: &mut Report, status: &Status) {
    durability(report, status);
    report.line("");
    if let Some(loss) = &status.likeliest_loss {
        report.line(format!("Likeliest loss: {}.", likeliest(loss)));
        report.line(match &status.advice {
            Some(advice) => format!(
                "Best action: {}. The present chance of loss in a year would be {}, or {} times less.",
                advice.action,
                figure(advice.loss_probability_1y),
                figure(status.durability.loss_probability_1y / advice.loss_probability_1y)
            ),
            None => "Best action: no change to repair would help much; `stripewise plan` compares stronger codes.".into(),
        });
    }
    report.line("Fire, theft, bugs and operator error are not in these figures: keep a backup.");
    inputs(report, status);
}

fn likeliest(loss: &LikeliestLoss) -> String {
    let dead = |disks: &[String]| match disks {
        [disk] => format!("{disk} dies"),
        _ => format!("{} die before any is rebuilt", disks.join(", ")),
    };
    if let Some(domain) = &loss.domain {
        return format!("failure domain {domain} fails whole, with {}", loss.disks.join(", "));
    }
    let cause = match loss.disks.split_last() {
        Some((last, others)) if loss.by_unreadable_sector => {
            format!("{}, and the rebuild meets an unreadable sector on {last}", dead(others))
        }
        _ => dead(&loss.disks),
    };
    match &loss.class {
        Some(class) => format!("{cause}, which loses data of class {class}"),
        None => format!("{cause}, which loses the journal"),
    }
}

/// The warnings follow the figures, since most of them qualify those.
fn durability(report: &mut Report, status: &Status) {
    let row = |name: &str, figures: &Durability| {
        [
            name.to_owned(),
            figures
                .disk_tolerance
                .map_or("unreadable now".into(), |disks| count(disks as u64, "disk")),
            time(figures.mttdl_current_seconds),
            time(figures.mttdl_repaired_seconds),
            format!("{} B", figure(figures.expected_bytes_lost_1y)),
            if figures.exact { "exact" } else { "estimated" }.to_owned(),
        ]
    };
    let chances = |name: &str, figures: &Durability| {
        [
            name.to_owned(),
            figure(figures.loss_probability_24h),
            figure(figures.loss_probability_1y),
            figure(figures.full_loss_probability_1y),
            figure(figures.burst_loss_probability_1y),
        ]
    };
    let classes = status.classes.iter().map(|class| (class.name.as_str(), &class.durability));
    let all = classes.chain([("whole pool", &status.durability)]);
    report
        .table(
            ["CHANCE OF LOSS", "IN 24H", "IN 1Y, NOW", "WHEN FULL", "WITH BURSTS"],
            all.clone().map(|(name, figures)| chances(name, figures)),
        )
        .table(
            ["DURABILITY", "CAN LOSE", "MTTDL NOW", "MTTDL REPAIRED", "MEAN LOST A YEAR", "COUNT"],
            all.map(|(name, figures)| row(name, figures)),
        );
    for class in &status.classes {
        if let Some(target) = &class.target {
            let verdict = if target.met { "met" } else { "NOT met" };
            let chance = figure(target.loss_probability_1y);
            report
                .line(format!("Class {}: its target of {chance} a year is {verdict}.", class.name));
        }
    }
    for warning in &status.warnings {
        report.line(format!("Warning: {warning}"));
    }
}

/// An indented input is one that the input above it is worked out from.
fn inputs(report: &mut Report, status: &Status) {
    let row = |name: &str, input: Input, show: fn(f64) -> String| {
        [name.to_owned(), show(input.value), input.source.as_str().to_owned()]
    };
    let inputs = &status.inputs;
    let mut rows = vec![
        row("disk MTTF", inputs.disk_mttf_seconds, time),
        row("  prior", inputs.prior_disk_mttf_seconds, time),
        row("  service of all disks", inputs.disk_service_seconds, time),
        row("  deaths", inputs.disk_deaths, figure),
    ];
    let unlike = status.disks.iter().filter(|disk| disk.mttf_seconds != inputs.disk_mttf_seconds);
    rows.extend(unlike.map(|disk| row(&format!("MTTF of {}", disk.path), disk.mttf_seconds, time)));
    rows.extend(inputs.domain_mttf_seconds.map(|mttf| row("domain MTTF", mttf, time)));
    rows.extend([
        row("unreadable bit rate", inputs.unreadable_bit_rate, figure),
        row("  time between scrubs", inputs.scrub_period_seconds, time),
        row("repair time of the next dead disk", inputs.repair_time_seconds, time),
        row("  detection", inputs.detection_seconds, time),
        row("  grace", inputs.grace_seconds, time),
        row("  bytes to rebuild", inputs.rebuild_bytes, |bytes| size(bytes as u64)),
        row("  repair speed", inputs.repair_bytes_per_second, |bytes| size(bytes as u64) + "/s"),
        row("  wait for a new disk", inputs.replacement_wait_seconds, time),
        row("spare room", inputs.spare_disks, |disks| count(disks as u64, "disk")),
        row("time to replace a disk", inputs.replacement_seconds, time),
        row("share of time rebuilding", inputs.repair_load, figure),
    ]);
    let further = [
        ("overlap of a rebuild's writes", inputs.write_overlap, figure as fn(f64) -> String),
        ("repair time when full", inputs.full_repair_time_seconds, time),
        ("time between scrubs when full", inputs.full_scrub_period_seconds, time),
        ("chance that a death starts a burst", inputs.burst_chance, figure),
        ("chance that a burst goes on", inputs.burst_growth, figure),
        ("time between a burst's deaths", inputs.burst_gap_seconds, time),
    ];
    rows.extend(further.iter().filter_map(|&(name, input, show)| Some(row(name, input?, show))));
    report.table(["MODEL INPUT", "VALUE", "SOURCE"], rows);
    if further.iter().filter_map(|(_, input, _)| *input).any(|input| input.source == Source::Field)
    {
        report.line("Field rates are from Alibaba's record of 18,387 SSD failures (Han and others, FAST 2021).");
    }
}
