//! The store's disk interface, over the simulated drives.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use rand::RngExt;
use rand::seq::IteratorRandom;
use stripewise_store::environment::{Backend, Clock, Disk, DiskFile, Entry, Identity, Run, Space};
use tokio::time::{Instant, advance, sleep};

use crate::filesystem::{InodeId, Node, SECTOR, is_in};
use crate::machine::{DriveId, Machine, Shared};

const EMFILE: i32 = 24;

/// One boot of the machine.
pub(crate) struct Boot {
    pub(crate) machine: Shared,
    pub(crate) started: Instant,
}

impl Clock for Boot {
    fn now(&self) -> Duration {
        self.machine.lock().calendar + self.started.elapsed()
    }
}

#[async_trait]
impl Backend for Boot {
    async fn open(&self, path: &Path) -> io::Result<Arc<dyn Disk>> {
        let machine = self.machine.lock();
        let drive = *machine.mounts.get(path).ok_or(io::ErrorKind::NotFound)?;
        let plugging = machine.drives[drive].plugging;
        Ok(Arc::new(Handle {
            machine: self.machine.clone(),
            path: path.into(),
            drive,
            plugging,
            started: self.started,
        }))
    }
}

#[derive(Clone)]
struct Handle {
    machine: Shared,
    path: Arc<Path>,
    drive: DriveId,
    plugging: u64,
    started: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Call {
    Probe,
    Read,
    Write,
}

fn io_error() -> io::Error {
    io::Error::other("simulated input/output error")
}

impl Handle {
    /// Makes a call after a delay. Like a system call, it lands even if its caller has given up.
    async fn call<T: Send + 'static>(
        &self,
        call: Call,
        name: &str,
        act: impl FnOnce(&mut Machine, DriveId, &str) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let (handle, name) = (self.clone(), name.to_owned());
        let land = async move {
            if call != Call::Probe {
                handle.take_time(call).await;
            }
            while handle.hangs(call) {
                sleep(Duration::from_millis(200)).await;
            }
            handle.land(call, &name, act)
        };
        if call == Call::Write { tokio::spawn(land).await? } else { land.await }
    }

    async fn take_time(&self, call: Call) {
        let (delay, pauses, pause) = {
            let mut machine = self.machine.lock();
            let slow = machine.drives[self.drive].mood.slow;
            let delay = machine.rng.random_range(if slow { 100..900 } else { 0..4 });
            (delay, machine.pauses, machine.pause.take_if(|_| call == Call::Write))
        };
        if let Some(pause) = pause {
            tracing::info!(?pause, "paused");
            self.machine.lock().pauses += 1;
            self.machine.lock().count("process was paused");
            advance(pause).await;
        }
        if delay > 0 {
            sleep(Duration::from_millis(delay)).await;
        }
        if self.machine.lock().pauses != pauses {
            // The thread that makes the call was paused too, and wakes after the timers.
            sleep(Duration::from_millis(5)).await;
        }
    }

    fn hangs(&self, call: Call) -> bool {
        let machine = self.machine.lock();
        let drive = &machine.drives[self.drive];
        machine.fuse == Some(0)
            || drive.plugging == self.plugging
                && (drive.mood.stalled || drive.mood.frozen && call == Call::Write)
    }

    fn land<T>(
        &self,
        call: Call,
        name: &str,
        act: impl FnOnce(&mut Machine, DriveId, &str) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut machine = self.machine.lock();
        machine.record((self.started.elapsed(), self.drive, call, name));
        if machine.drives[self.drive].plugging != self.plugging {
            return Err(io_error());
        }
        machine.drives[self.drive].writes += u64::from(call == Call::Write);
        if let (Call::Write, Some(left)) = (call, &mut machine.fuse) {
            *left -= 1;
            if *left == 0 && machine.fuse_unplugs {
                machine.fuse = None;
                machine.unplug(self.drive);
                return Err(io_error());
            }
            if machine.fuse == Some(0) {
                machine.blown.notify_one();
            }
        }
        act(&mut machine, self.drive, name)
    }
}

impl Machine {
    fn maybe_fail_write(&mut self, drive: DriveId) -> io::Result<()> {
        if self.rng.random_bool(self.drives[drive].mood.write_error_rate) {
            self.count("write or sync failed with EIO");
            return Err(io_error());
        }
        Ok(())
    }

    fn require_descriptor(&mut self, name: &str) -> io::Result<()> {
        let exhaustion = self.exhaustion.filter(|exhaustion| name.starts_with(exhaustion.prefix));
        if exhaustion.is_some_and(|exhaustion| self.rng.random_bool(exhaustion.rate)) {
            self.count("call failed with EMFILE");
            return Err(io::Error::from_raw_os_error(EMFILE));
        }
        Ok(())
    }

