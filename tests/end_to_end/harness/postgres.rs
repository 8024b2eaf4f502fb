//! A PostgreSQL of one test's own, which it can crash.

use std::io::Write;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::Run;

pub(crate) struct Postgres {
    pub(crate) folder: TempDir,
    /// With its password.
    pub(crate) url: String,
}

fn script(action: &str, folder: &Path) -> Run {
    Run::of(Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/postgres")).arg(action).arg(folder))
}

impl Postgres {
    /// It offers TLS, with `server.crt` in its folder. `None`, and a line that says so, unless the
    /// tests are run under `tests/postgres with`.
    pub(crate) fn start() -> Option<Self> {
        if std::env::var_os("STRIPEWISE_TEST_POSTGRES").is_none() {
            // Not with `eprintln!`, whose output a passing test keeps to itself.
            let test = std::thread::current().name().unwrap_or_default().to_owned();
            let line = format!(
                "SKIPPED {test}: it needs PostgreSQL, so run it under `tests/postgres with`\n"
            );
            std::io::stderr().write_all(line.as_bytes()).unwrap();
            return None;
        }
        let folder = tempfile::tempdir().unwrap();
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        std::fs::write(folder.path().join("server.crt"), made.cert.pem()).unwrap();
        std::fs::write(folder.path().join("server.key"), made.signing_key.serialize_pem()).unwrap();
        Some(Self { url: script("start", folder.path()).ok().trim().into(), folder })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.url.split(['@', '/']).nth(3).unwrap().parse().unwrap()
    }

    pub(crate) fn password(&self) -> &str {
        self.url.split([':', '@']).nth(2).unwrap()
    }

    pub(crate) fn crash(&self) {
        script("stop", self.folder.path()).ok();
    }

    pub(crate) fn restart(&self) {
        script("start", self.folder.path()).ok();
    }

    pub(crate) fn sql(&self, statement: &str) -> String {
        Run::of(Command::new("psql").args(["-XAtq", "-c", statement, &self.url])).ok().trim().into()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        script("stop", self.folder.path());
    }
}
