//! The keys between the pool's key and the objects.
//!
//! The pool's key seals the master keys, and the newest master seals each new object's data key. A
//! rotation seals the masters anew and adds one, so it rewrites one row, and the old key is of no use
//! for anything that is written afterwards.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::cipher::{self, DATA_KEY, Encryptor};
use super::{Objects, settings};
use crate::api::{Encrypt, Encryption, EncryptionKey, EncryptionOptions, KeyCheck};
use crate::base::{Error, Result};
use crate::catalog::protection::{KeyringRow, Sealed, StreamRow};
use crate::catalog::{Txn, keys};

const MASTER_KEY: &[u8] = b"master key";

pub(super) fn encryption(streams: &[StreamRow]) -> Option<Encryption> {
    streams.first().map(|stream| match &stream.key {
        Sealed { generation: Some(_), .. } => Encryption::Pool,
        Sealed { bytes, .. } => Encryption::Customer(KeyCheck(bytes.clone())),
    })
}

pub(super) fn wrong_customer_key() -> Error {
    Error::Invalid("this is encrypted under a customer's key, and that key was not given".into())
}

/// The keyring as the options want it. With a wrong key it is unchanged.
fn adopt(mut row: KeyringRow, options: &EncryptionOptions) -> Result<KeyringRow> {
    let open = |key, sealed: &Vec<u8>| cipher::open_key(key, MASTER_KEY, sealed);
    let is_current =
        |row: &KeyringRow| row.masters.last().map(|it| open(&options.key, it).is_some());
    let was_current = is_current(&row);
    for sealed in row.masters.iter_mut().filter(|sealed| open(&options.key, sealed).is_none()) {
        if let Some(master) = options.previous_key.as_ref().and_then(|key| open(key, sealed)) {
            *sealed = cipher::seal(&options.key, MASTER_KEY, &master.0)?;
        }
    }
    if is_current(&row) == Some(false) && !options.key_is_lost {
        return Ok(row);
    }
    if was_current != Some(true) {
        row.masters.push(cipher::seal(&options.key, MASTER_KEY, &cipher::random::<32>()?)?);
    }
    Ok(KeyringRow { encrypts_all: options.all_objects, ..row })
}

/// Returns whether earlier values of rows now hold secrets that are plain, or under the old key.
fn record(txn: &mut Txn, options: &EncryptionOptions) -> Result<bool> {
    let old = txn.get(&keys::keyring())?.unwrap_or_default();
    let new = adopt(old.clone(), options)?;
    txn.put(&keys::keyring(), &new);
    let master = |generation: u32| {
        cipher::open_key(&options.key, MASTER_KEY, new.masters.get(generation as usize)?)
    };
    let added = old.masters.len() as u32;
    let was_plain = match master(added) {
        Some(newest) => settings::seal_all(txn, &(newest, added), master)?,
        None => false,
    };
    Ok(was_plain || !new.masters.starts_with(&old.masters))
}

impl Objects {
    pub(super) fn keyring(&self) -> Arc<KeyringRow> {
        self.catalog.state().keyring.clone()
    }

    /// Records the configured key, once in a run. It waits for an upgrade, or for enough disks.
    pub(crate) async fn adopt_key(&self) -> Result<()> {
        let options = self.settings.given.encryption.as_ref();
        let Some(options) = options.filter(|_| !self.is_key_adopted.load(Relaxed)).cloned() else {
            return Ok(());
        };
        self.require_format_2("encryption").await?;
        let recorded = self.keyring();
        if adopt(KeyringRow::clone(&recorded), &options)? != *recorded {
            let has_journal = self.backend.journalled().is_some();
            let commit = self.catalog.commit(move |txn| {
                let has_old_copies = record(txn, &options)?;
                if has_old_copies && has_journal {
                    txn.put(&keys::purge(), &());
                }
                Ok(has_old_copies)
            });
            if commit.await? && !has_journal {
                tracing::warn!(
                    "PostgreSQL, its backups and the hosts' indexes may keep earlier copies of the \
                     named access keys: replace those keys"
                );
            }
        }
        self.is_key_adopted.store(true, Relaxed);
        Ok(())
    }

