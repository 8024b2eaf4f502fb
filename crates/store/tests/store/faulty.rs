//! Real directories, with a hook that can fail, delay or spoil the calls on their files.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use stripewise_store::environment::*;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Call {
    Read,
    Prefetch,
    Write,
    Sync,
    /// One entry of a listing.
    Stat,
}

pub(crate) enum Fault {
    Error,
    Full,
    /// The process has no file descriptor left.
    Shortage,
    /// A write spoils the start of its file, and fails.
    Tear,
    /// A read gives other bytes than were written.
    Garble,
    /// The call is made once this is done.
    Wait(BoxFuture<'static, ()>),
}

impl Fault {
    pub(crate) fn delay(time: Duration) -> Self {
        Self::Wait(Box::pin(tokio::time::sleep(time)))
    }
}

/// Is given the number of the disk, and the name of the file.
type Hook = dyn Fn(usize, Call, &str) -> Option<Fault> + Send + Sync;

#[derive(Clone, Default)]
pub(crate) struct Faults(Arc<Mutex<Option<Arc<Hook>>>>);

impl Faults {
    pub(crate) fn set(
        &self,
        hook: impl Fn(usize, Call, &str) -> Option<Fault> + Send + Sync + 'static,
    ) {
        *self.0.lock() = Some(Arc::new(hook));
    }

    /// For the reads of one disk's fragments.
    pub(crate) fn on_reads(&self, bad: usize, fault: fn() -> Fault) {
        self.set(move |disk, call, file| {
            (disk == bad && call == Call::Read && file.starts_with("extents/")).then(fault)
        });
    }

    /// No sync of a fragment returns.
    pub(crate) fn hold_syncs(&self) {
        self.set(|_, call, file| {
            let hangs = call == Call::Sync && file.starts_with("extents/");
            hangs.then(|| Fault::Wait(Box::pin(std::future::pending())))
        });
    }

    pub(crate) fn end(&self) {
        *self.0.lock() = None;
    }

    pub(crate) fn around(&self, environment: Environment) -> Environment {
        environment.wrapped(|inner| Arc::new(Hooked { inner, faults: self.clone(), disk: 0 }))
    }
}

struct Hooked<T> {
    inner: T,
    faults: Faults,
    disk: usize,
}

impl<T> Hooked<T> {
    fn wrap<U>(&self, inner: U) -> Hooked<U> {
        Hooked { inner, faults: self.faults.clone(), disk: self.disk }
    }

    /// Says whether to spoil the bytes.
    fn meet(&self, call: Call, file: &str) -> impl Future<Output = io::Result<bool>> + use<T> {
        let hook = self.faults.0.lock().clone();
        let fault = hook.and_then(|hook| hook(self.disk, call, file));
        async {
            match fault {
                Some(Fault::Error) => return Err(io::Error::from_raw_os_error(libc::EIO)),
                Some(Fault::Full) => return Err(io::ErrorKind::StorageFull.into()),
                Some(Fault::Shortage) => return Err(io::Error::from_raw_os_error(libc::EMFILE)),
                Some(Fault::Garble | Fault::Tear) => return Ok(true),
                Some(Fault::Wait(wait)) => wait.await,
                None => {}
            }
            Ok(false)
        }
    }
}

#[async_trait]
impl Backend for Hooked<Arc<dyn Backend>> {
    async fn open(&self, path: &Path) -> io::Result<Arc<dyn Disk>> {
        let number = path.to_str().unwrap().rsplit('d').next().unwrap().parse();
        let inner = self.inner.open(path).await?;
        Ok(Arc::new(Hooked { disk: number.unwrap_or(usize::MAX), ..self.wrap(inner) }))
    }
}

#[async_trait]
impl Disk for Hooked<Arc<dyn Disk>> {
    fn identity(&self) -> Identity {
        self.inner.identity()
    }

    fn confine(&self) {
        self.inner.confine();
    }

    async fn lock(&self) -> io::Result<()> {
        self.inner.lock().await
    }

    fn unlock(&self) {
        self.inner.unlock();
    }

    async fn probe(&self, witnesses: &'static [&'static str]) -> io::Result<Space> {
        self.inner.probe(witnesses).await
    }

    async fn list(&self, dir: &str) -> io::Result<Vec<Entry>> {
        self.inner.list(dir).await
    }

    async fn list_in_pages(&self, dir: &str) -> io::Result<Option<Box<dyn Listing>>> {
        Ok(Some(Box::new(self.wrap((dir.to_owned(), self.inner.list(dir).await?)))))
    }

    async fn make_dir(&self, dir: &str) -> io::Result<()> {
        self.inner.make_dir(dir).await
    }

    async fn sync_dir(&self, dir: &str) -> io::Result<()> {
        self.inner.sync_dir(dir).await
    }

    async fn read(&self, file: &str, offset: u64, length: usize) -> io::Result<Bytes> {
        let garbles = self.meet(Call::Read, file).await?;
        let bytes = self.inner.read(file, offset, length).await?;
        Ok(if garbles { bytes.iter().map(|byte| byte ^ 1).collect() } else { bytes })
    }

    async fn prefetch(&self, file: &str, offset: u64, length: u64) -> io::Result<()> {
        self.meet(Call::Prefetch, file).await?;
        self.inner.prefetch(file, offset, length).await
    }

    async fn uncache(&self, file: &str) -> io::Result<()> {
        self.inner.uncache(file).await
    }

    async fn create(&self, file: &str) -> io::Result<Arc<dyn DiskFile>> {
        Ok(Arc::new(self.wrap((file.to_owned(), self.inner.create(file).await?))))
    }

    async fn discard(&self, file: &str, offset: u64, length: u64) -> io::Result<()> {
        self.inner.discard(file, offset, length).await
    }

    async fn remove(&self, file: &str) -> io::Result<()> {
        self.inner.remove(file).await
    }
}

#[async_trait]
impl Listing for Hooked<(String, Vec<Entry>)> {
    async fn next_page(&mut self) -> io::Result<Option<Vec<Entry>>> {
        let Some(entry) = self.inner.1.pop() else { return Ok(None) };
        self.meet(Call::Stat, &format!("{}/{}", self.inner.0, entry.name)).await?;
        Ok(Some(vec![entry]))
    }
}

#[async_trait]
impl DiskFile for Hooked<(String, Arc<dyn DiskFile>)> {
    async fn write(&self, runs: Vec<Run>) -> io::Result<()> {
        if self.meet(Call::Write, &self.inner.0).await? {
            self.inner.1.write(vec![Run { offset: 0, pieces: vec!["torn".into()] }]).await?;
            return Err(io::Error::from_raw_os_error(libc::EIO));
        }
        self.inner.1.write(runs).await
    }

    async fn sync(&self) -> io::Result<()> {
        self.meet(Call::Sync, &self.inner.0).await?;
        self.inner.1.sync().await
    }
}