    /// Whether the drive has a flaw of this kind, which strikes this call.
    fn flaw_strikes(&mut self, drive: DriveId, file: &str, rots: bool) -> bool {
        let flaw = self.drives[drive].flaw.filter(|flaw| flaw.rots == rots && flaw.affects(file));
        flaw.is_some_and(|flaw| self.rng.random_bool(flaw.rate))
    }

    fn available_bytes(&self, drive: DriveId) -> u64 {
        let (drive, size) = (&self.drives[drive], self.drive_size);
        let limit = drive.mood.full_at.into_iter().chain(size.room_bytes).min();
        limit.map_or(size.total_bytes / 2, |limit| limit.saturating_sub(drive.used_bytes()))
    }

    fn require_room(&mut self, drive: DriveId, bytes: usize) -> io::Result<()> {
        if bytes as u64 > self.available_bytes(drive) {
            self.count("write failed with ENOSPC");
            return Err(io::ErrorKind::StorageFull.into());
        }
        Ok(())
    }
}

#[async_trait]
impl Disk for Handle {
    fn identity(&self) -> Identity {
        Identity { device: self.drive as u64, inode: 2 }
    }

    async fn lock(&self) -> io::Result<()> {
        Ok(())
    }

    fn unlock(&self) {}

    async fn probe(&self, witnesses: &'static [&'static str]) -> io::Result<Space> {
        let path = self.path.clone();
        let probe = move |machine: &mut Machine, drive: DriveId, _: &str| {
            let names = &machine.drives[drive].filesystem.names;
            let witnessed =
                witnesses.is_empty() || witnesses.iter().any(|&name| names.contains_key(name));
            let space = Space {
                total_bytes: machine.drive_size.total_bytes,
                available_bytes: machine.available_bytes(drive),
            };
            (machine.mounts.get(&*path) == Some(&drive) && witnessed)
                .then_some(space)
                .ok_or(io::ErrorKind::NotFound.into())
        };
        self.call(Call::Probe, "", probe).await
    }

    async fn list(&self, dir: &str) -> io::Result<Vec<Entry>> {
        let list = |machine: &mut Machine, drive: DriveId, dir: &str| {
            machine.require_descriptor(dir)?;
            let filesystem = &machine.drives[drive].filesystem;
            filesystem.require_dir(dir)?;
            let entry = |(name, node): (&String, &Node)| {
                let length = if let Node::File(id) = node {
                    filesystem.inode(*id).cached.len() as u64
                } else {
                    0
                };
                Entry {
                    name: name.rsplit('/').next().unwrap_or(name).into(),
                    length,
                    allocated_bytes: length,
                }
            };
            Ok(filesystem.names.iter().filter(|(name, _)| is_in(name, dir)).map(entry).collect())
        };
        self.call(Call::Read, dir, list).await
    }

    async fn make_dir(&self, dir: &str) -> io::Result<()> {
        let make = |machine: &mut Machine, drive: DriveId, dir: &str| {
            machine.maybe_fail_write(drive)?;
            machine.drives[drive].filesystem.names.insert(dir.into(), Node::Directory);
            Ok(())
        };
        self.call(Call::Write, dir, make).await
    }

    async fn sync_dir(&self, dir: &str) -> io::Result<()> {
        let sync = |machine: &mut Machine, drive: DriveId, dir: &str| {
            machine.maybe_fail_write(drive).map(|()| machine.drives[drive].filesystem.sync_dir(dir))
        };
        self.call(Call::Write, dir, sync).await
    }

    async fn read(&self, file: &str, offset: u64, length: usize) -> io::Result<Bytes> {
        let read = move |machine: &mut Machine, drive: DriveId, file: &str| {
            machine.require_descriptor(file)?;
            let id = machine.drives[drive].filesystem.find(file)?;
            let flawed = machine.flaw_strikes(drive, file, false);
            machine.drives[drive].flaw_shown += u64::from(flawed && file.starts_with("extents/"));
            let unlucky =
                flawed || machine.rng.random_bool(machine.drives[drive].mood.read_error_rate);
            let inode = machine.drives[drive].filesystem.inode(id);
            let within = |at: usize| at.min(inode.cached.len());
            let range = within(offset as usize)..within((offset as usize).saturating_add(length));
            if unlucky
                || inode
                    .unreadable
                    .range(range.start / SECTOR..range.end.div_ceil(SECTOR))
                    .next()
                    .is_some()
            {
                machine.count("read failed with EIO");
                return Err(io_error());
            }
            Ok(Bytes::copy_from_slice(&inode.cached[range]))
        };
        self.call(Call::Read, file, read).await
    }

    async fn uncache(&self, file: &str) -> io::Result<()> {
        let uncache = |machine: &mut Machine, drive: DriveId, file: &str| {
            let drive = &mut machine.drives[drive];
            let inode = drive.filesystem.file(file)?;
            inode.uncache();
            drive.flaw_shown += u64::from(inode.is_rotten && file.starts_with("extents/"));
            Ok(())
        };
        self.call(Call::Probe, file, uncache).await
    }

    async fn create(&self, file: &str) -> io::Result<Arc<dyn DiskFile>> {
        let create = |machine: &mut Machine, drive: DriveId, file: &str| {
            machine.require_descriptor(file)?;
            machine.maybe_fail_write(drive)?;
            let is_new = machine.drives[drive].filesystem.find(file).is_err();
            machine.require_room(drive, is_new.into())?;
            machine.drives[drive].filesystem.create(file)
        };
        let inode = self.call(Call::Write, file, create).await?;
        Ok(Arc::new(File { handle: self.clone(), name: file.into(), inode }))
    }

    async fn discard(&self, file: &str, offset: u64, length: u64) -> io::Result<()> {
        let discard = move |machine: &mut Machine, drive: DriveId, file: &str| {
            let inode = machine.drives[drive].filesystem.file(file)?;
            for bytes in [&mut inode.cached, &mut inode.durable] {
                let within = |at: u64| (at as usize).min(bytes.len());
                let range = within(offset)..within(offset + length);
                bytes[range].fill(0);
            }
            Ok(())
        };
        self.call(Call::Write, file, discard).await
    }

    async fn remove(&self, file: &str) -> io::Result<()> {
        let remove = |machine: &mut Machine, drive: DriveId, file: &str| {
            machine.maybe_fail_write(drive)?;
            machine.drives[drive]
                .filesystem
                .names
                .remove(file)
                .map(drop)
                .ok_or(io::ErrorKind::NotFound.into())
        };
        self.call(Call::Write, file, remove).await
    }
}