    pub(super) fn master(&self, generation: u32) -> Result<EncryptionKey> {
        let Some(options) = &self.settings.given.encryption else {
            return Err(Error::Unavailable(
                "the pool's encryption key is needed, and none is configured: name the key's file \
                 in [encryption] key_file, and restart"
                    .into(),
            ));
        };
        let keyring = self.keyring();
        let open =
            |key| cipher::open_key(key, MASTER_KEY, keyring.masters.get(generation as usize)?);
        // A pool that is read-only still has its masters under the previous key.
        [&options.key].into_iter().chain(&options.previous_key).find_map(open).ok_or_else(|| {
            Error::Unavailable(
                "the configured encryption key is not the one that is needed: name the pool's own \
                 in [encryption] key_file, and restart"
                    .into(),
            )
        })
    }

    /// The master that new data is encrypted under, and its generation.
    pub(crate) async fn newest_master(&self) -> Result<(EncryptionKey, u32)> {
        self.adopt_key().await?;
        let Some(generation) = self.keyring().masters.len().checked_sub(1) else {
            self.require_format_2("encryption").await?;
            return Err(Error::Invalid(
                "the pool has no encryption key: make one with `stripewise encryption new-key`, \
                 and name it in [encryption] key_file"
                    .into(),
            ));
        };
        Ok((self.master(generation as u32)?, generation as u32))
    }

    /// What the operator should know about the pool's key.
    pub(crate) fn key_warning(&self) -> Option<String> {
        let Some(generation) = self.keyring().masters.len().checked_sub(1) else {
            self.settings.given.encryption.as_ref()?;
            return Some(match self.check_format_2("encryption") {
                Err(refusal) => refusal.to_string(),
                Ok(()) => "the encryption key is not in use yet: restart the daemon".into(),
            });
        };
        if let Err(error) = self.master(generation as u32) {
            return Some(format!("encrypted objects and named access keys can't be used: {error}"));
        }
        let (options, keyring) = (self.settings.given.encryption.as_ref()?, self.keyring());
        let needs_previous_key = |sealed: &Vec<u8>| {
            let opens = |key| cipher::open_key(key, MASTER_KEY, sealed).is_some();
            !opens(&options.key) && options.previous_key.as_ref().is_some_and(opens)
        };
        if keyring.masters.iter().any(needs_previous_key) {
            let sentence = "the change of the encryption key is not recorded yet: keep \
                            previous_key_file, and restart the daemon while the pool takes writes";
            return Some(sentence.into());
        }
        let has_old_copies =
            self.catalog.state().wants_purge && self.backend.journalled().is_some();
        has_old_copies.then(|| "the journal holds old copies of secrets: restart the daemon".into())
    }

    /// For a new object that asks for this, or for nothing.
    pub(super) async fn encryptor(&self, asked: Option<&Encrypt>) -> Result<Option<Encryptor>> {
        if let Some(Encrypt::Customer(key)) = asked {
            self.require_format_2("encryption").await?;
            return Encryptor::new(key, None).map(Some);
        }
        let options = self.settings.given.encryption.as_ref();
        if asked.is_none() && options.is_none_or(|options| !options.all_objects) {
            if self.keyring().encrypts_all {
                self.adopt_key().await?;
            }
            if !self.keyring().encrypts_all {
                return Ok(None);
            }
        }
        let (master, generation) = self.newest_master().await?;
        Encryptor::new(&master, Some(generation)).map(Some)
    }

    pub(super) fn data_key(
        &self,
        Sealed { generation, bytes }: &Sealed,
        customer_key: Option<&EncryptionKey>,
    ) -> Result<EncryptionKey> {
        match *generation {
            Some(generation) => cipher::open_key(&self.master(generation)?, DATA_KEY, bytes)
                .ok_or_else(cipher::tampered),
            None => customer_key
                .and_then(|key| cipher::open_key(key, DATA_KEY, bytes))
                .ok_or_else(wrong_customer_key),
        }
    }
}
