//! Object lock. Every check runs in the transaction that it guards, so no race can get round one.
//!
//! A retention has two marks, and ends once both are passed: its date on the calendar, and the same
//! distance ahead on the pool's service time, which no step of the calendar moves.

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use super::chain::{Chain, Version};
use super::{Objects, buckets, time};
use crate::api::{Lock, ObjectLock, Retention, RetentionMode, RetentionPeriod, VersionId};
use crate::base::{Error, Result};
use crate::catalog::protection::{BucketProtection, DefaultRetentionRow, LockRow, RetentionRow};
use crate::catalog::{Txn, keys};

const DAY_MILLIS: u64 = 86_400_000;
const MAX_DEFAULT_DAYS: u64 = 36_525;
/// The start of the year 10000, which no date in a header can name.
const MAX_UNTIL_MILLIS: u128 = 253_402_300_800_000;
/// The service time that a crash may take back from a new retention, and so add to its length.
const MAX_UNRECORDED_MILLIS: u64 = 600_000;

fn mode(is_compliance: bool) -> RetentionMode {
    if is_compliance { RetentionMode::Compliance } else { RetentionMode::Governance }
}

pub(super) fn lock_info(LockRow { retention, legal_hold }: LockRow) -> Lock {
    let retention = retention.map(|row| Retention {
        mode: mode(row.is_compliance),
        until: time(row.until_calendar_millis),
    });
    Lock { retention, legal_hold }
}

pub(super) fn object_lock(bucket: &BucketProtection) -> Option<ObjectLock> {
    let default_retention = bucket.default_retention.map(|row| {
        let period = if row.is_in_years { RetentionPeriod::Years } else { RetentionPeriod::Days };
        (mode(row.is_compliance), period(row.count))
    });
    bucket.has_object_lock.then_some(ObjectLock { default_retention })
}

fn days(row: DefaultRetentionRow) -> u64 {
    let count = u64::from(row.count);
    if row.is_in_years { 365 * count + count.div_ceil(4) } else { count }
}

pub(super) fn default_retention(lock: ObjectLock) -> Result<Option<DefaultRetentionRow>> {
    let Some((mode, period)) = lock.default_retention else { return Ok(None) };
    let (RetentionPeriod::Days(count) | RetentionPeriod::Years(count)) = period;
    let is_in_years = matches!(period, RetentionPeriod::Years(_));
    let row = DefaultRetentionRow {
        is_compliance: mode == RetentionMode::Compliance,
        count,
        is_in_years,
    };
    if !(1..=MAX_DEFAULT_DAYS).contains(&days(row)) {
        return Err(Error::Invalid("a default retention lasts from a day to 100 years".into()));
    }
    Ok(Some(row))
}

/// The row for a lock that a caller asks for now.
pub(super) fn requested(objects: &Objects, lock: Lock) -> Result<LockRow> {
    let retention = lock.retention.map(|Retention { mode, until }| {
        let millis = until.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
        let now = objects.environment.unix_millis();
        if !(u128::from(now) + 1..MAX_UNTIL_MILLIS).contains(&millis) {
            let rule = "a retention must end in the future, and before the year 10000";
            return Err(Error::Invalid(rule.into()));
        }
        Ok(retention(objects, mode == RetentionMode::Compliance, now, millis as u64 - now))
    });
    Ok(LockRow { retention: retention.transpose()?, legal_hold: lock.legal_hold })
}

fn retention(objects: &Objects, is_compliance: bool, now: u64, millis: u64) -> RetentionRow {
    let until_service_millis = objects.clock.now().service_millis + millis;
    RetentionRow { is_compliance, until_calendar_millis: now + millis, until_service_millis }
}

/// A mark on the service time means nothing after a restart unless that time is recorded too.
fn record_clock(objects: &Objects, txn: &mut Txn) -> Result<()> {
    let oldest = objects.clock.now().service_millis.saturating_sub(MAX_UNRECORDED_MILLIS);
    if txn.get(&keys::clock())?.is_none_or(|row| row.service_millis < oldest) {
        objects.clock.record_time(txn);
    }
    Ok(())
}

