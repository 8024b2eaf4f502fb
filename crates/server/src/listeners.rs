//! The two listening sockets, from binding to a bounded stop.

use std::io;
use std::net::SocketAddr;

use stripewise_store::Store;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::admin::Admin;
use crate::s3::Gate;
use crate::{Credentials, http, limits};

/// The bound S3 and admin sockets. Clients that connect wait until [`serve`](Self::serve) runs.
#[derive(Debug)]
pub struct Listeners {
    s3: Bound,
    admin: Bound,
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
        })
    }

    /// Where S3 is served.
    pub fn s3_address(&self) -> SocketAddr {
        self.s3.address
    }

    /// Where `/healthz`, `/metrics` and the admin API are served.
    pub fn admin_address(&self) -> SocketAddr {
        self.admin.address
    }

    /// Serves until `stop` resolves, then gives requests under way ten seconds to finish and cuts
    /// off the rest. The caller closes the store afterwards.
    pub async fn serve(
        self,
        store: Store,
        credentials: Credentials,
        stop: impl Future<Output = ()>,
    ) {
        let stopping = CancellationToken::new();
        let gate = Gate::new(store.clone(), credentials.clone());
        let admin = Admin::new(store, &credentials);
        tokio::join!(
            http::serve(self.s3.listener, gate, limits::S3_CONNECTIONS, &stopping),
            http::serve(self.admin.listener, admin, limits::ADMIN_CONNECTIONS, &stopping),
            async {
                stop.await;
                stopping.cancel();
            },
        );
    }
}
