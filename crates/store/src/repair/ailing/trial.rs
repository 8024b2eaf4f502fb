//! Finds out whether a disk gives back what is written to it.
//!
//! A disk that has given an error is tested. One that fails is on trial, and is tested again until
//! it passes or its failures condemn it.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, sleep};

use crate::disk::attached::DiskError;
use crate::disk::block::{Chain, HEADER_BYTES};
use crate::disk::cursor::{Bounds, Cursor, Miss, Source};
use crate::disk::health::Standing;
use crate::disk::pauses::Pauses;
use crate::disk::table::Member;
use crate::extent::pins::Use;
use crate::extent::{MOST_BLOCK_BYTES, file_name};
use crate::ids::{DiskId, ExtentId, FileId};
use crate::pool::Pool;
use crate::upkeep::sweep::Doubt;

const PERIOD: Duration = Duration::from_secs(2);
/// Failures that are closer together than this are one hiccup, unless a scrub lies between them.
const HICCUP: Duration = Duration::from_secs(10);
/// Trouble is over once there has been none for this long.
const CALM: Duration = Duration::from_secs(30);
const TEST_BYTES: usize = 8 << 10;
const READ_BYTES: usize = 512 << 10;

/// Reads the first `length` bytes of a chain that has just been synced, from the medium. `Ok(false)`
/// if they are not there, and an error if the disk could not be asked.
pub(in crate::repair) async fn reads_back(
    pool: &Pool,
    source: Source,
    length: u64,
) -> Result<bool, DiskError> {
    let (disk, mut offset) = (source.disk.clone(), 0);
    disk.uncache(&source.file).await;
    let bounds = Bounds { end: length, most_payload: MOST_BLOCK_BYTES, window: READ_BYTES };
    let mut cursor = Cursor::new(source, bounds);
    while offset < length {
        match cursor.block(offset, &pool.meters.probe).await {
            Ok(payload) => offset += (HEADER_BYTES + payload.len()) as u64,
            Err(Miss::Unreachable) if !disk.has_hung() => return Err(DiskError::Offline),
            Err(miss) => {
                pool.disks.health(disk.id).note(|news| {
                    news.errors.checksum += u64::from(miss == Miss::Corrupt);
                    news.read_back = Some(false);
                });
                pool.disks.review(disk.id);
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// The file lies among the fragments, and is named as one that the catalog does not know. So it
/// meets what they meet, and the sweep removes it, after a crash too.
async fn test(pool: &Pool, member: &Member) -> Result<bool, DiskError> {
    let disk = member.online().ok_or(DiskError::Offline)?;
    let (extent, id) = (ExtentId(0), FileId(pool.environment.random()));
    let _pin = pool.pins.pin(extent, Use::Reading);
    pool.doubts.add(extent, id, Doubt { disk: disk.id, written: None });
    // No extent has this id, so the block can't pass for data if it lands in the wrong file.
    let chain = Chain::fragment(pool.id, ExtentId(u64::MAX), 0);
    let (file, block) = (file_name(extent, id), chain.seal(0, &[0xa5; TEST_BYTES]));
    let length = block.len() as u64;
    disk.put(&file, block, &pool.meters.probe).await?;
    let passed =
        reads_back(pool, Source { disk: disk.clone(), file, base: 0, chain }, length).await?;
    if passed && member.standing == Standing::OnTrial {
        pool.disks.health(disk.id).note(|news| news.read_back = Some(true));
        pool.disks.review(disk.id);
    }
    Ok(passed)
}

fn may_be_tested(pool: &Pool, member: &Member) -> bool {
    // Before the first extent there is nothing to lose, and the sweep would leave the file.
    member.online().is_some()
        && !matches!(member.standing, Standing::Ailing { .. })
        && pool.catalog.state().has_known(ExtentId(0))
}

fn strike(pool: &Pool, disk: DiskId) {
    pool.disks.health(disk).note(|news| news.strikes.failed_tests += 1);
}

/// Each scrub that a disk ends on trial counts against it.
pub(super) async fn test_after_scrub(pool: &Pool) {
    let (members, scrubs) = (pool.disks.members(), pool.scrub.passes());
    let is_due = |member: &&Member| {
        may_be_tested(pool, member) && pool.disks.health(member.id).is_doubtful(scrubs)
    };
    let test = async |member: &Member| {
        if test(pool, member).await == Ok(false) {
            strike(pool, member.id);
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

/// Each `HICCUP` that a disk's trouble lasts counts against it. In a cluster only the steward tests.
pub(super) async fn run(pool: &Pool) {
    let errors = |id| {
        let errors = pool.disks.health(id).errors();
        errors.read + errors.write + errors.timeout + errors.checksum
    };
    let case = |id| (id, Case { errors: errors(id), trouble: None });
    let mut cases = BTreeMap::from_iter(pool.disks.members().into_keys().map(case));
    loop {
        sleep(PERIOD).await;
        if pool.stewardship().is_none() || pool.catalog.refusal().is_some() {
            continue;
        }
        let mut members = pool.disks.members();
        members.retain(|&id, member| {
            let has_new_errors = cases.entry(id).or_default().errors != errors(id);
            may_be_tested(pool, member) && (has_new_errors || member.standing == Standing::OnTrial)
        });
        let outcomes = join_all(members.values().map(|member| test(pool, member))).await;
        for (member, outcome) in members.values().zip(outcomes) {
            let Ok(passed) = outcome else { continue };
            let case = cases.entry(member.id).or_default();
            if passed {
                case.errors = errors(member.id);
            }
            let is_troubled = !passed || member.standing == Standing::OnTrial;
            if is_troubled && case.note_trouble(&pool.disks.pauses) {
                strike(pool, member.id);
            }
        }
    }
}

#[cfg(test)]
mod tests {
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
