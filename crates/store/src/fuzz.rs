//! Entry points for the fuzzers in `fuzz/`. Each parser gets the input as it is, and again behind
//! a valid checksum, since no fuzzer could find one.

use bytes::Bytes;

use crate::base::{ExtentId, PoolId, Stamp, file_of_name};
use crate::catalog::{ContentRow, State, UploadRow, rows};
use crate::disk::{Chain, HEADER_BYTES, label};
use crate::journal::{Manifest, frame, manifest};

const POOL: PoolId = PoolId(1);

/// Parses a label.
pub fn label(input: &[u8]) {
    label::decode(input);
    label::decode(&[input, blake3::hash(input).as_bytes()].concat());
}

/// Parses a manifest, a frame, and the rows in it.
pub fn journal(input: &[u8]) {
    let name = Stamp::default();
    Manifest::decode(POOL, name, input);
    let sealed = [manifest::checksum(POOL, name, input).as_bytes(), input].concat();
    if let Some(manifest) = Manifest::decode(POOL, name, &sealed) {
        assert_eq!(Manifest::decode(POOL, name, &manifest.encode(POOL, name)), Some(manifest));
    }
    let Some(changes) = frame::decode(Bytes::copy_from_slice(input)) else { return };
    assert_eq!(frame::encode(&changes), input);
    let mut state = State::default();
    for change in changes {
        let _ = state.apply(&change.key, change.value.as_deref());
        let value = change.value.unwrap_or_default();
        let _ = (rows::decode::<ContentRow>(&value), rows::decode::<Vec<UploadRow>>(&value));
    }
}

/// Parses a fragment's blocks, its file's name, and its code's definition.
pub fn fragment(input: &[u8]) {
    let chain = Chain::fragment(POOL, ExtentId(0), 0);
    let sealed = chain.seal(0, input);
    assert_eq!(chain.open(0, &sealed).as_deref(), Some(input));
    let bytes = Bytes::from([&sealed[..], input].concat());
    let mut offset = 0;
    while let Some(payload) = chain.open(offset as u64, &bytes.slice(offset..)) {
        offset += HEADER_BYTES + payload.len();
    }
    file_of_name(&String::from_utf8_lossy(input));
    if let Ok(code) = stripewise_codes::Code::from_definition(input) {
        let _ = code.plan(&[0], &[0]);
    }
}
