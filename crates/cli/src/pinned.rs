//! TLS to a daemon that must prove that it holds the very certificate in our configuration.
//!
//! We reach it by address, which a public certificate does not name, so names and authorities
//! can't be what is checked.

use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use anyhow::{Context, Result};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, WebPkiSupportedAlgorithms, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, ClientConnection, DigitallySignedStruct, SignatureScheme, StreamOwned};
use ureq::Agent;
use ureq::config::Config;
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, Either, LazyBuffers, NextTimeout, TcpConnector,
    Transport, TransportAdapter,
};

/// With no certificate, connections are left as they are.
#[derive(Debug)]
pub(crate) struct Pinned(Option<Arc<ClientConfig>>);

#[derive(Debug)]
struct Verifier {
    certificate: CertificateDer<'static>,
    algorithms: WebPkiSupportedAlgorithms,
    table: &'static str,
}

pub(crate) struct Encrypted {
    buffers: LazyBuffers,
    stream: StreamOwned<ClientConnection, TransportAdapter>,
}

impl Pinned {
    /// `table` is the part of the configuration that names the file.
    pub(crate) fn to(file: Option<&Path>, table: &'static str) -> Result<Self> {
        let Some(file) = file else { return Ok(Self(None)) };
        let certificate = CertificateDer::from_pem_slice(crate::text::read_text(file)?.as_bytes())
            .with_context(|| format!("cannot read a certificate from {}", file.display()))?;
        #[allow(deprecated, reason = "ring is the provider that the server builds")]
        let provider = ring::default_provider();
        let algorithms = provider.signature_verification_algorithms;
        let config = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Verifier { certificate, algorithms, table }))
            .with_no_client_auth();
        Ok(Self(Some(config.into())))
    }

    pub(crate) fn scheme(&self) -> &'static str {
        if self.0.is_some() { "https" } else { "http" }
    }

    pub(crate) fn agent(self, settings: Config) -> Agent {
        Agent::with_parts(settings, TcpConnector::default().chain(self), DefaultResolver::default())
    }
}

impl<Plain: Transport> Connector<Plain> for Pinned {
    type Out = Either<Plain, Encrypted>;

    fn connect(
        &self,
        details: &ConnectionDetails<'_>,
        plain: Option<Plain>,
    ) -> Result<Option<Self::Out>, ureq::Error> {
        let Some(plain) = plain else { return Ok(None) };
        let Some(config) = self.0.clone() else { return Ok(Some(Either::A(plain))) };
        let name = ServerName::try_from("localhost").expect("it is a name");
        let session = ClientConnection::new(config, name).map_err(io::Error::other)?;
        let socket = TransportAdapter::new(plain.boxed(), details.current_time.clone());
        let settings = details.config;
        Ok(Some(Either::B(Encrypted {
            buffers: LazyBuffers::new(settings.input_buffer_size(), settings.output_buffer_size()),
            stream: StreamOwned::new(session, socket),
        })))
    }
}

impl Transport for Encrypted {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        self.stream.write_all(&self.buffers.output()[..amount])?;
        Ok(self.stream.flush()?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        let read = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(read);
        Ok(read > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}

impl fmt::Debug for Encrypted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Encrypted")
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        (*shown == self.certificate).then(ServerCertVerified::assertion).ok_or_else(|| {
            rustls::Error::General(format!(
                "its certificate is not the one in {}.tls_certificate",
                self.table
            ))
        })
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
