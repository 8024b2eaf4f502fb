//! Equal blocks in one allocation, aligned alike for every contender.

pub(crate) struct Blocks {
    bytes: Vec<u8>,
    start: usize,
    count: usize,
    len: usize,
}

impl Blocks {
    /// Outputs start random too, so that one that is never written fails verification.
    pub(crate) fn random(count: usize, len: usize) -> Self {
        let mut bytes = vec![0; count * len + 64];
        fastrand::fill(&mut bytes);
        Self { start: bytes.as_ptr().align_offset(64), bytes, count, len }
    }

    pub(crate) fn slices(&self) -> Vec<&[u8]> {
        self.bytes[self.start..].chunks(self.len).take(self.count).collect()
    }

    pub(crate) fn slices_mut(&mut self) -> Vec<&mut [u8]> {
        self.bytes[self.start..].chunks_mut(self.len).take(self.count).collect()
    }
}
