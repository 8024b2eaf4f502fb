//! The process around a pool: its runtime, its limits and its signals.

use std::time::Duration;

use anyhow::{Context, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// A thread stuck on a hung disk may never return, and the process must end all the same.
const THREAD_WAIT: Duration = Duration::from_secs(2);
/// The most that the listeners, the index and the runtime hold open.
const OTHER_OPEN_FILES: u64 = 640;
/// A disk's directory, a file for each of its threads, and one for each large write at once.
const OPEN_FILES_A_DISK: u64 = 42;

pub(crate) fn block_on(work: impl Future<Output = Result<()>>) -> Result<()> {
    // Large writes are faster with their files kept open. If this fails, the store keeps fewer.
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).ok();

    let runtime = tokio::runtime::Runtime::new().context("cannot start threads")?;
    let result = runtime.block_on(work);
    runtime.shutdown_timeout(THREAD_WAIT);
    result
}

pub(crate) fn open_files_warning(disks: usize) -> Option<String> {
    let wanted = OTHER_OPEN_FILES + OPEN_FILES_A_DISK * disks as u64;
    let limit = getrlimit(Resource::Nofile).current.filter(|&limit| limit < wanted)?;
    Some(format!(
        "the limit of {limit} open files may slow down large writes: raise it to {wanted} or more, \
         with `ulimit -n` or LimitNOFILE"
    ))
}

/// Keeps the daemon up when its terminal closes, or a tool for rotating logs signals it.
pub(crate) fn ignore_stray_signals() -> Result<()> {
    for (kind, name) in [
        (SignalKind::hangup(), "SIGHUP"),
        (SignalKind::user_defined1(), "SIGUSR1"),
        (SignalKind::user_defined2(), "SIGUSR2"),
    ] {
        let mut signals = signal(kind).context("cannot catch signals")?;
        tokio::spawn(async move {
            while signals.recv().await.is_some() {
                tracing::warn!("{name} is ignored: a new configuration takes a restart");
            }
        });
    }
    Ok(())
}

/// SIGTERM and SIGINT, which no longer end the process once this exists.
pub(crate) struct StopSignals {
    terminate: Signal,
    interrupt: Signal,
}

impl StopSignals {
    pub(crate) fn catch() -> Result<Self> {
        let catch = |kind| signal(kind).context("cannot catch signals");
        Ok(Self {
            terminate: catch(SignalKind::terminate())?,
            interrupt: catch(SignalKind::interrupt())?,
        })
    }

    pub(crate) async fn received(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}
