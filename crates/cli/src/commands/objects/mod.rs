//! `stripewise put`, `get`, `ls`, `rm` and `restore`.

pub(crate) mod get;
pub(crate) mod list;
pub(crate) mod put;
pub(crate) mod remove;
pub(crate) mod restore;

use std::fmt;
use std::str::FromStr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use anyhow::Result;

/// Requests at once. The store commits them together, so small objects go much faster.
const WORKERS: usize = 8;

/// `s3://BUCKET/KEY`, with or without the scheme. The key may be empty.
#[derive(Debug, Clone, PartialEq, Eq)]
struct Place {
    bucket: String,
    key: String,
}

impl FromStr for Place {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let has_scheme = text.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("s3://"));
        let path = if has_scheme { &text[5..] } else { text };
        let (bucket, key) = path.split_once('/').unwrap_or((path, ""));
        if bucket.is_empty() || bucket.starts_with('.') || bucket.contains(':') {
            return Err("write a place in the pool, such as s3://backup/notes.txt");
        }
        Ok(Self { bucket: bucket.into(), key: key.into() })
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}/{}", self.bucket, self.key)
    }
}

impl Place {
    fn is_folder(&self) -> bool {
        self.key.is_empty() || self.key.ends_with('/')
    }

    /// What the keys below it start with. `photo` does not hold `photos/cat.jpg`.
    fn folder(&self) -> String {
        if self.is_folder() { self.key.clone() } else { format!("{}/", self.key) }
    }
}

/// Does `work` on every item, and takes up no more of them once one has failed.
fn in_parallel<T: Sync>(items: &[T], work: impl Fn(&T) -> Result<()> + Sync) -> Result<()> {
    let next = AtomicUsize::new(0);
    let worker = || {
        let mut mine = std::iter::from_fn(|| items.get(next.fetch_add(1, Relaxed)));
        mine.try_for_each(&work).inspect_err(|_| next.store(items.len(), Relaxed))
    };
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..WORKERS.min(items.len())).map(|_| scope.spawn(worker)).collect();
        workers.into_iter().try_for_each(|worker| worker.join().expect("a worker does not panic"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_is_read_with_or_without_its_scheme() {
        let place = Place { bucket: "b".into(), key: "é/ k".into() };
        for text in ["s3://b/é/ k", "S3://b/é/ k", "b/é/ k"] {
            assert_eq!(text.parse(), Ok(place.clone()));
        }
        for text in ["", "s3://", "/tmp/file", "./file", "http://b/k"] {
            assert!(text.parse::<Place>().is_err(), "{text}");
        }
    }
}
