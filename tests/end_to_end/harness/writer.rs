//! A client that overwrites and deletes a few keys, and knows what each of them may hold.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Client, Response, random_bytes};

/// The seed and length of an object's bytes, or `None` for no object.
type Version = Option<(u64, usize)>;

pub(crate) struct Writer {
    number: usize,
    rng: ChaCha8Rng,
    /// The version last acknowledged, and those since that may or may not have taken effect.
    possible: BTreeMap<String, Vec<Version>>,
}

fn bytes(version: Version) -> Option<Vec<u8>> {
    version.map(|(seed, length)| random_bytes(seed, length))
}

impl Writer {
    pub(crate) fn new(number: usize) -> Self {
        Self { number, rng: ChaCha8Rng::seed_from_u64(number as u64), possible: BTreeMap::new() }
    }

    /// Makes one request in the bucket `data`. Gives the answer, if there was one.
    pub(crate) fn write(&mut self, s3: &Client) -> Option<Response> {
        let path = format!("/data/{}/{}", self.number, self.rng.random_range(0..8));
        let most = [0, 5_000, 5_000, 200_000, 2_500_000][self.rng.random_range(0..5)];
        let version = (most > 0).then(|| (self.rng.random(), self.rng.random_range(0..most)));
        let request = match bytes(version) {
            Some(bytes) => s3.request(&format!("PUT {path}")).unsigned_body(&bytes),
            None => s3.request(&format!("DELETE {path}")),
        };
        let (answer, possible) =
            (request.try_send().ok(), self.possible.entry(path).or_insert(vec![None]));
        if answer.as_ref().is_some_and(|answer| answer.status < 300) {
            possible.clear();
        }
        possible.push(version);
        answer
    }

    /// Whatever a key is found to hold, it must go on holding.
    #[track_caller]
    pub(crate) fn verify(&mut self, s3: &Client) {
        for (path, possible) in &mut self.possible {
            let stored = Some(s3.get(path)).filter(|answer| answer.status != 404);
            let stored = stored.map(|answer| answer.ok().body);
            let found = possible.iter().copied().find(|&version| bytes(version) == stored);
            *possible = vec![found.unwrap_or_else(|| panic!("{path} is none of {possible:?}"))];
        }
    }
}
