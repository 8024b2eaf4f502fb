//! Asks smartmontools' `smartctl` about the devices under the pool's disks.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::json;
use stripewise_devices::{Report, Verdict};
use stripewise_store::{DiskStatus, SmartVerdict, Store};

use crate::text::MAX_BYTES;

/// A user's `PATH` often lacks the folder that distributions put it in.
const PROGRAMS: [&str; 2] = ["smartctl", "/usr/sbin/smartctl"];
/// `standby,3` leaves a sleeping disk asleep.
const ARGUMENTS: [&str; 3] = ["--json", "--all", "--nocheck=standby,3"];
const TIME_LIMIT: Duration = Duration::from_secs(60);
const PERIOD: Duration = Duration::from_hours(1);

/// One round of questions, in which each device is asked once.
#[derive(Default)]
pub(crate) struct Round(BTreeMap<String, String>);

impl Round {
    /// The output for the worst of these devices, unless all are asleep. It fails only if `smartctl`
    /// can't be started.
    pub(crate) fn worst(&mut self, devices: &[String]) -> io::Result<Option<(String, Report)>> {
        for device in devices {
            if !self.0.contains_key(device) {
                self.0.insert(device.clone(), ask(device)?);
            }
        }
        let reports = devices
            .iter()
            .map(|device| (&self.0[device], stripewise_smart::parse(&self.0[device])));
        let rank = |report: &Report| (report.verdict, report.failures_a_year.map(f64::to_bits));
        let worst = reports.filter(|(_, report)| !report.is_asleep).max_by_key(|(_, it)| rank(it));
        Ok(worst.map(|(output, report)| (output.clone(), report)))
    }
}

fn ask(device: &str) -> io::Result<String> {
    // A pipe would need a thread to drain it while the time limit is watched.
    let mut output =
        File::from(rustix::fs::memfd_create("smartctl", rustix::fs::MemfdFlags::CLOEXEC)?);
    let start = |program: &str| {
        let mut command = Command::new(program);
        command.args(ARGUMENTS).arg(format!("/dev/{device}"));
        command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(Stdio::null()).spawn()
    };
    if !finishes(start(PROGRAMS[0]).or_else(|_| start(PROGRAMS[1]))?)? {
        let cause = format!("smartctl gave no answer for /dev/{device} in {TIME_LIMIT:?}");
        return Ok(json!({ "smartctl": { "messages": [{ "string": cause }] } }).to_string());
    }
    let mut bytes = Vec::new();
    output.rewind()?;
    output.take(MAX_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn finishes(mut child: Child) -> io::Result<bool> {
    let started = Instant::now();
    while child.try_wait()?.is_none() {
        if started.elapsed() >= TIME_LIMIT {
            child.kill()?;
            // A process that waits for a hung device ends only when that answers.
            std::thread::spawn(move || child.wait());
            return Ok(false);
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(true)
}

/// Keeps the reports of this host's disks fresh, as far as the daemon is allowed to. Never returns.
pub(crate) async fn follow(store: &Store) {
    loop {
        let (disks, (send, reports)) = (store.status().disks, tokio::sync::oneshot::channel());
        // A thread of its own, since the runtime would wait for one of its own at a stop.
        let asking = std::thread::Builder::new().spawn(move || send.send(news(&disks)).ok());
        if asking.is_ok() {
            for (disk, report) in reports.await.unwrap_or_default() {
                if let Err(error) = store.report_smart(&disk.to_string(), report).await {
                    tracing::debug!(disk, %error, "a SMART report can't be recorded");
                }
            }
        }
        tokio::time::sleep(PERIOD).await;
    }
}

fn news(disks: &[DiskStatus]) -> Vec<(u32, Report)> {
    let mut round = Round::default();
    let of = |disk: &DiskStatus| {
        let (_, report) = round.worst(&disk.devices).ok()??;
        // An unprivileged daemon is refused, and must not hide what root's timer has fed in.
        let is_fed =
            disk.smart.as_ref().is_some_and(|it| !it.stale && it.verdict != SmartVerdict::Unknown);
        (report.verdict != Verdict::Unknown || !is_fed).then_some((disk.id, report))
    };
    disks.iter().filter_map(of).collect()
}
