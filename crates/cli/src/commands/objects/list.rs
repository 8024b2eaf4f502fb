//! `stripewise ls`. It prints each page as it comes, so a bucket of any size fits in memory.

use anyhow::Result;
use clap::Args;

use super::Place;
use crate::arguments::Pool;
use crate::exit::Exit;
use crate::s3::{Client, Folder, Page, Version};
use crate::terminal::Report;
use crate::units::size;

#[derive(Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    pool: Pool,
    /// List the keys that start like this [default: list the buckets]
    #[arg(value_name = "s3://BUCKET/PREFIX")]
    place: Option<Place>,
    /// List what is in the folders too
    #[arg(short, long)]
    recursive: bool,
    /// List every version and delete marker, the newest of each key first
    #[arg(long, requires = "place")]
    versions: bool,
    /// Print one JSON object on each line
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(Arguments { pool, place, recursive, versions, json }: Arguments) -> Result<()> {
    let client = Client::find(&pool)?;
    let Some(place) = place else {
        let mut report = Report::default();
        for bucket in client.buckets()? {
            match json {
                true => report.json_line(&bucket)?,
                false => report.line(format!("{}  {}", moment(&bucket.created), bucket.bucket)),
            };
        }
        return report.print();
    };
    let (mut is_empty, delimiter) = (true, if recursive { "" } else { "/" });
    if versions {
        client.list_versions(&place.bucket, &place.key, delimiter, |folders, versions| {
            is_empty &= versions.is_empty() && folders.is_empty();
            version_lines(&folders, &versions, json)?.print()
        })?;
    } else {
        client.list(&place.bucket, &place.key, delimiter, |page| {
            is_empty &= page.objects.is_empty() && page.folders.is_empty();
            lines(&page, json)?.print()
        })?;
    }
    if is_empty && !place.key.is_empty() {
        return Err(Exit::NotFound.because(format!("nothing starts with {place}")));
    }
    Ok(())
}

fn row(time: &str, size: &str, class: &str, name: &str) -> String {
    format!("{time:20}  {size:>10}  {class:12}  {name}")
}

fn folder_lines(folders: &[Folder], indent: usize, json: bool) -> Result<Report> {
    let mut report = Report::default();
    for folder in folders {
        match json {
            true => report.json_line(folder)?,
            false => report.line(row("", "-", "", &format!("{:indent$}{}", "", folder.prefix))),
        };
    }
    Ok(report)
}

fn version_lines(folders: &[Folder], versions: &[Version], json: bool) -> Result<Report> {
    const ID_WIDTH: usize = 32;
    let mut report = folder_lines(folders, ID_WIDTH + "  latest  ".len(), json)?;
    for version in versions {
        let size = if version.delete_marker { "deleted".into() } else { size(version.bytes) };
        let (id, rank) = (&version.version, if version.latest { "latest" } else { "" });
        let name = format!("{id:ID_WIDTH$}  {rank:6}  {}", version.key);
        let class = version.class.as_deref().unwrap_or_default();
        match json {
            true => report.json_line(version)?,
            false => report.line(row(&moment(&version.modified), &size, class, &name)),
        };
    }
    Ok(report)
}

fn lines(page: &Page, json: bool) -> Result<Report> {
    let mut report = folder_lines(&page.folders, 0, json)?;
    for object in &page.objects {
        let (time, size) = (moment(&object.modified), size(object.bytes));
        match json {
            true => report.json_line(object)?,
            false => report.line(row(&time, &size, &object.class, &object.key)),
        };
    }
    Ok(report)
}

/// Drops the fraction of a second.
fn moment(time: &str) -> String {
    time.split_once('.').map_or(time.into(), |(seconds, _)| format!("{seconds}Z"))
}
