//! `stripewise scrub`.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::json;
use stripewise_store::{Health, Status};

use crate::admin::Daemon;
use crate::terminal::say;
use crate::units::{count, size};

const POLL: Duration = Duration::from_millis(250);
const PROGRESS: Duration = Duration::from_secs(10);

pub(super) fn run(daemon: &Daemon, wait: bool) -> Result<()> {
    let pass =
        daemon.post("scrub", json!({}))?["pass"].as_u64().context("the daemon named no pass")?;
    if !wait {
        return say("A scrub has started. `stripewise status` follows it.");
    }
    let mut reported = Instant::now();
    let status = loop {
        let status: Status = daemon.status()?;
        if status.scrub.passes >= pass {
            break status;
        }
        if reported.elapsed() >= PROGRESS {
            reported = Instant::now();
            say(format!(
                "Checked {} of {}.",
                size(status.scrub.checked_bytes),
                size(status.scrub.total_bytes)
            ))?;
        }
        sleep(POLL);
    };
    say(format!(
        "The scrub has finished, and found {}.",
        count(status.scrub.bad_blocks, "bad block")
    ))?;
    ensure!(
        status.health != Health::Unreadable,
        "some data can't be read: `stripewise status` names it"
    );
    if status.health != Health::Healthy {
        say("The pool is not yet fully protected: see `stripewise status`.")?;
    }
    Ok(())
}
