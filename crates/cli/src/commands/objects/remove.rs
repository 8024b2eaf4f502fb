//! `stripewise rm`.

use anyhow::{Result, ensure};
use clap::Args;

use super::{Place, in_parallel};
use crate::arguments::Pool;
use crate::exit::Exit;
use crate::progress::Progress;
use crate::s3::Client;
use crate::terminal::say;
use crate::units::count;

#[derive(Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    pool: Pool,
    /// The object, or a bucket that is empty
    #[arg(value_name = "s3://BUCKET/KEY")]
    place: Place,
    /// Delete every object below the key, or a bucket with all that it holds
    #[arg(short, long)]
    recursive: bool,
}

pub(crate) fn run(Arguments { pool, place, recursive }: Arguments) -> Result<()> {
    let (client, Place { bucket, key }) = (Client::find(&pool)?, &place);
    if recursive {
        let (prefix, objects) = (place.folder(), |number| count(number, "object"));
        let progress = Progress::new("Deleted", objects, None);
        client.list(bucket, &prefix, "", |page| {
            in_parallel(&page.objects, |object| {
                client.delete(bucket, &object.key).map(|()| progress.add(1))
            })
        })?;
        let deleted = progress.finish();
        if deleted > 0 {
            say(format!("Deleted {} under s3://{bucket}/{prefix}.", objects(deleted)))?;
            if !key.is_empty() {
                return Ok(());
            }
        }
    }
    if key.is_empty() {
        client.delete(bucket, "")?;
        return say(format!("Deleted the bucket {bucket}."));
    }
    // S3 calls it a success to delete nothing, which would hide a mistyped key.
    if !client.exists(bucket, key)? {
        ensure!(
            recursive || !place.is_folder(),
            "{place} is a folder: -r deletes all that is in it"
        );
        return Err(Exit::NotFound.because(format!("there is no {place}")));
    }
    client.delete(bucket, key)?;
    say(format!("Deleted {place}."))
}
