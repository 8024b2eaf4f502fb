//! What a disk has got wrong, and whether that adds up to a disk that should be replaced.
//!
//! One accident, however large, must not condemn a disk, so every rule asks for trouble that comes
//! back. Time is counted in scrubs: all the damage of one accident is found within two of them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::base::Signal;

/// Trouble is held against a disk for this many scrubs.
const REMEMBERED_SCRUBS: u64 = 10;
/// A disk is ailing once it has lost this many blocks, if they were found in this many scrubs.
const AILING_BAD_BLOCKS: u64 = 8;
const AILING_SCRUBS: usize = 3;
/// It is also ailing once it has failed this many separate tests.
const AILING_FAILED_TESTS: u64 = 3;
const MAX_HUNG_FILES: usize = 64;

/// How far a disk is trusted.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) enum Trust {
    #[default]
    Sound,
    /// It could not give back the last thing written to it, and is being tested.
    OnTrial,
    /// It stays so until the operator clears it.
    Ailing { reason: Arc<str>, reads_back: bool },
}

/// The order and types of the fields of this and the next two structs are the stored format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Errors {
    pub(crate) read: u64,
    pub(crate) write: u64,
    pub(crate) timeout: u64,
    pub(crate) checksum: u64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Strikes {
    /// A fragment that can't be read counts as one, since it is not read any further.
    pub(crate) bad_blocks: u64,
    pub(crate) failed_tests: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Record {
    errors: Errors,
    /// By the number of scrubs that had finished. Any error makes an entry, if only an empty one.
    strikes: BTreeMap<u64, Strikes>,
    failed_last_read_back: bool,
    /// Why it is ailing.
    verdict: Option<String>,
}

/// What has happened to a disk and is not yet in its record.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct News {
    pub(crate) errors: Errors,
    pub(crate) strikes: Strikes,
    /// Whether the latest read-back gave what had been written.
    pub(crate) read_back: Option<bool>,
}

impl Errors {
    fn plus(self, other: Self) -> Self {
        Self {
            read: self.read + other.read,
            write: self.write + other.write,
            timeout: self.timeout + other.timeout,
            checksum: self.checksum + other.checksum,
        }
    }
}

impl Strikes {
    fn plus(self, other: Self) -> Self {
        Self {
            bad_blocks: self.bad_blocks + other.bad_blocks,
            failed_tests: self.failed_tests + other.failed_tests,
        }
    }
}

impl News {
    fn then(self, later: Self) -> Self {
        Self {
            errors: self.errors.plus(later.errors),
            strikes: self.strikes.plus(later.strikes),
            read_back: later.read_back.or(self.read_back),
        }
    }

    fn is_bad(&self) -> bool {
        Self { read_back: self.read_back.filter(|&passed| !passed), ..*self } != Self::default()
    }
}

impl Record {
    /// `scrubs` is the number that have finished.
    pub(crate) fn add(&mut self, news: News, scrubs: u64) {
        self.errors = self.errors.plus(news.errors);
        self.strikes.retain(|&then, _| is_recent(then, scrubs));
        if news.is_bad() {
            let strikes = self.strikes.entry(scrubs).or_default();
            *strikes = strikes.plus(news.strikes);
        }
        if let Some(passed) = news.read_back {
            self.failed_last_read_back = !passed;
        }
        self.verdict = self.verdict.take().or_else(|| self.judge());
    }

    fn judge(&self) -> Option<String> {
        let Strikes { bad_blocks, failed_tests } =
            self.strikes.values().copied().fold(Strikes::default(), Strikes::plus);
        let scrubs = self.strikes.values().filter(|strikes| strikes.bad_blocks > 0).count();
        if failed_tests >= AILING_FAILED_TESTS {
            Some(format!("it could not read back what was written to it in {failed_tests} tests"))
        } else if bad_blocks >= AILING_BAD_BLOCKS && scrubs >= AILING_SCRUBS {
            Some(format!("it lost {bad_blocks} blocks in the course of {scrubs} scrubs"))
        } else {
            None
        }
    }

    /// Forgets the verdict and what led to it. The counts of errors stay.
    pub(crate) fn clear(&mut self) {
        *self = Self { errors: self.errors, ..Self::default() };
    }
}

fn is_recent(then: u64, scrubs: u64) -> bool {
    scrubs.saturating_sub(then) < REMEMBERED_SCRUBS
}

