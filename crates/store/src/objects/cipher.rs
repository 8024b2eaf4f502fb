//! AES-256-GCM, for small values and for streams.
//!
//! A stream is cut into chunks of 64 KiB, each followed by its tag. Its key is random and encrypts
//! nothing else. A chunk's nonce is its number and whether it is the last, so a chunk that is altered,
//! moved or cut off fails. No nonce depends on an address, so moving stored bytes needs no key.

use std::collections::VecDeque;
use std::ops::Range;

use bytes::{Buf, Bytes, BytesMut};
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use ring::rand::{SecureRandom, SystemRandom};

use crate::api::{EncryptionKey, KeyCheck};
use crate::base::{Error, Result};
use crate::catalog::protection::{Sealed, StreamRow};

const CHUNK_BYTES: u64 = 64 << 10;
const TAG_BYTES: u64 = 16;
const SALT_BYTES: usize = 16;

/// What a sealed value is for. It opens for no other purpose.
pub(super) const DATA_KEY: &[u8] = b"data key";

/// From the system each time, so that two copies of one running machine don't share keys.
pub(super) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    let filled = SystemRandom::new().fill(&mut bytes);
    filled.map_err(|_| Error::Unavailable("the system gives no random numbers".into()))?;
    Ok(bytes)
}

fn aead(key: &[u8; 32]) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).expect("the key has 32 bytes"))
}

fn nonce(chunk: u64, is_last: bool) -> Nonce {
    let mut bytes = [0; 12];
    bytes[..8].copy_from_slice(&chunk.to_be_bytes());
    bytes[11] = is_last.into();
    Nonce::assume_unique_for_key(bytes)
}

/// Each value gets a key of its own from a random salt, so `key` may seal any number of them.
pub(super) fn seal(key: &EncryptionKey, purpose: &[u8], value: &[u8]) -> Result<Vec<u8>> {
    let (salt, mut sealed) = (random::<SALT_BYTES>()?, value.to_vec());
    aead(blake3::keyed_hash(&key.0, &salt).as_bytes())
        .seal_in_place_append_tag(nonce(0, true), Aad::from(purpose), &mut sealed)
        .expect("the value is small");
    Ok([&salt[..], &sealed].concat())
}

pub(super) fn open(key: &EncryptionKey, purpose: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
    let (salt, sealed) = sealed.split_at_checked(SALT_BYTES)?;
    let aead = aead(blake3::keyed_hash(&key.0, salt).as_bytes());
    Some(aead.open_in_place(nonce(0, true), Aad::from(purpose), &mut sealed.to_vec()).ok()?.into())
}

pub(super) fn open_key(
    key: &EncryptionKey,
    purpose: &[u8],
    sealed: &[u8],
) -> Option<EncryptionKey> {
    open(key, purpose, sealed)?.try_into().ok().map(EncryptionKey)
}

impl KeyCheck {
    /// Whether this is the key.
    pub fn matches(&self, key: &EncryptionKey) -> bool {
        open(key, DATA_KEY, &self.0).is_some()
    }
}

fn stored_length(length: u64) -> u64 {
    length + length.div_ceil(CHUNK_BYTES) * TAG_BYTES
}

/// Encrypts one stream.
pub(super) struct Encryptor {
    aead: LessSafeKey,
    pub(super) stream: StreamRow,
    /// The last chunk so far, which can't be sealed until it is known whether another follows.
    held: BytesMut,
    chunks: u64,
}

impl Encryptor {
    /// Its data key is sealed under `key`, which is this generation's master or a customer's.
    pub(super) fn new(key: &EncryptionKey, generation: Option<u32>) -> Result<Self> {
        let data_key = random()?;
        let key = Sealed { generation, bytes: seal(key, DATA_KEY, &data_key)? };
        let stream = StreamRow { length: 0, key };
        Ok(Self { aead: aead(&data_key), stream, held: BytesMut::new(), chunks: 0 })
    }

    fn seal_from(&mut self, start: usize, is_last: bool) {
        let (nonce, chunk) = (nonce(self.chunks, is_last), &mut self.held[start..]);
        let tag = self.aead.seal_in_place_separate_tag(nonce, Aad::empty(), chunk);
        self.held.extend_from_slice(tag.expect("a chunk is small").as_ref());
        self.chunks += 1;
    }

