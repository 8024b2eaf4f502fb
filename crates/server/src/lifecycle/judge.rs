//! Decides what is due, given a bucket's versions in the order of a listing.

use std::time::{Duration, SystemTime};

use stripewise_store::{UploadInfo, VersionInfo};

use crate::buckets::lifecycle::{Lifecycle, Noncurrent, Rule, When, millis};

pub(super) enum Step {
    Expire(VersionInfo),
    /// With the new class.
    Transition(VersionInfo, String),
    Abort(UploadInfo),
}

/// A step, and the id of the rule that asks for it.
pub(super) type Due<'a> = (Step, &'a str);

pub(super) struct Judge<'a> {
    lifecycle: &'a Lifecycle,
    rules: Vec<&'a Rule>,
    now: u64,
    day: Duration,
    /// The time of the version before this one in the listing, which made this one noncurrent.
    replaced: Option<SystemTime>,
    /// The key's noncurrent objects so far.
    newer: u32,
    /// The key's latest version, while that is a delete marker and all behind it are due to go.
    marker: Option<VersionInfo>,
}

impl<'a> Judge<'a> {
    pub(super) fn new(lifecycle: &'a Lifecycle, now: u64, day: Duration, is_trial: bool) -> Self {
        let rules = lifecycle.rules.iter().filter(|rule| rule.is_enabled || is_trial).collect();
        Self { lifecycle, rules, now, day, replaced: None, newer: 0, marker: None }
    }

    /// What all the keys that any rule covers start with, or `None` if no rule is in force.
    pub(super) fn prefix(&self) -> Option<&'a str> {
        let prefixes = self.rules.iter().map(|rule| rule.filter.prefix.as_deref().unwrap_or(""));
        prefixes.reduce(|one, other| {
            let shared = one.chars().zip(other.chars()).take_while(|(a, b)| a == b);
            &one[..shared.map(|(c, _)| c.len_utf8()).sum()]
        })
    }

    /// When it was due, if that is past.
    fn past(&self, when: When, since: SystemTime) -> Option<u64> {
        Some(when.due(since, self.day)).filter(|&due| due <= self.now)
    }

    fn noncurrent(&self, Noncurrent { days, keeps }: Noncurrent) -> Option<u64> {
        self.past(When::Days(days), self.replaced?).filter(|_| self.newer >= keeps.unwrap_or(0))
    }

    pub(super) fn version(&mut self, version: VersionInfo, due: &mut Vec<Due<'a>>) {
        if version.is_latest {
            self.end_key(due);
        }
        let found = self.judge(&version);
        if !matches!(found, Some((Step::Expire(_), _))) {
            self.marker = None;
        }
        due.extend(found);
        self.replaced = Some(version.object.modified);
        self.newer += u32::from(!version.is_latest && !version.is_delete_marker);
        if version.is_latest && version.is_delete_marker {
            self.marker = Some(version);
        }
    }

    /// An expiry wins over a transition, and of several transitions the last that fell due.
    fn judge(&self, version: &VersionInfo) -> Option<Due<'a>> {
        let VersionInfo { object, is_latest, is_delete_marker, .. } = version;
        let rules = || self.rules.iter().copied().filter(|rule| rule.filter.has(object));
        let expires = |rule: &&Rule| match is_latest {
            true => rule.expiration.and_then(|when| self.past(when, object.modified)).is_some(),
            false => rule.noncurrent_expiration.and_then(|it| self.noncurrent(it)).is_some(),
        };
        let is_locked = object.lock.legal_hold
            || object.lock.retention.is_some_and(|retention| millis(retention.until) > self.now);
        // The current object is not removed, so its lock is not in the way.
        let may_go = if *is_latest { !is_delete_marker } else { !is_locked };
        if let Some(rule) = rules().find(expires).filter(|_| may_go) {
            return Some((Step::Expire(version.clone()), &rule.id));
        }
        let mut moves = Vec::new();
        for rule in rules().filter(|it| !is_delete_marker && self.lifecycle.may_move(it, object)) {
            if *is_latest {
                let dates = rule.transitions.iter();
                moves.extend(dates.map(|(when, to)| (self.past(*when, object.modified), to, rule)));
            } else {
                let dates = rule.noncurrent_transitions.iter();
                moves.extend(dates.map(|(when, to)| (self.noncurrent(*when), to, rule)));
            }
        }
        let (date, class, rule) = moves.into_iter().max_by_key(|(date, ..)| *date)?;
        (date.is_some() && *class != object.class)
            .then(|| (Step::Transition(version.clone(), class.clone()), &*rule.id))
    }

    /// Call this after the last version too.
    pub(super) fn end_key(&mut self, due: &mut Vec<Due<'a>>) {
        (self.replaced, self.newer) = (None, 0);
        let Some(marker) = self.marker.take() else { return };
        let removes = |rule: &&&Rule| {
            let is_old = matches!(rule.expiration,
                Some(when @ When::Days(_)) if self.past(when, marker.object.modified).is_some());
            rule.filter.has(&marker.object) && (is_old || rule.removes_lone_markers == Some(true))
        };
        if let Some(rule) = self.rules.iter().find(removes) {
            due.push((Step::Expire(marker), &rule.id));
        }
    }

    pub(super) fn upload(&self, upload: UploadInfo) -> Option<Due<'a>> {
        let aborts = |rule: &&&Rule| {
            let date =
                rule.abort_after_days.and_then(|it| self.past(When::Days(it), upload.started));
            date.is_some() && rule.filter.has_key(&upload.key)
        };
        let rule = self.rules.iter().find(aborts)?;
        Some((Step::Abort(upload), &rule.id))
    }
}
