//! Finds out whether a disk gives back what is written to it.
//!
//! A disk that has given an error is tested. One that fails is on trial, and is tested again until
//! it passes or its failures condemn it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::Instant;

use super::DiskHealth;
use crate::base::{DiskId, ExtentId, FileId, Pauses, Result, Worker, file_name};
use crate::disk::{Chain, DiskError, Member, Source, Trust};
use crate::extent::Use;

pub(super) const PERIOD: Duration = Duration::from_secs(2);
/// Failures that are closer together than this are one hiccup, unless a scrub lies between them.
const HICCUP: Duration = Duration::from_secs(10);
/// Trouble is over once there has been none for this long.
const CALM: Duration = Duration::from_secs(30);
const TEST_BYTES: usize = 8 << 10;

/// The file lies among the fragments, and is named as one that the catalog does not know. So it
/// meets what they meet, and the collector removes it, after a crash too.
async fn test(health: &DiskHealth, member: &Member) -> Result<bool, DiskError> {
    let disk = member.online().ok_or(DiskError::Offline)?;
    let (extent, id) = (ExtentId(0), FileId(health.environment.random()));
    let _pin = health.pins.pin(extent, Use::Reading);
    health.extents.garbage.add(extent, id, disk.id, None);
    // No extent has this id, so the block can't pass for data if it lands in the wrong file.
    let chain = Chain::fragment(health.catalog.pool, ExtentId(u64::MAX), 0);
    let (file, block) = (file_name(extent, id), chain.seal(0, &[0xa5; TEST_BYTES]));
    let length = block.len() as u64;
    disk.put(&file, block, &health.meters.probe).await?;
    let passed = health
        .disks
        .reads_back(
            Source { disk: disk.clone(), file, base: 0, chain },
            length,
            &health.meters.probe,
        )
        .await?;
    if passed && member.trust == Trust::OnTrial {
        health.disks.health(disk.id).note(|news| news.read_back = Some(true));
        health.disks.review(disk.id);
    }
    Ok(passed)
}

fn may_be_tested(health: &DiskHealth, member: &Member) -> bool {
    // Before the first extent there is nothing to lose, and the collector would leave the file.
    member.online().is_some()
        && !matches!(member.trust, Trust::Ailing { .. })
        && health.catalog.state().has_known(ExtentId(0))
}

fn strike(health: &DiskHealth, disk: DiskId) {
    health.disks.health(disk).note(|news| news.strikes.failed_tests += 1);
}

/// Each scrub that a disk ends on trial counts against it.
pub(super) async fn test_after_scrub(health: &DiskHealth) {
    let (members, scrubs) = (health.disks.members(), health.catalog.state().scrub.passes);
    let is_due = |member: &&Member| {
        may_be_tested(health, member) && health.disks.health(member.id).is_doubtful(scrubs)
    };
    let test = async |member: &Member| {
        if test(health, member).await == Ok(false) {
            strike(health, member.id);
        }
    };
    join_all(members.values().filter(is_due).map(test)).await;
}

#[derive(Default)]
struct Case {
    /// The disk's count of errors when it last passed.
    errors: u64,
    /// Since when its trouble has gone on without a strike, and when it was last seen.
    trouble: Option<(Instant, Instant)>,
}

impl Case {
    /// Says whether the trouble has now gone on for long enough to be a strike. Passing a test does
    /// not end it, or a disk that fails half of its reads would go in and out of trial for ever.
    fn note_trouble(&mut self, pauses: &Pauses) -> bool {
        let now = Instant::now();
        let ongoing = self.trouble.filter(|&(_, last)| pauses.running_since(last) < CALM);
        let since = ongoing.map_or(now, |(since, _)| since);
        let is_strike = pauses.running_since(since) >= HICCUP;
        self.trouble = Some((if is_strike { now } else { since }, now));
        is_strike
    }
}

/// Each `HICCUP` that a disk's trouble lasts counts against it. In a cluster only the leader tests.
pub(super) async fn run(health: Arc<DiskHealth>, mut worker: Worker) {
    let health = &*health;
    let errors = |id| {
        let errors = health.disks.health(id).errors();
        errors.read + errors.write + errors.timeout + errors.checksum
    };
    let case = |id| (id, Case { errors: errors(id), trouble: None });
    let mut cases = BTreeMap::from_iter(health.disks.members().into_keys().map(case));
    loop {
        worker.wait().await;

        if health.coordinator.leader_lease().is_none() || !health.catalog.is_writable() {
            continue;
        }
        let mut members = health.disks.members();
        members.retain(|&id, member| {
            let has_new_errors = cases.entry(id).or_default().errors != errors(id);
            may_be_tested(health, member) && (has_new_errors || member.trust == Trust::OnTrial)
        });
        if !members.is_empty() {
            worker.again();
        }
        let outcomes = join_all(members.values().map(|member| test(health, member))).await;
        for (member, outcome) in members.values().zip(outcomes) {
            let Ok(passed) = outcome else { continue };
            let case = cases.entry(member.id).or_default();
            if passed {
                case.errors = errors(member.id);
            }
            let is_troubled = !passed || member.trust == Trust::OnTrial;
            if is_troubled && case.note_trouble(&health.disks.pauses) {
                strike(health, member.id);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::sleep;

    use super::*;

    /// The strikes for trouble that is seen after each of these many seconds.
    async fn strikes(gaps: &[u64]) -> usize {
        let (mut case, mut strikes) = (Case::default(), 0);
        for &gap in gaps {
            sleep(Duration::from_secs(gap)).await;
            strikes += usize::from(case.note_trouble(&Pauses::default()));
        }
        strikes
    }

    #[tokio::test(start_paused = true)]
    async fn trouble_that_comes_and_goes_adds_up_and_separate_hiccups_do_not() {
        assert_eq!(strikes(&[2; 16]).await, 3);
        assert_eq!(strikes(&[6; 7]).await, 3);
        assert_eq!(strikes(&[60, 2, 2, 2].repeat(10)).await, 0);
    }
}
