//! One suite for a directory and for another host's disk, and what a peer may not do.

use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::task::AbortOnDropHandle;

use super::Transport;
use super::client::Peer;
use super::server::serve;
use super::wire::{MAX_RUNS, PART_BYTES};
use crate::base::LABEL_FILES;
use crate::base::{DiskId, PoolId};
use crate::disk::attached::{Attached, DiskError};
use crate::environment::directory::Directories;
use crate::environment::{Backend, Disk, Run};

const DISK: DiskId = DiskId(3);
const PATIENT: Duration = Duration::from_secs(120);

fn transport(pool: u128, secret: &str, tls: bool) -> Transport {
    Transport::new(PoolId(pool), secret.as_bytes(), tls, PATIENT)
}

/// A host with one disk, `disk`, beside a file that is not on it, `private`.
struct Host {
    folder: tempfile::TempDir,
    directory: Arc<dyn Disk>,
    peer: Peer,
    server: AbortOnDropHandle<()>,
}

impl Host {
    async fn start(tls: bool) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("disk");
        fs::create_dir(&path).unwrap();
        fs::write(folder.path().join("private"), "private").unwrap();
        let directory = Directories::default().open(&path).await.unwrap();
        let disk = Attached::new(DISK, &path, directory.clone(), PATIENT, Arc::default());
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let peer = Peer { address, transport: transport(1, "right", tls) };
        let find = move |id| (id == DISK).then(|| disk.clone());
        let server = tokio::spawn(serve(listener, peer.transport.clone(), find));
        Self { folder, directory, peer, server: AbortOnDropHandle::new(server) }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

fn noise(length: usize) -> Bytes {
    let mut bytes = vec![0; length];
    blake3::Hasher::new().finalize_xof().fill(&mut bytes);
    bytes.into()
}

fn run(offset: u64, bytes: impl Into<Bytes>) -> Vec<Run> {
    vec![Run { offset, pieces: vec![bytes.into()] }]
}

async fn bytes_come_back_as_written(_: &Host, disk: &dyn Disk) {
    let (file, long) = (disk.create("file").await.unwrap(), noise(2 * PART_BYTES + 77));
    let pieces = vec![long.slice(..5), Bytes::new(), long.slice(5..)];
    file.write(vec![Run { offset: 10, pieces }]).await.unwrap();
    file.write_synced(run(2, "ab")).await.unwrap();
    let expected = [&b"\0\0ab\0\0\0\0\0\0"[..], &long].concat();
    assert!(disk.read("file", 0, usize::MAX).await.unwrap() == expected);
    assert!(disk.read("file", 9, PART_BYTES).await.unwrap() == expected[9..9 + PART_BYTES]);
    assert_eq!(disk.read("file", expected.len() as u64 - 3, 10).await.unwrap().len(), 3);
    assert!(disk.read("file", 1 << 40, 10).await.unwrap().is_empty());
    disk.uncache("file").await.unwrap();
    disk.create("file").await.unwrap().sync().await.unwrap();
    assert_eq!(disk.read("file", 2, 2).await.unwrap(), "ab", "opening it again truncated it");
}

async fn many_runs_land_in_their_places(_: &Host, disk: &dyn Disk) {
    let count = 2 * MAX_RUNS + 1;
    let runs = (0..count).flat_map(|at| run(2 * at as u64, vec![at as u8])).collect();
    disk.create("file").await.unwrap().write_synced(runs).await.unwrap();
    let expected: Vec<u8> = (0..count).flat_map(|at| [at as u8, 0]).collect();
    assert!(disk.read("file", 0, 1 << 20).await.unwrap() == expected[..2 * count - 1]);
}

async fn files_are_listed_trimmed_and_removed(_: &Host, disk: &dyn Disk) {
    for _ in 0..2 {
        disk.make_dir("extents").await.unwrap();
    }
    let file = disk.create("extents/a").await.unwrap();
    file.write_synced(run(0, noise(1 << 20))).await.unwrap();
    disk.sync_dir("extents").await.unwrap();
    disk.discard("extents/a", 4096, (1 << 20) - 4096).await.unwrap();
    let [entry] = &disk.list("extents").await.unwrap()[..] else { panic!("not one file") };
    assert_eq!((&entry.name[..], entry.length), ("a", 1 << 20));
    assert!(entry.allocated_bytes < 1 << 19);
    assert_eq!(disk.read("extents/a", 4095, 2).await.unwrap()[..], [noise(4096)[4095], 0]);
    disk.remove("extents/a").await.unwrap();
    assert!(disk.list("extents").await.unwrap().is_empty());
    assert_eq!(disk.read("extents/a", 0, 1).await.unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(disk.list("journal").await.unwrap_err().kind(), ErrorKind::NotFound);
}

async fn sync_of_a_deleted_file_fails(host: &Host, disk: &dyn Disk) {
    let file = disk.create("file").await.unwrap();
    file.write(run(0, "lost")).await.unwrap();
    fs::remove_file(host.path("disk/file")).unwrap();
    assert!(matches!(file.sync().await.unwrap_err().into(), DiskError::Io(_)));
}

async fn probe_fails_once_the_directory_is_replaced(host: &Host, disk: &dyn Disk) {
    disk.create(LABEL_FILES[1]).await.unwrap();
    assert!(disk.probe(LABEL_FILES).await.unwrap().available_bytes > 0);
    assert_eq!(disk.identity(), host.directory.identity());
    fs::rename(host.path("disk"), host.path("away")).unwrap();
    fs::create_dir(host.path("disk")).unwrap();
    disk.probe(&[]).await.unwrap_err();
}

macro_rules! on_every_kind_of_disk {
    ($($test:ident),*) => {$(
        mod $test {
            use super::*;

            #[tokio::test]
            async fn local() {
                let host = Host::start(false).await;
                $test(&host, &*host.directory).await;
            }

            #[tokio::test]
            async fn remote() {
                for tls in [false, true] {
                    let host = Host::start(tls).await;
                    $test(&host, &*host.peer.disk(DISK).await.unwrap()).await;
                }
            }
        }
    )*};
}

on_every_kind_of_disk!(
    bytes_come_back_as_written,
    many_runs_land_in_their_places,
    files_are_listed_trimmed_and_removed,
    sync_of_a_deleted_file_fails,
    probe_fails_once_the_directory_is_replaced
);

#[tokio::test]
async fn peer_that_is_not_set_up_alike_gets_no_disk() {
    for tls in [false, true] {
        let host = Host::start(tls).await;
        for transport in
            [transport(1, "wrong", tls), transport(2, "right", tls), transport(1, "right", !tls)]
        {
            let peer = Peer { transport, ..host.peer.clone() };
            assert_eq!(peer.greet().await.unwrap_err().kind(), ErrorKind::PermissionDenied);
            assert!(peer.disk(DISK).await.is_err());
        }
        host.peer.greet().await.unwrap();
    }
}

/// Passes connections on to `to`, and keeps what the callers sent.
async fn recorder(to: String) -> (String, Arc<parking_lot::Mutex<Vec<u8>>>) {
    let (listener, heard) = (
        TcpListener::bind("127.0.0.1:0").await.unwrap(),
        Arc::<parking_lot::Mutex<Vec<u8>>>::default(),
    );
    let found = (listener.local_addr().unwrap().to_string(), Arc::clone(&heard));
    tokio::spawn(async move {
        let (mut from, mut back) = listener.accept().await.unwrap().0.into_split();
        let (mut answers, mut on) = TcpStream::connect(to).await.unwrap().into_split();
        tokio::spawn(async move { tokio::io::copy(&mut answers, &mut back).await });
        let mut buffer = [0; 4096];
        while let Ok(length @ 1..) = from.read(&mut buffer).await {
            heard.lock().extend(&buffer[..length]);
            on.write_all(&buffer[..length]).await.unwrap();
        }
    });
    found
}

#[tokio::test]
async fn recorded_session_can_not_be_replayed_and_with_tls_not_read() {
    for tls in [false, true] {
        let host = Host::start(tls).await;
        let (address, heard) = recorder(host.peer.address.clone()).await;
        let disk = Peer { address, ..host.peer.clone() }.disk(DISK).await.unwrap();
        disk.create("file").await.unwrap().write_synced(run(0, "confidential")).await.unwrap();
        fs::remove_file(host.path("disk/file")).unwrap();
        let heard = heard.lock().clone();
        assert_eq!(heard.windows(12).any(|bytes| bytes == b"confidential"), !tls);

        let mut stranger = TcpStream::connect(&host.peer.address).await.unwrap();
        stranger.write_all(&heard).await.unwrap();
        // It ends with the host hanging up, with or without a reset.
        let _ = stranger.read_to_end(&mut Vec::new()).await;
        assert!(!host.path("disk/file").exists());
    }
}

#[tokio::test]
async fn peer_can_not_reach_outside_the_directory() {
    let host = Host::start(false).await;
    let (disk, private) = (host.peer.disk(DISK).await.unwrap(), host.path("private"));
    disk.make_dir("extents").await.unwrap();
    let outside = ["../private", "extents/../../private", "..", "extents/..", "", "/", "a\0b"];
    for name in outside.into_iter().chain(private.to_str()) {
        for outcome in [
            disk.read(name, 0, 10).await.map(drop),
            disk.list(name).await.map(drop),
            disk.create(name).await.map(drop),
            disk.make_dir(name).await,
            disk.sync_dir(name).await,
            disk.discard(name, 0, 4096).await,
            disk.remove(name).await,
        ] {
            assert_eq!(outcome.unwrap_err().kind(), ErrorKind::InvalidInput, "{name:?}");
        }
    }
    assert!(host.peer.disk(DiskId(4)).await.is_err());
    assert_eq!(fs::read_to_string(private).unwrap(), "private");
}

#[tokio::test]
async fn links_on_the_disk_lead_a_peer_nowhere() {
    // A refused write takes the disk out of service, so each gets a host of its own.
    for attempt in 0..6 {
        let host = Host::start(false).await;
        std::os::unix::fs::symlink(host.folder.path(), host.path("disk/up")).unwrap();
        std::os::unix::fs::symlink("../private", host.path("disk/link")).unwrap();
        let disk = host.peer.disk(DISK).await.unwrap();
        let outcome = match attempt {
            0 => disk.read("link", 0, 10).await.map(drop),
            1 => disk.list("up").await.map(drop),
            2 => disk.create("up/new").await.map(drop),
            3 => disk.make_dir("up/new").await,
            4 => disk.discard("link", 0, 4096).await,
            _ => disk.remove("up/private").await,
        };
        assert!(outcome.is_err() && !host.path("new").exists(), "attempt {attempt}");
        assert_eq!(fs::read_to_string(host.path("private")).unwrap(), "private");
    }
}

#[tokio::test]
async fn host_that_is_gone_or_silent_is_offline_and_not_damaged() {
    let host = Host::start(false).await;
    let disk = host.peer.disk(DISK).await.unwrap();
    let file = disk.create("file").await.unwrap();
    host.server.abort();
    host.server.await.unwrap_err();
    assert_eq!(DiskError::from(disk.read("file", 0, 1).await.unwrap_err()), DiskError::Offline);
    assert_eq!(DiskError::from(file.sync().await.unwrap_err()), DiskError::Offline);

    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let peer = Peer { address: silent.local_addr().unwrap().to_string(), ..host.peer };
    tokio::time::pause();
    assert_eq!(peer.greet().await.unwrap_err().kind(), ErrorKind::TimedOut);
}
