//! Serves this host's disks to the other hosts.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::Transport;
use super::channel::Channel;
use super::wire::{self, Answer, Call, PART_BYTES, Request, WITNESSES};
use crate::base::{DiskId, Meter, Result};
use crate::disk::attached::{Attached, DiskError, OpenFile};
use crate::environment::Run;

/// Connections that have yet to prove anything. Further ones wait in the kernel's queue.
const MAX_STRANGERS: usize = 256;
const MAX_CONNECTIONS: usize = 16_384;
const QUIET: Duration = Duration::from_secs(10);

/// Never returns. `find` gives those of the pool's disks that are this host's own.
pub(crate) async fn serve(
    listener: TcpListener,
    transport: Transport,
    find: impl Fn(DiskId) -> Option<Arc<Attached>> + Send + Sync + 'static,
) {
    let (shared, strangers) =
        (Arc::new((transport, find)), Arc::new(Semaphore::new(MAX_STRANGERS)));
    let (mut connections, mut warned) = (JoinSet::new(), None::<Instant>);
    loop {
        let place = strangers.clone().acquire_owned().await;
        tokio::select! {
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => {
                // The process is out of descriptors, or the caller has hung up already.
                let Ok((socket, from)) = accepted else {
                    sleep(Duration::from_millis(100)).await;
                    continue;
                };
                let shared = shared.clone();
                connections.spawn(async move {
                    let channel = Channel::accept(socket, &shared.0).await;
                    drop(place);
                    (from, async { converse(channel?, &shared.1).await }.await)
                });
            }
            Some(ended) = connections.join_next() => {
                if let Ok((from, Err(error))) = ended
                    && error.kind() == io::ErrorKind::PermissionDenied
                    && warned.is_none_or(|at| at.elapsed() >= QUIET)
                {
                    tracing::warn!(%from, "a peer was turned away, because {error}");
                    warned = Some(Instant::now());
                }
            }
        }
    }
}

async fn converse(
    mut channel: Channel,
    find: impl Fn(DiskId) -> Option<Arc<Attached>>,
) -> io::Result<()> {
    let mut file = None;
    loop {
        let (request, body) = channel.receive::<Request>(PART_BYTES).await?;
        let outcome = match find(request.disk) {
            _ if !wire::is_within(&request.name) => Ok((Answer::Refused, Bytes::new())),
            Some(disk) => {
                disk.confine();
                perform(&disk, request, body, &mut file).await
            }
            None => Err(DiskError::Offline),
        };
        let (answer, body) = outcome.unwrap_or_else(|error| (Answer::Failed(error), Bytes::new()));
        channel.send(&answer, &[body]).await?;
    }
}

async fn perform(
    disk: &Arc<Attached>,
    Request { name, call, .. }: Request,
    body: Bytes,
    file: &mut Option<OpenFile>,
) -> Result<(Answer, Bytes), DiskError> {
    // The caller counts the bytes, since it knows what they are for.
    let (meter, bare) = (Meter::default(), |answer| Ok((answer, Bytes::new())));
    let is_file = name != ".";
    match call {
        Call::Identify => {
            return bare(Answer::Identity { boot: wire::boot(), identity: disk.identity() });
        }
        Call::Probe(number) if number < WITNESSES.len() => {
            disk.probe(WITNESSES[number]).await?;
            return bare(Answer::Space(disk.space()));
        }
        Call::List => {
            let listing = postcard::to_stdvec(&disk.list(&name).await?);
            return Ok((Answer::Done, listing.expect("plain data always encodes").into()));
        }
        Call::Read { offset, length } if length <= PART_BYTES => {
            return Ok((Answer::Done, disk.read(&name, offset, length, &meter).await?));
        }
        Call::MakeDir => disk.make_dir(&name).await?,
        Call::SyncDir => disk.sync_dir(&name).await?,
        Call::Uncache => disk.uncache(&name).await,
        Call::Create if is_file => *file = Some(disk.create(&name).await?),
        Call::Write { runs, sync } => match (file, cut(body, &runs)) {
            (Some(file), Some(runs)) if sync => file.write_synced(runs, &meter).await?,
            (Some(file), Some(runs)) => file.write(runs, &meter).await?,
            _ => return bare(Answer::Refused),
        },
        Call::Discard { offset, length } if is_file => disk.discard(&name, offset, length).await?,
        Call::Remove if is_file => disk.remove(&name).await?,
        _ => return bare(Answer::Refused),
    }
    bare(Answer::Done)
}

fn cut(mut body: Bytes, runs: &[(u64, usize)]) -> Option<Vec<Run>> {
    let run = |&(offset, length): &(u64, usize)| {
        (length <= body.len()).then(|| Run { offset, pieces: vec![body.split_to(length)] })
    };
    runs.iter().map(run).collect()
}
