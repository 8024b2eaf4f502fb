//! Seeded test data, and its digests.

use md5::{Digest, Md5};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Daemon;

pub(crate) fn random_bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

pub(super) fn hex(bytes: impl AsRef<[u8]>) -> String {
    hex_simd::encode_to_string(bytes, hex_simd::AsciiCase::Lower)
}

pub(crate) fn base64(bytes: impl AsRef<[u8]>) -> String {
    base64_simd::STANDARD.encode_to_string(bytes)
}

pub(crate) fn md5_hex(bytes: &[u8]) -> String {
    hex(Md5::digest(bytes))
}

/// As `x-amz-checksum-crc32` gives it.
pub(crate) fn crc32(bytes: &[u8]) -> String {
    base64(crc32fast::hash(bytes).to_be_bytes())
}

/// Objects that a daemon has acknowledged, by path.
pub(crate) struct Objects(pub(crate) Vec<(String, Vec<u8>)>);

impl Objects {
    /// Stores one object of each size in the bucket `data`, under `<class>/<index>`.
    pub(crate) fn put(daemon: &Daemon, class: &str, sizes: &[usize]) -> Self {
        daemon.s3.request("PUT /data").send().ok();
        let put = |(index, &size)| {
            let path = format!("/data/{class}/{index}");
            let bytes = random_bytes(crc32fast::hash(path.as_bytes()).into(), size);
            let request =
                daemon.s3.request(&format!("PUT {path}")).header("x-amz-storage-class", class);
            request.unsigned_body(&bytes).send().ok();
            (path, bytes)
        };
        Self(sizes.iter().enumerate().map(put).collect())
    }

    /// Reads each one back, whole and from its middle.
    #[track_caller]
    pub(crate) fn verify(&self, daemon: &Daemon) {
        for (path, bytes) in &self.0 {
            assert!(daemon.s3.get(path).ok().body == *bytes, "{path} differs");
            let (first, last) = (bytes.len() / 3, bytes.len() / 3 + 70_000);
            if last < bytes.len() {
                let request = daemon.s3.request(&format!("GET {path}"));
                let part = request.header("range", &format!("bytes={first}-{last}")).send().ok();
                assert!(part.body == bytes[first..=last], "a range of {path} differs");
            }
        }
    }
}
