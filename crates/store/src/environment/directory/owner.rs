//! Keeps one user's daemon from spoiling another's pool, whose files only their owner can open.

use std::fs::File;
use std::io;

use rustix::fs::{Access, AtFlags, Dir, Mode, OFlags};
use rustix::io::Errno;
use rustix::process::geteuid;

use crate::base::{EXTENTS_DIR, JOURNAL_DIR, LABEL_FILES, Result, TEST_FILE};

/// The file that marks an index directory as used.
const INDEX_MARK: &str = "pool";

/// Fails if this is root, and the files that it made here would be closed to the directory's user.
pub(super) fn check_not_usurping(dir: &File) -> io::Result<()> {
    let mut marks = LABEL_FILES.iter().chain([&INDEX_MARK]);
    match marks.find_map(|name| owner(dir, name)) {
        Some(owner @ 1..) if geteuid().is_root() && makes_files_of_root(dir) => {
            Err(denied(format!(
                "it belongs to {}, who could not open the files that root would add: run this as that \
             user, or give the pool to root with `chown -R`",
                user(owner)
            )))
        }
        _ => Ok(()),
    }
}

/// Fails if a part of the pool that every start needs is another user's. Without this the disk would
/// look as if it had no journal.
pub(super) fn check_open_to_us(dir: &File) -> io::Result<()> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
    let journal = rustix::fs::openat(dir, JOURNAL_DIR, flags, Mode::empty()).and_then(Dir::new);
    let names = journal.into_iter().flatten().map_while(Result::ok);
    let names = names.map(|entry| entry.file_name().to_string_lossy().into_owned());
    let inside =
        names.filter(|name| !name.starts_with('.')).map(|name| format!("{JOURNAL_DIR}/{name}"));
    let top = LABEL_FILES.iter().chain([&JOURNAL_DIR, &EXTENTS_DIR]).map(|name| name.to_string());
    let is_closed = |name: &String| {
        let access = Access::READ_OK | Access::WRITE_OK;
        rustix::fs::accessat(dir, name, access, AtFlags::empty()) == Err(Errno::ACCESS)
    };
    top.chain(inside).filter(is_closed).find_map(|name| foreign(dir, &name)).map_or(Ok(()), Err)
}

/// The error for a file that was refused to us, if that is because it is another user's.
pub(super) fn foreign(dir: &File, name: &str) -> Option<io::Error> {
    let us = geteuid().as_raw();
    let owner = owner(dir, name).filter(|&owner| owner != us)?;
    Some(denied(format!(
        "its file {name} belongs to {}, and the daemon runs as {}: give the disks and the state \
         folder to the daemon's user with `chown -R`",
        user(owner),
        user(us)
    )))
}

fn denied(sentence: String) -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, sentence)
}

fn owner(dir: &File, name: &str) -> Option<u32> {
    rustix::fs::statat(dir, name, AtFlags::SYMLINK_NOFOLLOW).ok().map(|stat| stat.st_uid)
}

/// Some filesystems give every file the same owner, whoever makes it. Root does no harm on those.
fn makes_files_of_root(dir: &File) -> bool {
    let open = |name, flags| {
        rustix::fs::openat(dir, name, flags | OFlags::WRONLY | OFlags::CLOEXEC, Mode::RUSR)
    };
    let made = open(".", OFlags::TMPFILE).or_else(|_| {
        let made = open(TEST_FILE, OFlags::CREATE | OFlags::EXCL)?;
        rustix::fs::unlinkat(dir, TEST_FILE, AtFlags::empty()).map(|()| made)
    });
    match made.and_then(rustix::fs::fstat) {
        Ok(stat) => stat.st_uid == 0,
        Err(error) => error != Errno::ROFS,
    }
}

fn user(id: u32) -> String {
    let users = std::fs::read_to_string("/etc/passwd").unwrap_or_default();
    let name = users.lines().find_map(|line| {
        let mut fields = line.split(':');
        fields.next().filter(|_| fields.nth(1) == Some(&id.to_string()))
    });
    name.map_or_else(|| format!("user {id}"), str::to_owned)
}