    /// Returns the chunks that these bytes complete.
    pub(super) fn push(&mut self, mut bytes: &[u8]) -> Bytes {
        self.stream.length += bytes.len() as u64;
        self.held.reserve((stored_length(bytes.len() as u64) + TAG_BYTES) as usize);
        let mut start = 0;
        while !bytes.is_empty() {
            if self.held.len() - start == CHUNK_BYTES as usize {
                self.seal_from(start, false);
                start = self.held.len();
            }
            let room = CHUNK_BYTES as usize - (self.held.len() - start);
            let (taken, rest) = bytes.split_at(room.min(bytes.len()));
            self.held.extend_from_slice(taken);
            bytes = rest;
        }
        self.held.split_to(start).freeze()
    }

    /// Returns the last chunk. An empty stream has none.
    pub(super) fn finish(mut self) -> (Bytes, StreamRow) {
        if !self.held.is_empty() {
            self.seal_from(0, true);
        }
        (self.held.freeze(), self.stream)
    }
}

/// The wanted bytes of one stream.
struct Piece {
    aead: LessSafeKey,
    length: u64,
    wanted: Range<u64>,
}

/// Decrypts a range of an object, given the stored bytes of the chunks that hold it.
pub(super) struct Decryptor {
    pieces: VecDeque<Piece>,
    chunk: Vec<u8>,
}

pub(super) fn tampered() -> Error {
    Error::Unreadable("the object's encrypted bytes have been altered, moved or cut".into())
}

impl Decryptor {
    /// Also returns the stored bytes that it needs. `unseal` gives a stream's data key.
    pub(super) fn new(
        streams: &[StreamRow],
        stored_size: u64,
        range: Range<u64>,
        unseal: impl Fn(&Sealed) -> Result<EncryptionKey>,
    ) -> Result<(Self, Range<u64>)> {
        let (mut pieces, mut needed) = (VecDeque::new(), None::<Range<u64>>);
        let (mut start, mut stored) = (0, 0);
        for &StreamRow { length, ref key } in streams {
            let clamp = |at: u64| at.clamp(start, start + length) - start;
            let wanted = clamp(range.start)..clamp(range.end);
            if !wanted.is_empty() {
                let first = stored + stored_length(wanted.start / CHUNK_BYTES * CHUNK_BYTES);
                let end = stored_length(wanted.end.next_multiple_of(CHUNK_BYTES).min(length));
                needed.get_or_insert(first..first).end = stored + end;
                pieces.push_back(Piece { aead: aead(&unseal(key)?.0), length, wanted });
            }
            (start, stored) = (start + length, stored + stored_length(length));
        }
        if stored != stored_size {
            return Err(tampered());
        }
        Ok((Self { pieces, chunk: Vec::new() }, needed.unwrap_or_default()))
    }

    pub(super) fn is_done(&self) -> bool {
        self.pieces.is_empty()
    }

