//! What the demo found, for a terminal or as JSON.

use serde::Serialize;
use stripewise_store::{ClassStatus, ModelInputs, RepairTraffic};

use super::{CLASSES, Moments};
use crate::terminal::Report;
use crate::units::{YEAR_SECONDS, figure, ratio, size, time};

/// Field names, here and in [`Row`], are those of `--json`.
#[derive(Serialize)]
pub(super) struct Findings {
    codes: [Row; CLASSES.len()],
    inputs: ModelInputs,
}

#[derive(Serialize)]
struct Row {
    code: &'static str,
    live_bytes: u64,
    stored_bytes: u64,
    rebuilt_bytes: u64,
    read_bytes: u64,
    predicted_read_bytes: u64,
    repair_seconds: f64,
    /// Before the loss, during it, and after the repair.
    mttdl_seconds: [f64; 3],
}

impl Findings {
    pub(super) fn of(Moments { before, during, after }: &Moments) -> Self {
        let codes = CLASSES.map(|(name, code)| {
            let moments = [before, during, after].map(|status| -> &ClassStatus {
                let mut classes = status.classes.iter();
                classes.find(|class| class.name == name).expect("the class was configured")
            });
            let repairs = || after.repair.iter().filter(|row| row.class == name);
            let total = |bytes: fn(&RepairTraffic) -> u64| repairs().map(bytes).sum();
            Row {
                code,
                live_bytes: moments[0].live_bytes,
                stored_bytes: moments[0].stored_bytes,
                rebuilt_bytes: total(|row| row.written_bytes),
                read_bytes: total(|row| row.read_bytes),
                predicted_read_bytes: total(|row| row.predicted_read_bytes),
                repair_seconds: repairs().map(|row| row.seconds).sum(),
                mttdl_seconds: moments.map(|class| class.durability.mttdl_current_seconds),
            }
        });
        Self { codes, inputs: after.inputs.clone() }
    }

    pub(super) fn table(&self) -> Report {
        let rows = self.codes.iter().map(|row| {
            let [before, during, after] = row.mttdl_seconds.map(|time| figure(time / YEAR_SECONDS));
            [
                row.code.to_owned(),
                ratio(row.stored_bytes, row.live_bytes),
                size(row.rebuilt_bytes),
                ratio(row.read_bytes, row.rebuilt_bytes),
                ratio(row.predicted_read_bytes, row.rebuilt_bytes),
                time(row.repair_seconds),
                before,
                during,
                after,
            ]
        });
        let titles = [
            "CODE",
            "OVERHEAD",
            "REBUILT",
            "READS/BYTE",
            "PREDICTED",
            "REPAIR TIME",
            "MTTDL BEFORE",
            "DURING",
            "AFTER",
        ];
        let inputs = &self.inputs;
        let mut report = Report::default();
        report
        .table(titles, rows)
        .line("")
        .line("Overhead is bytes on disk per byte stored. Reads are bytes read per byte rebuilt.")
        .line("MTTDL is the mean time to data loss in years, if what is missing stayed missing.")
        .line(format!(
            "It takes a disk MTTF of {}, an unreadable bit rate of {}, and {} from death to",
            time(inputs.disk_mttf_seconds.value),
            figure(inputs.unreadable_bit_rate.value),
            time(inputs.repair_time_seconds.value),
        ))
        .line("repair, the grace period included. It also takes the disks to fail independently, which")
        .line("directories on one device do not: compare the codes by it, and no more.");
        report
    }
}
