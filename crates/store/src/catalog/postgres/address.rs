//! Reads the URL of a cluster's database, with libpq's meaning of `sslmode` and `sslrootcert`.

use std::path::Path;
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::crypto::{self, WebPkiSupportedAlgorithms};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::{
    ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};

use super::database::chain;
use crate::base::Result;
use crate::disk::tls_provider;

/// More than any bundle of authorities, and a bound on reading the wrong file.
const MAX_AUTHORITY_BYTES: u64 = 4 << 20;

pub(super) struct Address {
    pub(super) config: Config,
    pub(super) tls: MakeRustlsConnect,
    /// Its servers and database, and never its password.
    pub(super) shown: String,
}

/// An error is a sentence that does not repeat the URL, which may hold a password.
pub(super) fn parse(url: &str) -> Result<Address, String> {
    let url = url.trim();
    if !["postgres://", "postgresql://"].iter().any(|scheme| url.starts_with(scheme)) {
        return Err("catalog must be a URL such as postgres://user@host:5432/database".into());
    }
    // A password may hold a question mark, as tokio-postgres reads it.
    let after_password = url.find('@').unwrap_or(0);
    let end = url[after_password..].find('?').map_or(url.len(), |at| after_password + at);
    let (mut kept, mut authorities, mut verifies) = (Vec::new(), None, false);
    for pair in url[end..].trim_start_matches('?').split('&').filter(|pair| !pair.is_empty()) {
        match pair.split_once('=') {
            Some(("sslrootcert", file)) => {
                authorities = Some(percent_decode_str(file).decode_utf8_lossy().into_owned())
            }
            Some(("sslmode", "verify-ca" | "verify-full")) => {
                verifies = true;
                kept.push("sslmode=require");
            }
            _ => kept.push(pair),
        }
    }
    let mut config: Config = format!("{}?{}", &url[..end], kept.join("&"))
        .parse()
        .map_err(|error| format!("catalog can't be read: {}", chain(&error)))?;
    if config.get_hosts().is_empty() {
        return Err("catalog names no server: write postgres://user@host:5432/database".into());
    }
    if verifies && authorities.is_none() {
        return Err("catalog asks for the server to be verified: add sslrootcert=FILE".into());
    }
    // Of several servers, only the primary will do.
    config.target_session_attrs(TargetSessionAttrs::ReadWrite);

    let provider = tls_provider();
    let anyone = Arc::new(Anyone(provider.signature_verification_algorithms));
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .expect("ring has them");
    let builder = match authorities {
        Some(file) => builder.with_root_certificates(read_authorities(Path::new(&file))?),
        None => builder.dangerous().with_custom_certificate_verifier(anyone),
    };
    let tls = MakeRustlsConnect::new(builder.with_no_client_auth());
    Ok(Address { shown: shown(&config), config, tls })
}

fn shown(config: &Config) -> String {
    let server = |(number, host): (usize, &Host)| {
        let port = config.get_ports().get(number).or(config.get_ports().first()).unwrap_or(&5432);
        match host {
            Host::Tcp(name) => format!("{name}:{port}"),
            Host::Unix(folder) => format!("{}:{port}", folder.display()),
        }
    };
    let servers: Vec<_> = config.get_hosts().iter().enumerate().map(server).collect();
    format!("{}/{}", servers.join(","), config.get_dbname().or(config.get_user()).unwrap_or(""))
}

fn read_authorities(file: &Path) -> Result<RootCertStore, String> {
    use std::io::Read;
    let (mut pem, mut roots) = (Vec::new(), RootCertStore::empty());
    std::fs::File::open(file)
        .and_then(|opened| opened.take(MAX_AUTHORITY_BYTES).read_to_end(&mut pem))
        .map_err(|error| format!("sslrootcert {} can't be read: {error}", file.display()))?;
    // Some editors start a file with a byte order mark.
    let pem = pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&pem);
    match roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem).flatten()) {
        (0, _) => Err(format!("sslrootcert {} holds no certificate in PEM form", file.display())),
        _ => Ok(roots),
    }
}

/// With no authority named, the connection is encrypted and the server is taken at its word.
#[derive(Debug)]
struct Anyone(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for Anyone {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signed, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signed, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn password_is_read_and_never_shown() {
        let address =
            parse(" postgresql://me:hid?den@one,two:6432/pool?sslmode=require\n").unwrap();
        assert_eq!(address.config.get_password(), Some(&b"hid?den"[..]));
        assert_eq!(address.shown, "one:5432,two:6432/pool");
        for (url, words) in [
            ("host=one password=hidden", "must be a URL"),
            ("postgres://me:hidden@one/pool?colour=red", "unknown option `colour`"),
            ("postgres://me:hidden@one:port/pool", "port"),
            ("postgres://me:hidden@/pool", "names no server"),
            ("postgres://me:hidden@one/pool?sslmode=verify-full", "add sslrootcert"),
            ("postgres://me:hidden@one/pool?sslrootcert=/dev/null", "holds no certificate"),
        ] {
            let refusal = parse(url).err().unwrap();
            assert!(refusal.contains(words) && !refusal.contains("hidden"), "{refusal}");
        }
    }
}
