//! A disk of another host, behind the same interface as a directory.
//!
//! Any trouble on the way there is `NotConnected`, which says nothing about the files on the disk.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::Transport;
use super::channel::Channel;
use super::wire::{self, Answer, Call, MAX_LISTING_BYTES, MAX_RUNS, PART_BYTES, Request};
use crate::base::{DiskId, timeout};
use crate::environment::{Disk, DiskFile, Entry, Identity, Run, Space};

/// Calls on one disk at once, besides a probe and the writes to open files.
const MAX_CALLS: usize = 8;
/// The host gives up on a disk that hangs after one time-out. This leaves it time to say so.
const TIMEOUTS_A_CALL: u32 = 2;
/// A listing comes in one answer, and its host gives up on it only if the disk stops making progress.
const MAX_LISTING: Duration = Duration::from_secs(24 * 3600);

/// Another host.
#[derive(Clone)]
pub(crate) struct Peer {
    pub(crate) address: String,
    pub(crate) transport: Transport,
}

struct Line {
    peer: Peer,
    disk: DiskId,
    idle: Mutex<Vec<Channel>>,
    calls: Semaphore,
}

struct RemoteDisk {
    line: Arc<Line>,
    identity: Identity,
}

struct RemoteFile {
    line: Arc<Line>,
    /// `None` once a call has failed or been cancelled.
    channel: tokio::sync::Mutex<Option<Channel>>,
}

type Reply = (Answer, Bytes);

impl Peer {
    /// Fails with `PermissionDenied` if the two hosts are not set up alike.
    pub(crate) async fn greet(&self) -> io::Result<()> {
        Channel::connect(&self.address, &self.transport).await.map(drop)
    }

    pub(crate) async fn disk(&self, disk: DiskId) -> io::Result<Arc<dyn Disk>> {
        let (idle, calls) = (Mutex::default(), Semaphore::new(MAX_CALLS));
        let line = Arc::new(Line { peer: self.clone(), disk, idle, calls });
        let (Answer::Identity { boot, mut identity }, _) = line.call(".", Call::Identify).await?
        else {
            return Err(line.lost(io::ErrorKind::InvalidData.into()));
        };
        // Hosts that are processes of one machine may well share a device, and others never do.
        if boot.is_empty() || boot != wire::boot() {
            let hash = blake3::hash(format!("{boot} {}", identity.device).as_bytes());
            identity.device = u64::from_le_bytes(hash.as_bytes().as_chunks().0[0]);
        }
        Ok(Arc::new(RemoteDisk { line, identity }))
    }
}

fn verdict((answer, body): Reply) -> io::Result<Reply> {
    match answer {
        Answer::Failed(error) => Err(wire::to_io(error)),
        Answer::Refused => Err(io::Error::new(io::ErrorKind::InvalidInput, "its host refused")),
        answer => Ok((answer, body)),
    }
}

impl Line {
    fn lost(&self, error: io::Error) -> io::Error {
        let sentence = format!("its host can't be reached at {}: {error}", self.peer.address);
        io::Error::new(io::ErrorKind::NotConnected, sentence)
    }

    async fn exchange(
        &self,
        channel: &mut Channel,
        name: &str,
        call: Call,
        body: &[Bytes],
    ) -> io::Result<Reply> {
        let (most, limit) = match call {
            Call::List => (MAX_LISTING_BYTES, MAX_LISTING),
            _ => (PART_BYTES, TIMEOUTS_A_CALL * self.peer.transport.limit),
        };
        let exchange = async {
            channel.send(&Request { disk: self.disk, name: name.into(), call }, body).await?;
            channel.receive(most).await
        };
        timeout(limit, exchange).await.unwrap_or_else(|| Err(io::ErrorKind::TimedOut.into()))
    }

    /// Makes a call that it does no harm to make twice, and gives the connection that it took.
    async fn call_on(&self, name: &str, call: Call) -> io::Result<(Channel, Reply)> {
        let _turn = match call {
            Call::Probe(_) => None,
            _ => Some(self.calls.acquire().await),
        };
        let idle = self.idle.lock().pop();
        if let Some(mut channel) = idle {
            match self.exchange(&mut channel, name, call.clone(), &[]).await {
                Ok(reply) => return Ok((channel, reply)),
                Err(error) if error.kind() == io::ErrorKind::TimedOut => {
                    return Err(self.lost(error));
                }
                // The host may have been restarted since, which has closed the others too.
                Err(_) => self.idle.lock().clear(),
            }
        }
        let afresh = async {
            let mut channel = Channel::connect(&self.peer.address, &self.peer.transport).await?;
            let reply = self.exchange(&mut channel, name, call, &[]).await?;
            Ok((channel, reply))
        };
        afresh.await.map_err(|error| self.lost(error))
    }

    async fn call(&self, name: &str, call: Call) -> io::Result<Reply> {
        let (channel, reply) = self.call_on(name, call).await?;
        self.idle.lock().push(channel);
        verdict(reply)
    }
}

