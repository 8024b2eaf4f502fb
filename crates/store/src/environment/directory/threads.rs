//! Bounds the threads that one directory can hold, and the share of the runtime's that all can.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

use crate::base::joined;

/// Half of Tokio's blocking threads, unless it is told otherwise. A call on a hung disk holds its
/// thread for good, and the rest of the process needs some. Further calls get threads of their own.
static RUNTIME_THREADS: Semaphore = Semaphore::const_new(256);

/// A number of calls that may be under way at once.
#[derive(Clone)]
pub(super) struct Threads(Arc<Semaphore>);

impl Threads {
    pub(super) fn new(count: usize) -> Self {
        Self(Arc::new(Semaphore::new(count)))
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        // The permits go with the call, so one that its caller has given up on still counts.
        let (permit, share) = (self.0.clone().acquire_owned().await, RUNTIME_THREADS.try_acquire());
        let has_share = share.is_ok();
        let work = move || {
            let _permits = (permit, share);
            work()
        };
        if has_share {
            joined(tokio::task::spawn_blocking(work)).await
        } else {
            Box::pin(on_own_thread(work)).await
        }
    }
}

async fn on_own_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let (reply, receipt) = oneshot::channel();
    spawn(Box::new(move || drop(reply.send(work()))));
    receipt.await.expect("a call on a disk panicked")
}

fn spawn(job: Box<dyn FnOnce() + Send>) {
    let job = Arc::new(Mutex::new(Some(job)));
    let run = move || job.lock().take().map_or((), |job| job());
    if std::thread::Builder::new().name("disk".into()).spawn(run.clone()).is_err() {
        // The system allows no more threads, so the call waits for one of the runtime's.
        tokio::task::spawn_blocking(run);
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};
    use std::path::Path;
    use std::time::Duration;

    use rustix::fs::{CWD, Mode, mkfifoat};
    use tokio::time::timeout;

    use super::super::Directories;
    use super::*;
    use crate::environment::Backend;

    /// Opening one end of a named pipe blocks in the kernel until the other end is opened.
    #[test]
    fn sixty_hung_disks_hold_up_neither_another_disk_nor_other_blocking_work() {
        let folder = tempfile::tempdir().unwrap();
        let pipes = ["unwritten", "unread"].map(|name| folder.path().join(name));
        pipes.iter().for_each(|pipe| mkfifoat(CWD, pipe, Mode::RWXU).unwrap());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let outcome = runtime.block_on(async {
            let (directories, mut hung) = (Directories::default(), tokio::task::JoinSet::new());
            let open = async |path: &Path| {
                fs::create_dir(path).unwrap();
                directories.open(path).await.unwrap()
            };
            let mut disks = Vec::new();
            for number in 0..=60 {
                disks.push(open(&folder.path().join(number.to_string())).await);
            }
            let sound = disks.pop().unwrap();
            for disk in disks.iter().cycle().take(4 * 60) {
                let [reading, writing, probing] = [(); 3].map(|()| disk.clone());
                hung.spawn(async move { drop(reading.read("../unwritten", 0, 1 << 20).await) });
                hung.spawn(async move { drop(writing.create("../unread").await) });
                hung.spawn(async move { drop(probing.probe(&["../unwritten"]).await) });
            }
            // Tasks start in order, so every one of those has its thread once this has run.
            tokio::spawn(async {}).await.unwrap();
            assert_eq!(RUNTIME_THREADS.available_permits(), 0);
            let others = async {
                sound.create("file").await.unwrap().sync().await.unwrap();
                tokio::task::spawn_blocking(|| ()).await.unwrap();
            };
            timeout(Duration::from_secs(60), others).await
        });
        let _both_ends =
            pipes.map(|pipe| File::options().read(true).write(true).open(pipe).unwrap());
        drop(runtime);
        outcome.expect("the hung disks took every thread");
    }
}
