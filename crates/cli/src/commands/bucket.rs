//! `stripewise bucket`, and the public buckets in `stripewise status`.

use anyhow::Result;
use clap::Subcommand;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::admin::Daemon;
use crate::terminal::{Report, print_json, say};

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Show each bucket's class, and what of it is public
    List {
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Give every new object the bucket's class, even if its client asks for STANDARD
    Insist {
        /// The bucket's name
        bucket: String,
        /// Let clients choose a class again
        #[arg(long)]
        off: bool,
    },
}

#[derive(Deserialize)]
struct Listed {
    bucket: String,
    class: String,
    insists_on_class: bool,
    public: Vec<String>,
}

pub(super) fn run(daemon: &Daemon, action: Action) -> Result<()> {
    match action {
        Action::List { json: true } => print_json(&daemon.get::<Value>("buckets")?),
        Action::List { json: false } => {
            let row = |listed: Listed| {
                let insists = if listed.insists_on_class { "yes" } else { "no" };
                let public =
                    if listed.public.is_empty() { "no".into() } else { listed.public.join("; ") };
                [listed.bucket, listed.class, insists.into(), public]
            };
            let rows = daemon.get::<Vec<Listed>>("buckets")?.into_iter().map(row);
            Report::default().table(["BUCKET", "CLASS", "INSISTS", "PUBLIC"], rows).print()
        }
        Action::Insist { bucket, off } => {
            daemon.post("buckets/set", json!({ "bucket": bucket, "insists_on_class": !off }))?;
            if off {
                return say(format!("Clients may choose the class of new objects in {bucket}."));
            }
            let all: Vec<Listed> = daemon.get("buckets")?;
            let class =
                all.iter().find(|listed| listed.bucket == bucket).map_or("", |found| &found.class);
            say(format!("Every new object in {bucket} gets the class {class}."))
        }
    }
}

/// `status` is the daemon's whole answer.
pub(super) fn describe_public(report: &mut Report, status: &Value) {
    let public = Vec::<Listed>::deserialize(&status["public"]).unwrap_or_default();
    if !public.is_empty() {
        let rows = public.into_iter().map(|listed| [listed.bucket, listed.public.join("; ")]);
        report.table(["PUBLIC BUCKET", "WHY"], rows);
    }
}
