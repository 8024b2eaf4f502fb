//! Encryption at rest.

use std::fmt;

/// A key of 256 bits. It is never printed.
#[derive(Clone)]
pub struct EncryptionKey(pub(crate) [u8; 32]);

impl From<[u8; 32]> for EncryptionKey {
    fn from(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }
}

impl fmt::Debug for EncryptionKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("EncryptionKey(..)")
    }
}

/// The pool's key, and what it encrypts. The pool never stores the key.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct EncryptionOptions {
    /// The key. The first one that a pool is given becomes its own.
    pub key: EncryptionKey,
    /// The pool's present key, if `key` is to replace it. No object is rewritten.
    pub previous_key: Option<EncryptionKey>,
    /// Whether every new object is encrypted, and not only those that ask for it. Default: yes.
    pub all_objects: bool,
    /// Makes `key` the pool's even though the present one is not given. What that one encrypted
    /// stays unreadable until it is given as `previous_key`.
    pub key_is_lost: bool,
}

impl EncryptionOptions {
    /// Encrypts every new object under this key.
    pub fn new(key: EncryptionKey) -> Self {
        Self { key, previous_key: None, all_objects: true, key_is_lost: false }
    }
}

/// The key to encrypt a new object under.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Encrypt {
    /// The pool's.
    Pool,
    /// The caller's own, which the pool does not keep and each read must give again.
    Customer(EncryptionKey),
}

/// The key that an object or an upload is encrypted under.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Encryption {
    /// The pool's.
    Pool,
    /// Its writer's own.
    Customer(KeyCheck),
}

/// Tells whether a key is the one that an object was written with.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct KeyCheck(pub(crate) Vec<u8>);
