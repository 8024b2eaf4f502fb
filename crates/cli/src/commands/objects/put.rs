//! `stripewise put`.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;

use super::{Place, in_parallel};
use crate::arguments::Pool;
use crate::progress::Progress;
use crate::s3::Client;
use crate::terminal::{remark, say};
use crate::units::{count, size};

#[derive(Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    pool: Pool,
    /// The file, or - for standard input
    #[arg(value_name = "FILE")]
    source: PathBuf,
    /// Where to store it; after a bucket or a final slash, the file's name is added
    #[arg(value_name = "s3://BUCKET/KEY")]
    place: Place,
    /// Store every file below a folder
    #[arg(short, long)]
    recursive: bool,
    /// The storage class, in place of the bucket's default
    #[arg(long, value_name = "NAME")]
    class: Option<String>,
}

struct Upload {
    /// `None` is standard input.
    path: Option<PathBuf>,
    key: String,
    /// Not known for a pipe.
    bytes: Option<u64>,
}

pub(crate) fn run(arguments: Arguments) -> Result<()> {
    let uploads = find(&arguments)?;
    let (client, bucket) = (Client::find(&arguments.pool)?, &arguments.place.bucket);
    if !client.exists(bucket, "")? {
        client.make_bucket(bucket)?;
        say(format!("Made the bucket {bucket}."))?;
    }
    let class = arguments.class.map(|class| class.trim().to_ascii_uppercase());
    let progress = Progress::new("Sent", size, uploads.iter().map(|upload| upload.bytes).sum());
    in_parallel(&uploads, |Upload { path, key, bytes }| {
        let send = || {
            let source: Box<dyn io::Read> = match path {
                Some(path) => Box::new(File::open(path)?),
                None => Box::new(io::stdin()),
            };
            let source = (source, bytes.unwrap_or(0));
            client.upload((bucket, key), class.as_deref(), source, |sent| progress.add(sent))
        };
        let name = path.as_deref().unwrap_or(Path::new("standard input"));
        send().with_context(|| format!("cannot store {}", name.display()))
    })?;
    let sent = size(progress.finish());
    say(match &uploads[..] {
        [Upload { key, .. }] => format!("Stored {sent} as s3://{bucket}/{key}."),
        _ => format!(
            "Stored {sent} in {} under s3://{bucket}/{}.",
            count(uploads.len() as u64, "object"),
            arguments.place.folder()
        ),
    })
}

fn find(Arguments { source, place, recursive, .. }: &Arguments) -> Result<Vec<Upload>> {
    if source == Path::new("-") {
        ensure!(!place.is_folder(), "standard input has no name: give a whole key");
        return Ok(vec![Upload { path: None, key: place.key.clone(), bytes: None }]);
    }
    let metadata = source.metadata().with_context(|| cannot_read(source))?;
    if metadata.is_dir() {
        ensure!(recursive, "{} is a folder: -r stores all that is in it", source.display());
        let mut uploads = Vec::new();
        walk(source, &place.folder(), &mut uploads)?;
        return Ok(uploads);
    }
    let key = if place.is_folder() { place.folder() + name(source)? } else { place.key.clone() };
    let bytes = metadata.is_file().then_some(metadata.len());
    Ok(vec![Upload { path: Some(source.clone()), key, bytes }])
}

/// Follows a link to a file, but not one to a folder, which could lead in a circle.
fn walk(folder: &Path, prefix: &str, uploads: &mut Vec<Upload>) -> Result<()> {
    for entry in fs::read_dir(folder).with_context(|| cannot_read(folder))? {
        let entry = entry.with_context(|| cannot_read(folder))?;
        let path = entry.path();
        let key = format!("{prefix}{}", name(&path)?);
        let kind = entry.file_type().with_context(|| cannot_read(&path))?;
        if kind.is_dir() {
            walk(&path, &format!("{key}/"), uploads)?;
        } else if kind.is_file() || path.is_file() {
            let bytes = Some(path.metadata().with_context(|| cannot_read(&path))?.len());
            uploads.push(Upload { path: Some(path), key, bytes });
        } else {
            remark(&format!("Skipping {}, which is not a file.", path.display()));
        }
    }
    Ok(())
}

fn name(path: &Path) -> Result<&str> {
    let name = path.file_name().and_then(|name| name.to_str());
    name.with_context(|| format!("the name of {} is not UTF-8, as a key must be", path.display()))
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
