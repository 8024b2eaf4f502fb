//! `stripewise ls`. It prints each page as it comes, so a bucket of any size fits in memory.

use anyhow::Result;
use clap::Args;

use super::Place;
use crate::arguments::Pool;
use crate::exit::Exit;
use crate::s3::{Client, Page};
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
    /// Print one JSON object on each line
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(Arguments { pool, place, recursive, json }: Arguments) -> Result<()> {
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
    let mut is_empty = true;
    client.list(&place.bucket, &place.key, if recursive { "" } else { "/" }, |page| {
        is_empty &= page.objects.is_empty() && page.folders.is_empty();
        lines(&page, json)?.print()
    })?;
    if is_empty && !place.key.is_empty() {
        return Err(Exit::NotFound.because(format!("nothing starts with {place}")));
    }
    Ok(())
}

fn lines(page: &Page, json: bool) -> Result<Report> {
    let mut report = Report::default();
    let row = |time: &str, size: &str, class: &str, name: &str| {
        format!("{time:20}  {size:>10}  {class:12}  {name}")
    };
    for folder in &page.folders {
        match json {
            true => report.json_line(folder)?,
            false => report.line(row("", "-", "", &folder.prefix)),
        };
    }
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
