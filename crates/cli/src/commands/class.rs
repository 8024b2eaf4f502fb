//! `stripewise class`.

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};
use stripewise_store::ClassInfo;

use crate::admin::Daemon;
use crate::terminal::{Report, print_json, say};
use crate::units::{count, figure, size, time};

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Show every storage class with the settings that the pool has for it
    List {
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Remove a class that holds no data, and that the configuration no longer lists
    Remove {
        /// The class's name, from `class list`
        name: String,
    },
}

pub(super) fn run(daemon: &Daemon, action: Action) -> Result<()> {
    match action {
        Action::List { json: true } => print_json(&daemon.get::<Value>("classes")?),
        Action::List { json: false } => {
            let classes: Vec<ClassInfo> = daemon.get("classes")?;
            let titles =
                ["CLASS", "CODE", "CAN LOSE", "LIVE", "TARGET", "LEVELS", "BUCKETS", "CONFIGURED"];
            Report::default().table(titles, classes.into_iter().map(row)).print()
        }
        Action::Remove { name } => {
            daemon.post("classes/remove", json!({ "name": name }))?;
            say(format!("Class {} is removed.", name.to_ascii_uppercase()))
        }
    }
}

fn row(class: ClassInfo) -> [String; 8] {
    let listed = |items: Vec<String>| if items.is_empty() { "-".into() } else { items.join(", ") };
    let colder = (class.colder.iter())
        .map(|level| format!("{} after {}", level.code, time(level.after_seconds)));
    [
        class.name,
        class.code,
        count(class.promised_tolerance as u64, "disk"),
        size(class.live_bytes),
        class.target.map_or("-".into(), figure),
        listed(class.hot.then(|| "hot".into()).into_iter().chain(colder).collect()),
        listed(class.buckets),
        if class.configured { "yes" } else { "no" }.into(),
    ]
}
