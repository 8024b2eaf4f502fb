//! `stripewise restore`. It only adds versions and delete markers, so a second run can undo it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use clap::Args;

use super::{Place, in_parallel};
use crate::arguments::Pool;
use crate::exit::Exit;
use crate::s3::{Client, Version};
use crate::terminal::{remark, say};
use crate::units::{count, parse_duration};

#[derive(Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    pool: Pool,
    /// A bucket, a folder or an object
    #[arg(value_name = "s3://BUCKET/KEY")]
    place: Place,
    /// A time with its zone, such as 2030-01-31T12:00:00Z, or one such as "90m ago"
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    to: SystemTime,
    /// Show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

/// Versions show whole seconds, so this drops any fraction.
fn parse_time(text: &str) -> Result<SystemTime, String> {
    let text = text.trim().to_ascii_uppercase();
    let time = match text.strip_suffix("AGO") {
        Some(span) => SystemTime::now().checked_sub(parse_duration(&span.to_ascii_lowercase())?),
        None => parse_date(&text),
    };
    let seconds = time.and_then(|time| time.duration_since(UNIX_EPOCH).ok()).ok_or(
        "write a time with its zone, such as 2030-01-31T12:00:00Z or 2030-01-31T13:00:00+01:00",
    )?;
    Ok(UNIX_EPOCH + Duration::from_secs(seconds.as_secs()))
}

fn parse_date(text: &str) -> Option<SystemTime> {
    const DATE_BYTES: usize = "2030-01-31".len();
    let (local, zone) = text.split_at(DATE_BYTES + text.get(DATE_BYTES..)?.find(['Z', '+', '-'])?);
    let local = humantime::parse_rfc3339_weak(local.trim_end()).ok()?;
    let digits = Some(zone[1..].replace(':', "")).filter(|it| it.len() == 4);
    let minutes = digits.and_then(|it| it.parse::<u64>().ok()).map(|it| it / 100 * 60 + it % 100);
    match (&zone[..1], minutes.map(Duration::from_mins)) {
        _ if zone == "Z" => Some(local),
        ("+", Some(offset)) => local.checked_sub(offset),
        ("-", Some(offset)) => local.checked_add(offset),
        _ => None,
    }
}

enum Step {
    Restore(Version),
    /// The key had no object then.
    Delete(String),
}

/// Finds each key's step, given its versions from the newest.
struct Plan {
    time: SystemTime,
    /// The key that has shown only later versions so far, and whether it has an object now.
    undecided: Option<(String, bool)>,
    steps: Vec<Step>,
}

impl Plan {
    fn take(&mut self, version: Version) -> Result<()> {
        if self.undecided.as_ref().is_some_and(|(key, _)| *key != version.key) {
            self.decide_absent();
        }
        if version.latest {
            self.undecided = Some((version.key.clone(), !version.delete_marker));
        }
        if self.undecided.is_none() || humantime::parse_rfc3339(&version.modified)? >= self.time {
            return Ok(());
        }
        if version.delete_marker {
            self.decide_absent();
        } else {
            self.undecided = None;
            self.steps.extend((!version.latest).then_some(Step::Restore(version)));
        }
        Ok(())
    }

    fn decide_absent(&mut self) {
        if let Some((key, true)) = self.undecided.take() {
            self.steps.push(Step::Delete(key));
        }
    }
}

pub(crate) fn run(Arguments { pool, place, to, dry_run }: Arguments) -> Result<()> {
    let (client, bucket, folder) = (Client::find(&pool)?, &place.bucket, place.folder());
    ensure!(to <= SystemTime::now(), "--to is in the future");
    ensure!(
        client.is_versioning_enabled(bucket)?,
        "versioning is not enabled in the bucket {bucket}, so a restore could destroy what it replaces"
    );
    let [restored, deleted, failed] = [0; 3].map(AtomicU64::new);
    let take = |step: &Step| {
        let (verb, key, counter, outcome) = match step {
            Step::Restore(old) => {
                ("restore", &old.key, &restored, client.restore(bucket, old, dry_run))
            }
            Step::Delete(key) if dry_run => ("delete ", key, &deleted, Ok(true)),
            Step::Delete(key) => {
                ("delete ", key, &deleted, client.delete(bucket, key).map(|()| true))
            }
        };
        match outcome {
            Ok(false) => {}
            Ok(true) => {
                counter.fetch_add(1, Relaxed);
                say(format!("{verb}  {key}"))?;
            }
            // One object that can't be read must not keep the others from coming back.
            Err(error) => {
                failed.fetch_add(1, Relaxed);
                remark(&format!("{key}: {error:#}"));
            }
        }
        Ok(())
    };
    let (mut plan, mut is_empty) = (Plan { time: to, undecided: None, steps: Vec::new() }, true);
    client.list_versions(bucket, &place.key, "", |_, versions| {
        let is_within = |it: &Version| it.key == place.key || it.key.starts_with(&folder);
        for version in versions.into_iter().filter(is_within) {
            is_empty = false;
            plan.take(version)?;
        }
        in_parallel(&std::mem::take(&mut plan.steps), take)
    })?;
    if is_empty {
        return Err(Exit::NotFound.because(format!("there are no versions of {place}")));
    }
    plan.decide_absent();
    in_parallel(&plan.steps, take)?;

    let [restored, deleted] = [restored, deleted].map(|it| count(it.into_inner(), "object"));
    let (time, failed) = (humantime::format_rfc3339_seconds(to), failed.into_inner());
    say(match dry_run {
        true => format!("Going back to {time} would restore {restored} and delete {deleted}."),
        false => format!("Going back to {time} restored {restored} and deleted {deleted}."),
    })?;
    ensure!(failed == 0, "{} could not be put back: run this again", count(failed, "key"));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_needs_its_zone_and_reads_the_same_in_any() {
        let noon = humantime::parse_rfc3339("2030-01-31T12:00:00Z").unwrap();
        for text in [
            "2030-01-31T12:00:00Z",
            " 2030-01-31t12:00:00.9z",
            "2030-01-31T13:30:00+01:30",
            "2030-01-31 07:00:00 -0500",
        ] {
            assert_eq!(parse_time(text), Ok(noon), "{text}");
        }
        for text in ["", "2030-01-31", "2030-01-31T12:00:00", "2030-01-31T12:00:00+1", "ago", "90m"]
        {
            assert!(parse_time(text).is_err(), "{text}");
        }
        assert!(parse_time("90m ago").unwrap() < SystemTime::now() - Duration::from_mins(89));
    }
}