/// One disk's record as the catalog last had it, and the news since, which raises the signal.
#[derive(Default)]
pub(crate) struct Health(Mutex<Known>, Signal);

#[derive(Default)]
struct Known {
    record: Record,
    /// News that a commit is adding to the record.
    saving: News,
    news: News,
    /// Files on which a read never returned.
    hung: BTreeSet<String>,
}

impl Known {
    fn unrecorded(&self) -> News {
        self.saving.then(self.news)
    }
}

impl Health {
    pub(super) fn new(news: Signal) -> Self {
        Self(Mutex::default(), news)
    }

    pub(crate) fn note(&self, change: impl FnOnce(&mut News)) {
        change(&mut self.0.lock().news);
        self.1.raise();
    }

    pub(crate) fn note_hung(&self, file: &str) {
        let hung = &mut self.0.lock().hung;
        if hung.len() < MAX_HUNG_FILES {
            hung.insert(file.into());
        }
        self.1.raise();
    }

    pub(crate) fn take_hung(&self) -> BTreeSet<String> {
        std::mem::take(&mut self.0.lock().hung)
    }

    pub(crate) fn errors(&self) -> Errors {
        let known = self.0.lock();
        known.record.errors.plus(known.unrecorded().errors)
    }

    /// The blocks that it has lost lately.
    pub(crate) fn recent_bad_blocks(&self, scrubs: u64) -> u64 {
        let known = self.0.lock();
        let recent = known.record.strikes.iter().filter(|&(&then, _)| is_recent(then, scrubs));
        let recorded: u64 = recent.map(|(_, strikes)| strikes.bad_blocks).sum();
        recorded + known.unrecorded().strikes.bad_blocks
    }

    /// Whether it has got anything wrong lately.
    pub(crate) fn is_doubtful(&self, scrubs: u64) -> bool {
        let known = self.0.lock();
        known.unrecorded().is_bad()
            || known.record.strikes.keys().any(|&then| is_recent(then, scrubs))
    }

    pub(crate) fn trust(&self) -> Trust {
        let known = self.0.lock();
        let reads_back = known.unrecorded().read_back;
        let reads_back = reads_back.unwrap_or(!known.record.failed_last_read_back);
        match &known.record.verdict {
            Some(reason) => Trust::Ailing { reason: reason.as_str().into(), reads_back },
            None if reads_back => Trust::Sound,
            None => Trust::OnTrial,
        }
    }

    /// The news to commit, if there is any. It is given again until `saved` is called.
    pub(crate) fn unsaved(&self) -> Option<News> {
        let mut known = self.0.lock();
        (known.saving, known.news) = (known.unrecorded(), News::default());
        Some(known.saving).filter(|&news| news != News::default())
    }

    /// Takes a record that has all that `unsaved` last gave.
    pub(crate) fn saved(&self, record: Record) {
        let mut known = self.0.lock();
        (known.record, known.saving) = (record, News::default());
    }

    pub(crate) fn load(&self, record: Record) {
        self.0.lock().record = record;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether a disk is ailing after losing these many blocks in scrub after scrub.
    fn is_condemned_by(losses: impl IntoIterator<Item = u64>) -> bool {
        let mut record = Record::default();
        for (scrubs, bad_blocks) in (0..).zip(losses) {
            let strikes = Strikes { bad_blocks, failed_tests: 0 };
            record.add(News { strikes, ..News::default() }, scrubs);
        }
        record.verdict.is_some()
    }

    #[test]
    fn only_losses_that_keep_coming_condemn_a_disk() {
        assert!(!is_condemned_by([1]));
        assert!(!is_condemned_by([5000, 5000, 0, 0]));
        assert!(!is_condemned_by([1, 0, 0].repeat(100)));
        assert!(is_condemned_by([3, 3, 2]));
        assert!(is_condemned_by([1; 8]));
        assert!(is_condemned_by([[128; 3].to_vec(), vec![0; 100]].concat()));
    }

    #[test]
    fn news_that_could_not_be_saved_is_counted_once() {
        let health = Health::default();
        health.note(|news| news.errors.read += 1);
        health.unsaved();
        health.note(|news| news.errors.read += 1);
        let mut record = Record::default();
        record.add(health.unsaved().unwrap(), 0);
        health.note(|news| news.errors.read += 1);
        assert_eq!(health.errors().read, 3);
        health.saved(record);
        assert_eq!(health.errors().read, 3);
    }
}