    /// Takes up to one chunk from `stored`, and returns its wanted bytes once it is whole.
    pub(super) fn take(&mut self, stored: &mut Bytes) -> Result<Option<Bytes>> {
        let piece = self.pieces.front_mut().ok_or_else(tampered)?;
        let number = piece.wanted.start / CHUNK_BYTES;
        let (start, end) = (number * CHUNK_BYTES, piece.length.min((number + 1) * CHUNK_BYTES));
        let lacking = (end - start + TAG_BYTES) as usize - self.chunk.len();
        let taken = lacking.min(stored.len());
        self.chunk.reserve_exact(lacking);
        self.chunk.extend_from_slice(&stored[..taken]);
        stored.advance(taken);
        if taken < lacking {
            return Ok(None);
        }
        let (mut chunk, nonce) =
            (std::mem::take(&mut self.chunk), nonce(number, end == piece.length));
        piece.aead.open_in_place(nonce, Aad::empty(), &mut chunk).map_err(|_| tampered())?;
        let wanted = piece.wanted.start - start..piece.wanted.end.min(end) - start;
        piece.wanted.start = end;
        self.pieces.pop_front_if(|piece| piece.wanted.is_empty());
        Ok(Some(Bytes::from(chunk).slice(wanted.start as usize..wanted.end as usize)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: EncryptionKey = EncryptionKey([7; 32]);
    const CHUNK: usize = CHUNK_BYTES as usize;
    const PITCH: usize = CHUNK + TAG_BYTES as usize;

    /// The plain bytes, the stored bytes and the streams of an object with these parts.
    fn object(lengths: &[usize]) -> (Vec<u8>, Vec<u8>, Vec<StreamRow>) {
        let mut plain = vec![0; lengths.iter().sum()];
        blake3::Hasher::new().finalize_xof().fill(&mut plain);
        let (mut stored, mut streams, mut start) = (Vec::new(), Vec::new(), 0);
        for length in lengths {
            let mut encryptor = Encryptor::new(&KEY, None).unwrap();
            for bytes in plain[start..start + length].chunks(length / 3 + 1) {
                stored.extend(encryptor.push(bytes));
            }
            let (last, stream) = encryptor.finish();
            stored.extend(last);
            streams.push(stream);
            start += length;
        }
        (plain, stored, streams)
    }

    fn read(stored: &[u8], streams: &[StreamRow], range: Range<usize>) -> Result<Vec<u8>> {
        let unseal = |key: &Sealed| Ok(open_key(&KEY, DATA_KEY, &key.bytes).unwrap());
        let range = range.start as u64..range.end as u64;
        let (mut decryptor, needed) = Decryptor::new(streams, stored.len() as u64, range, unseal)?;
        let mut plain = Vec::new();
        for bytes in stored[needed.start as usize..needed.end as usize].chunks(50_000) {
            let mut bytes = Bytes::copy_from_slice(bytes);
            while !bytes.is_empty() {
                plain.extend_from_slice(&decryptor.take(&mut bytes)?.unwrap_or_default());
            }
        }
        assert!(decryptor.is_done());
        Ok(plain)
    }

    #[test]
    fn every_range_between_the_edges_of_chunks_and_parts_reads_back() {
        let (plain, stored, streams) = object(&[2 * CHUNK, 0, 1, CHUNK + 1]);
        let edges = [0, CHUNK, 2 * CHUNK, 3 * CHUNK + 1].map(|at| [at.max(1) - 1, at, at + 1]);
        for &start in edges.as_flattened() {
            for &end in edges.as_flattened().iter().filter(|&&end| end >= start) {
                assert!(read(&stored, &streams, start..end).unwrap() == plain[start..end]);
            }
        }
    }

    #[test]
    fn an_altered_swapped_or_cut_chunk_is_an_error() {
        let (plain, stored, streams) = object(&[3 * CHUNK, 3 * CHUNK]);
        let fails = |stored: &[u8], streams: &[StreamRow], end| {
            assert_eq!(read(stored, streams, 0..end).unwrap_err(), tampered());
        };
        for at in [0, CHUNK - 1, CHUNK, stored.len() - 1] {
            let mut altered = stored.clone();
            altered[at] ^= 1;
            fails(&altered, &streams, plain.len());
        }
        for other in [1, 2, 3] {
            let mut swapped = stored.clone();
            let (first, rest) = swapped.split_at_mut(other * PITCH);
            first[..PITCH].swap_with_slice(&mut rest[..PITCH]);
            fails(&swapped, &streams, CHUNK);
        }
        fails(&stored[..5 * PITCH], &streams, CHUNK);
        // Even with the recorded length cut to match, the chunk that is now last says that it is not.
        let cut = [StreamRow { length: 2 * CHUNK_BYTES, ..streams[0].clone() }];
        fails(&stored[..2 * PITCH], &cut, 2 * CHUNK);
    }

    #[test]
    fn a_sealed_value_opens_only_with_its_key_and_for_its_purpose() {
        let sealed = seal(&KEY, b"one", b"value").unwrap();
        assert_eq!(open(&KEY, b"one", &sealed).unwrap(), b"value");
        assert_eq!(open(&KEY, b"two", &sealed), None);
        assert_eq!(open(&EncryptionKey([8; 32]), b"one", &sealed), None);
        assert_eq!(open(&KEY, b"one", &sealed[..10]), None);
        assert_ne!(seal(&KEY, b"one", b"value").unwrap(), sealed);
    }
}
