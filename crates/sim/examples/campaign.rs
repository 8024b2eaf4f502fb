//! Runs a range of seeds, replays one with its log, or adds up the reports of several ranges.

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const USAGE: &str = "\
usage: campaign FIRST_SEED COUNT [--threads N] [--only TEXT]...
       campaign SEED
       campaign sum REPORT...

A report lists each seed that failed, and then the counts of those that passed.
With --only, seeds whose description lacks the text are skipped.";

const FAILED: &str = "seeds failed";
const PASSED: &str = "seeds passed";

type Counts = BTreeMap<String, u64>;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let counts = match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["sum", reports @ ..] if !reports.is_empty() => sum(reports),
        [seed] => {
            tracing_subscriber::fmt().without_time().with_max_level(tracing::Level::DEBUG).init();
            run(seed, "1", &[])
        }
        [first, count, options @ ..] => run(first, count, options),
        _ => Err("a seed is needed".into()),
    };
    match counts {
        Ok(counts) => {
            let (seeds, events): (Vec<_>, Vec<_>) =
                counts.iter().partition(|(name, _)| [FAILED, PASSED].contains(&name.as_str()));
            events.iter().chain(&seeds).for_each(|(name, count)| println!("{count:>12}  {name}"));
            ExitCode::from(u8::from(counts[FAILED] > 0))
        }
        Err(sentence) => {
            eprintln!("{sentence}\n\n{USAGE}");
            ExitCode::from(2)
        }
    }
}

fn number(text: &str) -> Result<u64, String> {
    text.parse().map_err(|_| format!("{text:?} is not a number"))
}

fn run(first: &str, count: &str, options: &[&str]) -> Result<Counts, String> {
    let (first, count) = (number(first)?, number(count)?);
    let (mut threads, mut only) =
        (std::thread::available_parallelism().map_or(1, Into::into), Vec::new());
    for option in options.chunks(2) {
        match *option {
            ["--threads", count] => threads = number(count)?.clamp(1, 1024) as usize,
            ["--only", text] => only.push(text),
            _ => return Err(format!("{:?} is not an option with its value", option.join(" "))),
        }
    }
    let seeds = (first..first.saturating_add(count))
        .filter(|&seed| only.iter().all(|text| stripewise_sim::describe(seed).contains(text)));
    let (done, failed) = (AtomicU64::new(0), AtomicU64::new(0));
    let total = stripewise_sim::campaign_on(threads, seeds, |outcome| {
        if let Err(failure) = outcome {
            failed.fetch_add(1, Relaxed);
            println!("seed {} FAILED: {}", failure.seed, failure.sentence);
        }
        let done = done.fetch_add(1, Relaxed) + 1;
        if done.is_multiple_of(500) {
            eprintln!("{done} of {count} seeds");
        }
    });
    let (done, failed) = (done.into_inner(), failed.into_inner());
    let counts = total.counts.into_iter().chain([(PASSED, done - failed), (FAILED, failed)]);
    Ok(counts.map(|(name, count)| (name.to_owned(), count)).collect())
}

fn sum(reports: &[&str]) -> Result<Counts, String> {
    let mut counts = Counts::new();
    for path in reports {
        let report = std::fs::read_to_string(path).map_err(|error| format!("{path}: {error}"))?;
        if !report.contains(&format!("  {FAILED}")) {
            return Err(format!("{path} is not the report of a campaign that has ended"));
        }
        for line in report.lines() {
            match line.trim().split_once("  ").map(|(count, name)| (number(count), name)) {
                Some((Ok(count), name)) => *counts.entry(name.into()).or_default() += count,
                _ if line.contains("FAILED") => println!("{line}"),
                _ => {}
            }
        }
    }
    Ok(counts)
}
