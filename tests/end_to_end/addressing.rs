//! Virtual hosts and TLS.

use std::fs;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::harness::{Daemon, Pool, random_bytes};

const TLS: &str = "[s3]\ntls_certificate = 'chain.pem'\ntls_key = 'key.pem'";

/// Writes a new certificate and its key.
fn certify(pool: &Pool) -> CertificateDer<'static> {
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    fs::write(pool.path().join("chain.pem"), made.cert.pem()).unwrap();
    fs::write(pool.path().join("key.pem"), made.signing_key.serialize_pem()).unwrap();
    made.cert.der().clone()
}

/// The whole of the answer to a request, from a server that has the `trusted` certificate.
fn https(
    daemon: &Daemon,
    trusted: &CertificateDer<'static>,
    line: &str,
    body: &[u8],
) -> io::Result<Vec<u8>> {
    let mut roots = RootCertStore::empty();
    roots.add(trusted.clone()).unwrap();
    #[allow(deprecated, reason = "ring is the provider that the server builds")]
    let config = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    let session = ClientConnection::new(Arc::new(config), "localhost".try_into().unwrap()).unwrap();
    let mut socket = StreamOwned::new(session, TcpStream::connect(daemon.s3.address)?);
    let head = daemon.s3.request(line).presigned(600);
    write!(socket, "{head}content-length: {}\r\nconnection: close\r\n\r\n", body.len())?;
    socket.write_all(body)?;
    let mut answer = Vec::new();
    socket.read_to_end(&mut answer)?;
    assert!(answer.starts_with(b"HTTP/1.1 200"), "{}", String::from_utf8_lossy(&answer));
    Ok(answer)
}

#[test]
fn the_commands_trust_the_configured_certificate_and_no_other() {
    let pool = Pool::new(3, TLS);
    certify(&pool);
    let _daemon = pool.start();
    let text = "0123456789".repeat(100_000);
    fs::write(pool.path().join("file"), &text).unwrap();
    pool.run(&["put", "file", "s3://data"]).ok();
    assert!(pool.run(&["get", "s3://data/file", "-"]).ok() == text);

    // A certificate without its key leaves the daemon with the old pair.
    let other = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    fs::write(pool.path().join("chain.pem"), other.cert.pem()).unwrap();
    pool.run(&["ls"]).refused("is not the one in s3.tls_certificate");
}

#[test]
fn tls_carries_objects_and_takes_up_a_renewed_certificate() {
    let pool = Pool::new(3, TLS);
    let first = certify(&pool);
    let daemon = pool.start();
    assert!(daemon.greeting.contains("--endpoint-url https://"), "{}", daemon.greeting);
    let bytes = random_bytes(1, 3 << 20);
    https(&daemon, &first, "PUT /data", b"").unwrap();
    https(&daemon, &first, "PUT /data/key", &bytes).unwrap();
    daemon.s3.get("/data/key").refused(400, "InvalidRequest");

    fs::write(pool.path().join("key.pem"), "half written").unwrap();
    assert!(https(&daemon, &first, "GET /data/key", b"").unwrap().ends_with(&bytes));
    let second = certify(&pool);
    https(&daemon, &second, "GET /data", b"").unwrap();
    https(&daemon, &first, "GET /data", b"").unwrap_err();
}

#[test]
fn unusable_s3_settings_stop_the_start() {
    let pool = Pool::new(3, TLS);
    let (chain, key) = (pool.path().join("chain.pem"), pool.path().join("key.pem"));
    pool.run(&["serve"]).refused("chain.pem: No such file");
    certify(&pool);
    let old_key = fs::read(&key).unwrap();
    certify(&pool);
    fs::write(&key, old_key).unwrap();
    pool.run(&["serve"]).refused("is not the key of the first certificate");
    fs::copy(&key, &chain).unwrap();
    pool.run(&["serve"]).refused("holds no certificate");
    for (setting, words) in [
        ("tls_key = 'key.pem'", "set both"),
        ("virtual_hosts = ['https://s3.test']", "is not a host name"),
        ("upload_expiry = 'soon'", "soon"),
        ("virtual_host = []", "virtual_hosts"),
    ] {
        pool.configure(&format!("[s3]\n{setting}"));
        pool.run(&["serve"]).refused(words);
    }
    assert_eq!(fs::read_dir(pool.disk(0)).unwrap().count(), 0);
}

#[test]
fn a_bucket_can_be_named_by_the_host() {
    let pool = Pool::new(3, "[s3]\nvirtual_hosts = ['s3.test']");
    let daemon = pool.start();
    let at = |host: &str, line: &str| daemon.s3.request(line).header("host", host);
    at("my.data.s3.test:9000", "PUT /").send().ok();
    at("my.data.s3.test", "PUT /folder/key").body(b"bytes").send().ok();
    assert_eq!(at("my.data.s3.test", "GET /").send().elements("Key"), ["folder/key"]);
    for host in ["s3.test:9000", "nas.home.test", "127.0.0.1"] {
        assert_eq!(at(host, "GET /my.data/folder/key").send().text(), "bytes");
    }
}

#[test]
fn the_admin_listener_can_speak_tls_and_the_commands_follow() {
    let pool = Pool::new(3, &TLS.replace("[s3]", "[admin]"));
    certify(&pool);
    let daemon = pool.start();
    assert_eq!(pool.run(&["status", "--json"]).json()["health"], "healthy");
    assert!(daemon.greeting.contains("Status:   https://"), "{}", daemon.greeting);
    daemon.admin("GET /healthz", None).refused(400, "InvalidRequest");
    daemon.s3.get("/").ok();

    let other = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    fs::write(pool.path().join("chain.pem"), other.cert.pem()).unwrap();
    pool.run(&["status"]).refused("is not the one in admin.tls_certificate");
}
