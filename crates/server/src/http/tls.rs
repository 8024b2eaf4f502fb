//! TLS, with a certificate that can be renewed under a running server.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::{fmt, io};

use tokio::net::TcpStream;
use tokio::task::spawn_blocking;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{self, ServerConfig};
use tokio_rustls::server::TlsStream;

/// More than any chain of certificates, and a bound on reading the wrong file.
const FILE_BYTES: u64 = 1 << 20;

/// A certificate and its key. Each new connection gets what their files hold then, or the last
/// pair that was valid.
#[derive(Clone)]
pub struct Tls {
    files: Arc<Files>,
    loaded: Arc<Mutex<Loaded>>,
}

/// Why a certificate or its key can't be used. The message never holds the key.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TlsError(String);

#[derive(Debug)]
struct Files {
    certificate: PathBuf,
    key: PathBuf,
}

#[derive(Clone, PartialEq)]
struct Pem {
    certificate: Vec<u8>,
    key: Vec<u8>,
}

struct Loaded {
    /// What the last look at the files found, so that each change is acted on, or logged, once.
    seen: Result<Pem, TlsError>,
    acceptor: TlsAcceptor,
}

impl Tls {
    /// Reads two PEM files: the chain, starting with the server's certificate, and its private key.
    pub fn load(certificate: &Path, key: &Path) -> Result<Self, TlsError> {
        let files = Files { certificate: certificate.to_owned(), key: key.to_owned() };
        let pem = files.read()?;
        let loaded = Loaded { acceptor: files.acceptor(&pem)?, seen: Ok(pem) };
        Ok(Self { files: Arc::new(files), loaded: Arc::new(Mutex::new(loaded)) })
    }

    pub(super) async fn accept(self, socket: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        spawn_blocking(move || self.current()).await?.accept(socket).await
    }

    fn current(&self) -> TlsAcceptor {
        let mut loaded = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        let found = self.files.read();
        if found != loaded.seen {
            loaded.seen = found.clone();
            match found.and_then(|pem| self.files.acceptor(&pem)) {
                Ok(acceptor) => {
                    tracing::info!("using the new TLS certificate");
                    loaded.acceptor = acceptor;
                }
                Err(error) => tracing::warn!("keeping the old TLS certificate: {error}"),
            }
        }
        loaded.acceptor.clone()
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Tls").field(&self.files).finish()
    }
}

impl Files {
    fn read(&self) -> Result<Pem, TlsError> {
        let read = |path: &Path| {
            let mut bytes = Vec::new();
            File::open(path)
                .and_then(|file| file.take(FILE_BYTES).read_to_end(&mut bytes))
                .map_err(|error| TlsError(format!("cannot read {}: {error}", path.display())))?;
            // Some editors start a file with a byte order mark.
            Ok(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).to_vec())
        };
        Ok(Pem { certificate: read(&self.certificate)?, key: read(&self.key)? })
    }

    #[allow(deprecated, reason = "ring has no post-quantum exchange, but is quick to build")]
    fn acceptor(&self, pem: &Pem) -> Result<TlsAcceptor, TlsError> {
        let (certificate_file, key_file) = (self.certificate.display(), self.key.display());
        let chain = CertificateDer::pem_slice_iter(&pem.certificate)
            .collect::<Result<Vec<_>, _>>()
            .ok()
            .filter(|chain| !chain.is_empty())
            .ok_or_else(|| {
                TlsError(format!("{certificate_file} holds no certificate in PEM form"))
            })?;
        let key = PrivateKeyDer::from_pem_slice(&pem.key).map_err(|_| {
            TlsError(format!("{key_file} holds no unencrypted private key in PEM form"))
        })?;
        let mut config = ServerConfig::builder_with_provider(Arc::new(ring::default_provider()))
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| match error {
                rustls::Error::InconsistentKeys(_) => TlsError(format!(
                    "{key_file} is not the key of the first certificate in {certificate_file}"
                )),
                _ => TlsError(format!("cannot use {certificate_file} with {key_file}: {error}")),
            })?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Arc::new(config).into())
    }
}
