//! The two listening sockets, from binding to a bounded stop.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use futures::future::BoxFuture;
use stripewise_store::Store;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use crate::admin::{Admin, History, Metered, Requests};
use crate::buckets::Buckets;
use crate::keys::Keys;
use crate::s3::{Gate, expire_uploads};
use crate::{Credentials, S3Options, http, lifecycle, limits};

/// The bound S3 and admin sockets. Clients that connect wait until [`serve`](Self::serve) runs.
#[derive(Debug)]
pub struct Listeners {
    s3: Bound,
    admin: Bound,
    options: S3Options,
}

/// An address that could not be listened on.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen for {purpose} on {address}: {cause}")]
pub struct BindError {
    purpose: &'static str,
    address: SocketAddr,
    cause: String,
}

#[derive(Debug)]
struct Bound {
    listener: TcpListener,
    address: SocketAddr,
}

impl Bound {
    async fn new(purpose: &'static str, address: SocketAddr) -> Result<Self, BindError> {
        let failed = |error: io::Error| {
            let cause = match error.kind() {
                io::ErrorKind::AddrInUse => {
                    "the port is in use, so stop what holds it or choose another".to_owned()
                }
                _ => error.to_string(),
            };
            BindError { purpose, address, cause }
        };
        let listener = TcpListener::bind(address).await.map_err(failed)?;
        Ok(Self { address: listener.local_addr().map_err(failed)?, listener })
    }
}

impl Listeners {
    /// Binds both addresses. Port 0 takes any free port.
    pub async fn bind(s3: SocketAddr, admin: SocketAddr) -> Result<Self, BindError> {
        Ok(Self {
            s3: Bound::new("S3", s3).await?,
            admin: Bound::new("metrics and admin requests", admin).await?,
            options: S3Options::default(),
        })
    }

    /// Serves S3 with these options in place of the defaults.
    pub fn with_options(self, options: S3Options) -> Self {
        Self { options, ..self }
    }

    /// Where S3 is served.
    pub fn s3_address(&self) -> SocketAddr {
        self.s3.address
    }

    /// Where the status page, `/healthz`, `/metrics` and the admin API are served.
    pub fn admin_address(&self) -> SocketAddr {
        self.admin.address
    }

    /// `http` or `https`, as the admin listener speaks.
    pub fn admin_scheme(&self) -> &'static str {
        if self.options.admin_tls.is_some() { "https" } else { "http" }
    }

    /// Serves until `stop` resolves, then gives requests under way ten seconds to finish and cuts
    /// off the rest. The caller closes the store afterwards.
    ///
    /// `credentials` is the root key, which may do everything. Other keys are kept in the store.
    pub async fn serve(
        self,
        store: Store,
        credentials: Credentials,
        stop: impl Future<Output = ()>,
    ) {
        let stopping = CancellationToken::new();
        tokio::join!(self.run(store, credentials, &stopping), async {
            stop.await;
            stopping.cancel();
        });
    }

    /// Boxed, or the whole server would be compiled again in each crate that awaits it.
    fn run(
        self,
        store: Store,
        root: Credentials,
        stopping: &CancellationToken,
    ) -> BoxFuture<'_, ()> {
        let S3Options { tls, admin_tls, virtual_hosts, upload_expiry, lifecycle_day } =
            self.options;
        let keys = Arc::new(Keys::new(store.clone(), &root));
        let buckets = Arc::new(Buckets::new(store.clone()));
        let gate = Gate::new(store.clone(), Arc::clone(&keys), Arc::clone(&buckets), virtual_hosts);
        let (requests, history) = (Arc::new(Requests::new()), Arc::new(History::default()));
        let gate = Metered::new(gate, Arc::clone(&requests));
        let admin = Admin::new(
            store.clone(),
            keys,
            Arc::clone(&buckets),
            requests,
            Arc::clone(&history),
            lifecycle_day,
        );
        Box::pin(async move {
            // It has a task of its own, so that a long listing holds up no new connection.
            let rules = tokio::spawn(lifecycle::run(store.clone(), buckets, lifecycle_day));
            tokio::join!(
                http::serve(self.s3.listener, tls, gate, limits::S3_CONNECTIONS, stopping),
                http::serve(
                    self.admin.listener,
                    admin_tls,
                    admin,
                    limits::ADMIN_CONNECTIONS,
                    stopping
                ),
                stopping.run_until_cancelled(history.follow(&store)),
                stopping.run_until_cancelled(AbortOnDropHandle::new(rules)),
                stopping.run_until_cancelled(async {
                    if let Some(expiry) = upload_expiry {
                        expire_uploads(&store, expiry).await;
                    }
                }),
            );
        })
    }
}
