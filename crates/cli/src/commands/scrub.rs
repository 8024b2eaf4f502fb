//! `stripewise scrub`.

use std::thread::sleep;

use anyhow::{Context, Result};
use serde_json::json;
use stripewise_store::{Health, Status};

use super::wait::{POLL, require_health};
use crate::admin::Daemon;
use crate::progress::Progress;
use crate::terminal::{print_json, say};
use crate::units::{count, size};

pub(super) fn run(daemon: &Daemon, wait: bool, json: bool) -> Result<()> {
    let started = daemon.post("scrub", json!({}))?;
    let pass = started["pass"].as_u64().context("the daemon named no pass")?;
    match (wait, json) {
        (false, false) => return say("A scrub has started. `stripewise status` follows it."),
        (false, true) => return print_json(&started),
        (true, _) => {}
    }
    let status = finish(daemon, pass)?;
    if json {
        let (bad_blocks, health) = (status.scrub.bad_blocks, status.health);
        print_json(&json!({ "pass": pass, "bad_blocks": bad_blocks, "health": health }))?;
    } else {
        let found = count(status.scrub.bad_blocks, "bad block");
        say(format!("The scrub has finished, and found {found}."))?;
        if status.health == Health::Degraded {
            say(
                "The pool is not yet fully protected: `stripewise status --wait` follows the repair.",
            )?;
        }
    }
    if status.health == Health::Unreadable { require_health(&status) } else { Ok(()) }
}

fn finish(daemon: &Daemon, pass: u64) -> Result<Status> {
    let progress = Progress::new("Checked", size, None);
    loop {
        let status: Status = daemon.status()?;
        if status.scrub.passes >= pass {
            return Ok(status);
        }
        progress.set(status.scrub.checked_bytes, status.scrub.total_bytes, None);
        sleep(POLL);
    }
}
