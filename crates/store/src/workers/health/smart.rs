//! Takes in a disk's SMART report.

use std::time::Duration;

use stripewise_devices::{Report, Verdict};

use super::DiskHealth;
use crate::api::SmartVerdict;
use crate::base::Result;
use crate::catalog::smart::{self, Reading, SmartRow};

/// A commit wakes the journal's disks, so a report with no news is recorded only this often.
const MIN_RECORD_PERIOD: Duration = Duration::from_hours(23);

impl DiskHealth {
    pub(crate) async fn report_smart(&self, name: &str, report: Report) -> Result<()> {
        self.coordinator.fresh().await?;
        let member = self.disks.find(name)?;
        if report.is_asleep {
            return Ok(());
        }
        let (id, members) = (member.id, self.disks.members());
        let now = self.environment.unix_millis() / 1000;
        let commit = self.catalog.commit(move |txn| {
            let mut rows = txn.get(&smart::key())?.unwrap_or_default();
            let before = rows.remove(&id).unwrap_or_default();
            let after = updated(&before, report, now);
            let age = after.taken_unix_seconds.abs_diff(before.taken_unix_seconds);
            let news = after.ailment().filter(|_| before.ailment().is_none()).cloned();
            if (&after.reading, &after.unknown) != (&before.reading, &before.unknown)
                || age >= MIN_RECORD_PERIOD.as_secs()
            {
                rows.retain(|id, _| members.contains_key(id));
                rows.insert(id, after);
                txn.put(&smart::key(), &rows);
            }
            Ok(news)
        });
        if let Some(reason) = commit.await? {
            tracing::warn!(disk = ?member.options.path, reason, "disk is ailing");
            self.extents.seal(|_| true);
        }
        Ok(())
    }
}

fn updated(before: &SmartRow, report: Report, now: u64) -> SmartRow {
    let taken_unix_seconds = report.taken_unix_seconds.map_or(now, |taken| taken.min(now));
    let same_drive = before.reading.as_ref().filter(|reading| reading.serial == report.serial);
    let earlier = same_drive.and_then(|reading| reading.first_media_errors);
    let first_media_errors = earlier.or(report.media_errors);
    let Report { verdict, findings, failures_a_year, model, serial, .. } =
        report.after(first_media_errors.unwrap_or(0));
    let verdict = match verdict {
        Verdict::Sound => SmartVerdict::Sound,
        Verdict::Worn => SmartVerdict::Worn,
        Verdict::Ailing => SmartVerdict::Ailing,
        Verdict::Unknown => {
            let (unknown, reading) = (Some(findings.join("; ")), before.reading.clone());
            return SmartRow { taken_unix_seconds, unknown, reading };
        }
    };
    let reading = Reading { verdict, findings, failures_a_year, model, serial, first_media_errors };
    SmartRow { taken_unix_seconds, unknown: None, reading: Some(reading) }
}
