//! Prometheus's usual `process_` series, from `/proc/self`. One that can't be read is left out.

use std::fs;
use std::time::{SystemTime, UNIX_EPOCH};

use prometheus::{Counter, Gauge};

use super::Page;

/// Linux reports times to programs in this unit, whatever its own timer does.
const TICKS_A_SECOND: f64 = 100.0;

pub(super) fn export(page: &Page, started: SystemTime) {
    let read = |name| fs::read_to_string(format!("/proc/self/{name}")).unwrap_or_default();
    let (status, limits) = (read("status"), read("limits"));
    let bytes = |label| Some(1024.0 * number_after(&status, label)?);
    let open = fs::read_dir("/proc/self/fd").ok().map(|files| files.count() as f64);
    let started = started.duration_since(UNIX_EPOCH).ok().map(|time| time.as_secs() as f64);
    for (name, help, value) in [
        ("process_resident_memory_bytes", "Resident memory.", bytes("VmRSS:")),
        ("process_virtual_memory_bytes", "Virtual memory.", bytes("VmSize:")),
        ("process_threads", "Threads.", number_after(&status, "Threads:")),
        ("process_open_fds", "Open file descriptors.", open),
        ("process_max_fds", "The limit on those.", number_after(&limits, "Max open files")),
        ("process_start_time_seconds", "When serving began, since 1970.", started),
    ] {
        if let Some(value) = value {
            page.register(Gauge::new(name, help)).set(value);
        }
    }
    if let Some(seconds) = cpu_seconds(&read("stat")) {
        let help = "User and system time on the CPU.";
        page.register(Counter::new("process_cpu_seconds_total", help)).inc_by(seconds);
    }
}

fn number_after(text: &str, label: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// Fields 14 and 15. The second is the program's name, which may hold spaces and brackets.
fn cpu_seconds(stat: &str) -> Option<f64> {
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace().skip(11);
    let mut ticks = || fields.next()?.parse::<f64>().ok();
    Some((ticks()? + ticks()?) / TICKS_A_SECOND)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cpu_time_is_found_after_any_program_name() {
        let stat = "7 (a) b 1) S 1 7 7 0 -1 4194304 80 0 0 0 250 50 9 9 20 0 1 0 100";
        assert_eq!(cpu_seconds(stat), Some(3.0));
    }
}
