//! A running `stripewise serve`.

use std::cmp::Reverse;
use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::binary::Process;
use super::http::exchange;
use super::{Client, Key, Metrics, Response, wait_until};

pub(crate) struct Daemon {
    pub(crate) s3: Client,
    pub(crate) admin_address: SocketAddr,
    /// What it printed on starting.
    pub(crate) greeting: String,
    process: Process,
    output: TempDir,
}

impl Daemon {
    /// Runs a `serve` command, and learns its addresses and its key as a user would.
    pub(crate) fn start(command: &mut Command) -> Self {
        let output = tempfile::tempdir().unwrap();
        let [stdout, stderr] = ["stdout", "stderr"].map(|name| output.path().join(name));
        command.stdout(File::create(&stdout).unwrap()).stderr(File::create(&stderr).unwrap());
        let mut process = Process(command.spawn().unwrap());
        let greeting = wait_until("the daemon to start", || {
            let ended = process.0.try_wait().unwrap();
            assert!(ended.is_none(), "the daemon ended: {}", fs::read_to_string(&stderr).unwrap());
            fs::read_to_string(&stdout).ok().filter(|text| text.ends_with("s3://hello\n"))
        });
        let field =
            |label| greeting.lines().find_map(|line| line.strip_prefix(label)).unwrap().trim();
        let address = |label| field(label).split('/').nth(2).unwrap().parse().unwrap();
        let variable = |name| command.get_envs().find(|(given, _)| *given == name)?.1?.to_str();
        let key = match (variable("STRIPEWISE_ACCESS_KEY"), variable("STRIPEWISE_SECRET_KEY")) {
            (Some(access), Some(secret)) => Key { access: access.into(), secret: secret.into() },
            _ if field("Key:") == "none" => Key { access: "none".into(), secret: "unknown".into() },
            _ => Key::from_file(Path::new(field("Key:"))),
        };
        let s3 = Client { address: address("S3:"), key };
        Self { s3, admin_address: address("Metrics:"), greeting, process, output }
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.output.path().join("stderr")).unwrap()
    }

    /// A request to the admin listener, such as `GET /healthz`.
    pub(crate) fn admin(&self, request: &str, key: Option<&Key>) -> Response {
        let authorization =
            key.map(|key| format!("authorization: Bearer {}:{}\r\n", key.access, key.secret));
        let head = format!(
            "{request} HTTP/1.1\r\nhost: localhost\r\n{}\r\n",
            authorization.unwrap_or_default()
        );
        exchange(self.admin_address, head.as_bytes(), &[]).unwrap()
    }

    pub(crate) fn metrics(&self) -> Metrics {
        Metrics(self.admin("GET /metrics", None).ok().text())
    }

    /// What `stripewise status --json` prints.
    pub(crate) fn status(&self) -> Value {
        serde_json::from_slice(&self.admin("GET /api/v1/status", Some(&self.s3.key)).ok().body)
            .unwrap()
    }

    /// The first scrape that meets a condition.
    #[track_caller]
    pub(crate) fn wait_for(&self, what: &str, is_met: impl Fn(&Metrics) -> bool) -> Metrics {
        wait_until(what, || Some(self.metrics()).filter(&is_met))
    }

    /// Waits until `failed` disks have been given up on in all, and every fragment is in place.
    #[track_caller]
    pub(crate) fn wait_for_repair(&self, failed: usize) -> Metrics {
        self.wait_for("repair", |metrics| metrics.disks("failed") == failed && metrics.is_whole())
    }

    /// The numbers of the online disks that hold fragments, fullest first.
    pub(crate) fn fullest_disks(&self) -> Vec<usize> {
        let mut disks = self.status()["disks"].as_array().unwrap().clone();
        disks.retain(|disk| disk["state"] == "online" && disk["used_bytes"] != 0);
        disks.sort_by_key(|disk| Reverse(disk["used_bytes"].as_u64()));
        let number = |disk: &Value| {
            disk["path"].as_str()?.rsplit(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
        };
        disks.iter().map(|disk| number(disk).unwrap()).collect()
    }

    pub(crate) fn id(&self) -> u32 {
        self.process.0.id()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process.0), signal).unwrap();
    }

    /// Sends SIGSTOP, and waits for the calls that are under way to return.
    pub(crate) fn freeze(&self) {
        self.signal(Signal::STOP);
        wait_until("every thread to stop", || {
            let mut threads = fs::read_dir(format!("/proc/{}/task", self.id())).unwrap();
            let status = |thread: fs::DirEntry| fs::read_to_string(thread.path().join("status"));
            let is_stopped = |text: String| text.contains("T (stopped)");
            threads.all(|thread| thread.and_then(status).is_ok_and(is_stopped)).then_some(())
        });
    }

    /// Sends SIGTERM, after which the daemon must exit cleanly.
    pub(crate) fn stop(self) {
        self.signal(Signal::TERM);
        self.wait_for_clean_exit();
    }

    pub(crate) fn wait_for_clean_exit(mut self) {
        assert!(self.process.wait().success());
    }

    /// `kill -9`.
    pub(crate) fn kill(mut self) {
        self.signal(Signal::KILL);
        self.process.wait();
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let log = self.log();
        if std::thread::panicking() {
            eprintln!("the daemon's log:\n{log}");
            if let Ok(None) = self.process.0.try_wait() {
                let page = exchange(self.admin_address, b"GET /metrics HTTP/1.1\r\n\r\n", &[]);
                let page = page.map(|response| response.text()).unwrap_or_default();
                page.lines()
                    .filter(|line| !line.starts_with('#'))
                    .for_each(|line| eprintln!("{line}"));
            }
        } else {
            assert!(!log.contains("panicked") && !log.contains(&self.s3.key.secret), "{log}");
        }
    }
}