#[async_trait]
impl Disk for RemoteDisk {
    fn identity(&self) -> Identity {
        self.identity
    }

    fn devices(&self) -> Option<&[String]> {
        Some(&[])
    }

    fn is_remote(&self) -> bool {
        true
    }

    /// Its own host holds the lock.
    async fn lock(&self) -> io::Result<()> {
        Ok(())
    }

    fn unlock(&self) {}

    async fn probe(&self, witnesses: &'static [&'static str]) -> io::Result<Space> {
        let number = wire::WITNESSES.iter().position(|known| *known == witnesses);
        match self.line.call(".", Call::Probe(number.unwrap_or(usize::MAX))).await? {
            (Answer::Space(space), _) => Ok(space),
            _ => Err(self.line.lost(io::ErrorKind::InvalidData.into())),
        }
    }

    async fn list(&self, dir: &str) -> io::Result<Vec<Entry>> {
        let (_, listing) = self.line.call(dir, Call::List).await?;
        postcard::from_bytes(&listing)
            .map_err(|_| self.line.lost(io::ErrorKind::InvalidData.into()))
    }

    async fn make_dir(&self, dir: &str) -> io::Result<()> {
        self.line.call(dir, Call::MakeDir).await.map(drop)
    }

    async fn sync_dir(&self, dir: &str) -> io::Result<()> {
        self.line.call(dir, Call::SyncDir).await.map(drop)
    }

    async fn read(&self, file: &str, mut offset: u64, mut left: usize) -> io::Result<Bytes> {
        let mut parts = Vec::<Bytes>::new();
        loop {
            let length = left.min(PART_BYTES);
            let (_, part) = self.line.call(file, Call::Read { offset, length }).await?;
            let is_last = part.len() < length || length == left;
            parts.push(part);
            if is_last {
                return Ok(if let [only] = &parts[..] {
                    only.clone()
                } else {
                    parts.concat().into()
                });
            }
            (offset, left) = (offset + length as u64, left - length);
        }
    }

    async fn uncache(&self, file: &str) -> io::Result<()> {
        self.line.call(file, Call::Uncache).await.map(drop)
    }

    async fn create(&self, file: &str) -> io::Result<Arc<dyn DiskFile>> {
        let (channel, reply) = self.line.call_on(file, Call::Create).await?;
        verdict(reply)?;
        Ok(Arc::new(RemoteFile { line: self.line.clone(), channel: Some(channel).into() }))
    }

    async fn discard(&self, file: &str, offset: u64, length: u64) -> io::Result<()> {
        self.line.call(file, Call::Discard { offset, length }).await.map(drop)
    }

    async fn remove(&self, file: &str) -> io::Result<()> {
        self.line.call(file, Call::Remove).await.map(drop)
    }
}

/// The places and the bytes of one call.
#[derive(Default)]
struct Part {
    runs: Vec<(u64, usize)>,
    body: Vec<Bytes>,
    bytes: usize,
}

/// Always gives at least one part.
fn parts(runs: Vec<Run>) -> Vec<Part> {
    let (mut full, mut part) = (Vec::new(), Part::default());
    for Run { mut offset, pieces } in runs {
        for mut piece in pieces {
            while !piece.is_empty() {
                if part.bytes == PART_BYTES || part.runs.len() == MAX_RUNS {
                    full.push(std::mem::take(&mut part));
                }
                let length = piece.len().min(PART_BYTES - part.bytes);
                match part.runs.last_mut() {
                    Some((start, so_far)) if *start + *so_far as u64 == offset => *so_far += length,
                    _ => part.runs.push((offset, length)),
                }
                part.body.push(piece.split_to(length));
                (part.bytes, offset) = (part.bytes + length, offset + length as u64);
            }
        }
    }
    full.push(part);
    full
}

impl RemoteFile {
    async fn send(&self, runs: Vec<Run>, sync: bool) -> io::Result<()> {
        let (mut slot, parts) = (self.channel.lock().await, parts(runs));
        let broken = || self.line.lost(io::ErrorKind::BrokenPipe.into());
        let (mut channel, count) = (slot.take().ok_or_else(broken)?, parts.len());
        for (number, Part { runs, body, .. }) in (1..).zip(parts) {
            let call = Call::Write { runs, sync: sync && number == count };
            let reply = self.line.exchange(&mut channel, ".", call, &body).await;
            if let Err(error) = verdict(reply.map_err(|error| self.line.lost(error))?) {
                *slot = Some(channel);
                return Err(error);
            }
        }
        *slot = Some(channel);
        Ok(())
    }
}

#[async_trait]
impl DiskFile for RemoteFile {
    async fn write(&self, runs: Vec<Run>) -> io::Result<()> {
        self.send(runs, false).await
    }

    async fn sync(&self) -> io::Result<()> {
        self.send(Vec::new(), true).await
    }

    async fn write_synced(&self, runs: Vec<Run>) -> io::Result<()> {
        self.send(runs, true).await
    }
}
