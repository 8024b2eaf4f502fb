//! `stripewise upgrade`.

use anyhow::Result;
use serde_json::json;
use stripewise_store::Status;

use crate::admin::Daemon;
use crate::terminal::say;

pub(super) fn run(daemon: &Daemon) -> Result<()> {
    let before: Status = daemon.status()?;
    // Asked for even if nothing seems due, since that finishes an upgrade that was cut short.
    let format = &daemon.post("upgrade", json!({}))?["format"];
    say(if *format == before.format && before.upgrade.is_none() {
        format!("The pool is in format {format} already, which is the newest.")
    } else {
        format!("The pool is now in format {format}. Older releases refuse it.")
    })
}
