//! `stripewise key`.

use std::collections::BTreeMap;

use anyhow::Result;
use clap::{Args, Subcommand};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::admin::Daemon;
use crate::terminal::{Report, print_json, say};

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Show the named keys and their rights, without their secrets
    List {
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Make a key, and print it this once as a profile for an AWS credentials file
    Add {
        /// What the key is for, such as laptop-backup
        name: String,
        #[command(flatten)]
        rights: Rights,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Replace all of a key's rights
    Set {
        /// The key's name, from `key list`
        name: String,
        #[command(flatten)]
        rights: Rights,
    },
    /// Revoke a key, and the URLs that it presigned
    Remove {
        /// The key's name, from `key list`
        name: String,
    },
}

#[derive(Args)]
#[group(required = true)]
pub(crate) struct Rights {
    /// List and read these buckets; '*' is every bucket
    #[arg(long, value_name = "BUCKETS", value_delimiter = ',')]
    read: Vec<String>,
    /// Also write and delete objects in these
    #[arg(long, value_name = "BUCKETS", value_delimiter = ',')]
    write: Vec<String>,
    /// Also create and delete these; with '*', also run the pool
    #[arg(long, value_name = "BUCKETS", value_delimiter = ',')]
    admin: Vec<String>,
    /// Also delete versions that are locked in governance mode in these
    #[arg(long, value_name = "BUCKETS", value_delimiter = ',')]
    bypass: Vec<String>,
}

impl Rights {
    /// A bucket that is named twice gets the greater right.
    fn by_bucket(&self) -> BTreeMap<&str, &str> {
        [
            (&self.read, "read"),
            (&self.write, "write"),
            (&self.admin, "admin"),
            (&self.bypass, "bypass"),
        ]
        .into_iter()
        .flat_map(|(buckets, right)| buckets.iter().map(move |bucket| (bucket.trim(), right)))
        .collect()
    }
}

#[derive(Serialize, Deserialize)]
struct Listed {
    name: String,
    access_key: String,
    rights: BTreeMap<String, String>,
}

#[derive(Serialize, Deserialize)]
struct Made {
    access_key: String,
    secret_key: String,
}

pub(super) fn run(daemon: &Daemon, action: Action) -> Result<()> {
    match action {
        Action::List { json } => {
            let keys: Vec<Listed> = daemon.get("keys")?;
            if json { print_json(&keys) } else { list(keys) }
        }
        Action::Add { name, rights, json } => {
            let body = json!({ "name": name, "rights": rights.by_bucket() });
            let key: Made = serde_json::from_value(daemon.post("keys/add", body)?)?;
            if json {
                return print_json(&key);
            }
            Report::default()
                .line(format!("[{name}]"))
                .line(format!("aws_access_key_id = {}", key.access_key))
                .line(format!("aws_secret_access_key = {}", key.secret_key))
                .line("region = us-east-1")
                .print()
        }
        Action::Set { name, rights } => {
            daemon.post("keys/set", json!({ "name": name, "rights": rights.by_bucket() }))?;
            say(format!("Key {name} has its new rights."))
        }
        Action::Remove { name } => {
            daemon.post("keys/remove", json!({ "name": name }))?;
            say(format!("Key {name} is revoked."))
        }
    }
}

fn list(keys: Vec<Listed>) -> Result<()> {
    if keys.is_empty() {
        return say("There is only the root key. `stripewise key add` makes another.");
    }
    let row = |key: Listed| {
        let rights: Vec<_> =
            key.rights.iter().map(|(bucket, right)| format!("{right} {bucket}")).collect();
        [key.name, key.access_key, rights.join(", ")]
    };
    Report::default().table(["NAME", "ACCESS KEY", "RIGHTS"], keys.into_iter().map(row)).print()
}
