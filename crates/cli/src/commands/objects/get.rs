//! `stripewise get`. A file appears whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;

use super::{Place, in_parallel};
use crate::arguments::Pool;
use crate::exit::Exit;
use crate::progress::Progress;
use crate::s3::{Client, Object};
use crate::terminal::say;
use crate::units::{count, size};

const BUFFER_BYTES: usize = 256 << 10;

#[derive(Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    pool: Pool,
    /// The object
    #[arg(value_name = "s3://BUCKET/KEY")]
    place: Place,
    /// The file or folder to write to, or - for standard output
    #[arg(value_name = "FILE", default_value = ".")]
    target: PathBuf,
    /// Fetch every object below the key, into a folder
    #[arg(short, long)]
    recursive: bool,
}

pub(crate) fn run(Arguments { pool, place, target, recursive }: Arguments) -> Result<()> {
    let is_piped = target == Path::new("-");
    if recursive {
        ensure!(!is_piped, "-r writes to a folder, and not to standard output");
        return fetch_folder(&Client::find(&pool)?, &place, &target);
    }
    ensure!(!place.is_folder(), "{place} is a folder: -r fetches all that is in it");
    let (length, bytes) = Client::find(&pool)?.download(&place.bucket, &place.key)?;
    let progress = Progress::new("Received", size, Some(length));
    if is_piped {
        let copied = copy((length, bytes), &mut io::stdout().lock(), &progress);
        return copied.or_else(|error| match error.downcast_ref::<ReaderLeft>() {
            Some(_) => Ok(()),
            None => Err(error),
        });
    }
    let is_folder = target.is_dir() || target.as_os_str().as_encoded_bytes().ends_with(b"/");
    let name = place.key.rsplit('/').next().unwrap_or_default();
    let path = if is_folder { below(&target, name)? } else { target };
    save((length, bytes), &path, &progress)?;
    say(format!("Wrote {} to {}.", size(progress.finish()), path.display()))
}

fn fetch_folder(client: &Client, place: &Place, target: &Path) -> Result<()> {
    let (bucket, prefix) = (&place.bucket, place.folder());
    // Some clients mark a folder with an empty object.
    let is_file = |object: &&Object| !(object.key.ends_with('/') && object.bytes == 0);
    let path = |object: &Object| below(target, &object.key[prefix.len()..]);
    let (mut objects, mut total) = (0, 0);
    client.list(bucket, &prefix, "", |page| {
        for object in page.objects.iter().filter(is_file) {
            path(object)?;
            (objects, total) = (objects + 1, total + object.bytes);
        }
        Ok(())
    })?;
    if objects == 0 {
        return Err(Exit::NotFound.because(format!("there is nothing in s3://{bucket}/{prefix}")));
    }
    let progress = Progress::new("Received", size, Some(total));
    objects = 0;
    client.list(bucket, &prefix, "", |page| {
        let files = Vec::from_iter(page.objects.iter().filter(is_file));
        objects += files.len() as u64;
        in_parallel(&files, |object| {
            let fetch = || {
                let path = path(object)?;
                fs::create_dir_all(path.parent().unwrap_or(target))?;
                save(client.download(bucket, &object.key)?, &path, &progress)
            };
            fetch().with_context(|| format!("cannot fetch s3://{bucket}/{}", object.key))
        })
    })?;
    let (bytes, files) = (size(progress.finish()), count(objects, "file"));
    say(format!("Wrote {bytes} to {files} in {}.", target.display()))
}

/// Whoever named an object must not get to choose a file outside `folder`.
fn below(folder: &Path, name: &str) -> Result<PathBuf> {
    ensure!(
        name.split('/').all(|part| !matches!(part, "" | "." | "..")),
        "{name:?} can't be a file's name: fetch that object alone, and name a file for it"
    );
    Ok(folder.join(name))
}

fn save(object: (u64, impl Read), path: &Path, progress: &Progress) -> Result<()> {
    let attempt = || {
        let old = path.metadata().ok();
        // A device or a pipe is written to, and not replaced.
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return copy(object, &mut File::options().write(true).open(path)?, progress);
        }
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let folder = path.parent().unwrap_or(&path);
        ensure!(folder.is_dir(), "there is no folder {}", folder.display());
        let mut file = tempfile::Builder::new()
            .prefix(".stripewise-")
            .permissions(old.map_or(Permissions::from_mode(0o666), |old| old.permissions()))
            .tempfile_in(folder)
            // Its own message names the temporary file.
            .map_err(|error| io::Error::from(error.kind()))?;
        copy(object, &mut file, progress)?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        Ok(())
    };
    attempt().with_context(|| format!("cannot write {}", path.display()))
}

/// The other end of a pipe has closed, as `head` does.
#[derive(Debug)]
struct ReaderLeft;

impl std::fmt::Display for ReaderLeft {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("its reader has gone")
    }
}

fn copy(
    (length, mut bytes): (u64, impl Read),
    to: &mut impl Write,
    progress: &Progress,
) -> Result<()> {
    let (mut buffer, mut copied) = (vec![0; BUFFER_BYTES], 0);
    let explain = |error: io::Error| match error.kind() {
        io::ErrorKind::BrokenPipe => anyhow::Error::msg(ReaderLeft),
        _ => error.into(),
    };
    // The daemon breaks the connection if it can't read on, so a failed read means the same as an end.
    while let Ok(read @ 1..) = bytes.read(&mut buffer) {
        to.write_all(&buffer[..read]).map_err(explain)?;
        copied += read as u64;
        progress.add(read as u64);
    }
    ensure!(
        copied == length,
        "the daemon broke off after {} of {}: see `stripewise status`",
        size(copied),
        size(length)
    );
    to.flush().map_err(explain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_download_that_is_cut_short_leaves_the_old_file() {
        let folder = tempfile::tempdir().unwrap();
        let (path, progress) = (folder.path().join("file"), Progress::new("", size, None));
        fs::write(&path, "old").unwrap();
        let error = save((9, &b"new"[..]), &path, &progress).unwrap_err();
        assert!(format!("{error:#}").contains("after 3 B of 9 B"), "{error:#}");
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