pub(super) fn require_object_lock(bucket: &BucketProtection) -> Result<()> {
    let refusal = || Error::InvalidBucketState("the bucket has no object lock".into());
    bucket.has_object_lock.then_some(()).ok_or_else(refusal)
}

/// Gives a new version its bucket's default retention, unless it has its own.
pub(super) fn admit(
    objects: &Objects,
    txn: &mut Txn,
    bucket: &BucketProtection,
    lock: &mut LockRow,
) -> Result<()> {
    if let (None, Some(default)) = (lock.retention, bucket.default_retention) {
        let (now, millis) = (objects.environment.unix_millis(), days(default) * DAY_MILLIS);
        lock.retention = Some(retention(objects, default.is_compliance, now, millis));
    }
    if *lock == LockRow::default() {
        return Ok(());
    }
    require_object_lock(bucket)?;
    record_clock(objects, txn)
}

/// Fails while the retention holds against this caller.
fn check_ended(objects: &Objects, row: RetentionRow, bypass_governance: bool) -> Result<()> {
    let calendar = row.until_calendar_millis.saturating_sub(objects.environment.unix_millis());
    let service = row.until_service_millis.saturating_sub(objects.clock.now().service_millis);
    if calendar.max(service) == 0 || (bypass_governance && !row.is_compliance) {
        return Ok(());
    }
    let mode = if row.is_compliance { "compliance" } else { "governance" };
    let left = match calendar.max(service).div_ceil(1000) {
        seconds @ ..7200 => format!("{seconds} s"),
        seconds @ ..172_800 => format!("{} hours", seconds.div_ceil(3600)),
        seconds => format!("{} days", seconds.div_ceil(86_400)),
    };
    let why = if calendar == 0 { ", since only the time that the pool has run counts" } else { "" };
    Err(Error::Locked(format!("the version is locked in {mode} mode for another {left}{why}")))
}

pub(super) fn check_removal(objects: &Objects, lock: &LockRow, bypass: bool) -> Result<()> {
    if lock.legal_hold {
        return Err(Error::Locked("the version is locked by a legal hold".into()));
    }
    lock.retention.map_or(Ok(()), |retention| check_ended(objects, retention, bypass))
}

impl Objects {
    pub(crate) async fn set_retention(
        self: &Arc<Self>,
        chain: (&str, &str, Option<VersionId>),
        retention: Option<Retention>,
        bypass_governance: bool,
    ) -> Result<()> {
        let mut new = requested(self, Lock { retention, legal_hold: false })?.retention;
        let change = move |objects: &Objects, lock: &mut LockRow| {
            match (lock.retention, &mut new) {
                (Some(old), Some(new))
                    if new.is_compliance == old.is_compliance
                        && new.until_calendar_millis >= old.until_calendar_millis =>
                {
                    new.until_service_millis =
                        new.until_service_millis.max(old.until_service_millis)
                }
                (Some(old), _) => check_ended(objects, old, bypass_governance)?,
                (None, _) => {}
            }
            lock.retention = new;
            Ok(())
        };
        self.change_lock(chain, change).await
    }

    pub(crate) async fn set_legal_hold(
        self: &Arc<Self>,
        chain: (&str, &str, Option<VersionId>),
        is_on: bool,
    ) -> Result<()> {
        let change = move |_: &Objects, lock: &mut LockRow| {
            lock.legal_hold = is_on;
            Ok(())
        };
        self.change_lock(chain, change).await
    }

    async fn change_lock(
        self: &Arc<Self>,
        (bucket, key, id): (&str, &str, Option<VersionId>),
        change: impl FnOnce(&Objects, &mut LockRow) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (chain, objects) = (Chain::new(bucket, key)?, self.clone());
        let commit = self.catalog.commit(move |txn| {
            require_object_lock(&buckets::protection(txn, &chain.bucket)?)?;
            let Version { at, mut row, .. } = chain.object(txn, id)?;
            change(&objects, &mut row.protection.lock)?;
            txn.put(&at, &row);
            record_clock(&objects, txn)
        });
        commit.await
    }
}