struct File {
    handle: Handle,
    name: String,
    inode: InodeId,
}

fn write_run(
    machine: &mut Machine,
    drive: DriveId,
    mut inode: InodeId,
    run: Run,
) -> io::Result<()> {
    let (mut offset, mut bytes) = (run.offset as usize, run.pieces.concat());
    machine.record((offset, bytes.len()));
    let length = machine.drives[drive].filesystem.inode(inode).cached.len();
    let outcome = machine
        .maybe_fail_write(drive)
        .and(machine.require_room(drive, (offset + bytes.len()).saturating_sub(length)));
    if outcome.is_err() {
        let fits = (machine.available_bytes(drive) as usize + length).saturating_sub(offset);
        bytes.truncate(machine.rng.random_range(0..=bytes.len().min(fits)));
    } else if machine.rng.random_bool(machine.drives[drive].mood.stray_write_rate) {
        machine.count("write misdirected or lost");
        let Machine { drives, rng, .. } = machine;
        // Labels are spared: with both gone the drive would count as dead, and not as damaged.
        let others = drives[drive].filesystem.names.iter().filter(|(name, _)| name.contains('/'));
        match others.choose(rng) {
            Some((_, Node::File(other))) if rng.random_bool(0.7) => inode = *other,
            _ => return Ok(()),
        }
        offset = rng.random_range(0..=drives[drive].filesystem.inode(inode).cached.len());
    }
    if !bytes.is_empty() {
        machine.drives[drive].filesystem.inode_mut(inode).write(offset, &bytes);
    }
    outcome
}

#[async_trait]
impl DiskFile for File {
    async fn write(&self, runs: Vec<Run>) -> io::Result<()> {
        let inode = self.inode;
        let write = move |machine: &mut Machine, drive: DriveId, name: &str| {
            if name.starts_with("journal/segment") && runs.iter().any(|run| run.offset > 0) {
                name.clone_into(&mut machine.open_segment);
            }
            runs.into_iter().try_for_each(|run| write_run(machine, drive, inode, run))
        };
        self.handle.call(Call::Write, &self.name, write).await
    }

    async fn sync(&self) -> io::Result<()> {
        let id = self.inode;
        let sync = move |machine: &mut Machine, drive: DriveId, name: &str| {
            let (outcome, rots) =
                (machine.maybe_fail_write(drive), machine.flaw_strikes(drive, name, true));
            let filesystem = &mut machine.drives[drive].filesystem;
            match (&outcome, filesystem.inode_mut(id)) {
                (Ok(()), inode) if rots => inode.sync_rotten(&mut machine.rng),
                (Ok(()), inode) => inode.sync(),
                (Err(_), inode) => inode.fail_sync(),
            }
            if !filesystem.is_linked(id) {
                machine.count("file deleted before its sync");
                return Err(io_error());
            }
            outcome
        };
        self.handle.call(Call::Write, &self.name, sync).await
    }
}
