//! Bytes that wait to be encoded, cut into blocks as they arrive. A block that arrives in one piece is
//! never copied.

use std::collections::VecDeque;

use bytes::{Buf, Bytes, BytesMut};

pub(super) struct Staged {
    block_bytes: usize,
    whole: VecDeque<Bytes>,
    /// The start of the next block, which follows the whole ones.
    partial: BytesMut,
    len: usize,
}

impl Staged {
    pub(super) fn new(block_bytes: usize) -> Self {
        Self { block_bytes, whole: VecDeque::new(), partial: BytesMut::new(), len: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(super) fn push(&mut self, mut bytes: Bytes) {
        self.len += bytes.len();
        while !bytes.is_empty() {
            let room = self.block_bytes - self.partial.len();
            let piece = bytes.split_to(room.min(bytes.len()));
            if piece.len() == self.block_bytes {
                self.whole.push_back(piece);
                continue;
            }
            self.partial.reserve(room);
            self.partial.extend_from_slice(&piece);
            if piece.len() == room {
                self.whole.push_back(std::mem::take(&mut self.partial).freeze());
            }
        }
    }

    /// The next `length` bytes, made up with zeros if fewer are left.
    pub(super) fn take(&mut self, length: usize) -> Bytes {
        if !self.partial.is_empty() && self.len - self.partial.len() < length {
            self.whole.push_back(std::mem::take(&mut self.partial).freeze());
        }
        self.len -= length.min(self.len);
        self.whole.pop_front_if(|front| front.is_empty());
        if let Some(front) = self.whole.front_mut().filter(|front| front.len() >= length) {
            return front.split_to(length);
        }
        let mut block = Vec::with_capacity(length);
        while let Some(front) = self.whole.front_mut().filter(|_| block.len() < length) {
            let count = front.len().min(length - block.len());
            block.extend_from_slice(&front[..count]);
            front.advance(count);
            self.whole.pop_front_if(|front| front.is_empty());
        }
        block.resize(length, 0);
        block.into()
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn bytes_leave_in_order_however_they_are_cut() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let (mut staged, mut expected) = (Staged::new(16), Vec::new());
        for _ in 0..10_000 {
            let length = rng.random_range(0..50);
            if rng.random() {
                let bytes: Vec<u8> = (0..length).map(|_| rng.random()).collect();
                expected.extend(&bytes);
                staged.push(bytes.into());
            } else {
                expected.resize(length.max(expected.len()), 0);
                assert_eq!(staged.take(length), expected.drain(..length).as_slice());
            }
            assert_eq!(staged.len(), expected.len());
        }
    }

    #[test]
    fn block_that_arrives_whole_is_not_copied() {
        let (mut staged, bytes) = (Staged::new(16), Bytes::from(vec![7; 40]));
        staged.push(vec![1; 10].into());
        staged.push(bytes.clone());
        staged.take(16);
        assert_eq!(staged.take(16).as_ptr(), bytes[6..].as_ptr());
    }
}
