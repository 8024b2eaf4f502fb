//! Small named values that must be as safe as the objects, such as access keys. If the pool has a
//! key, they are sealed under its newest master.

use super::{Objects, cipher};
use crate::api::EncryptionKey;
use crate::base::{Error, Result};
use crate::catalog::protection::Sealed;
use crate::catalog::{Key, Txn, keys};

const MAX_NAME_BYTES: usize = 255;
const MAX_VALUE_BYTES: usize = 1 << 20;

fn check(name: &str, value: Option<&[u8]>) -> Result<()> {
    let valid =
        name.len() <= MAX_NAME_BYTES && value.is_none_or(|value| value.len() <= MAX_VALUE_BYTES);
    valid.then_some(()).ok_or_else(|| {
        Error::Invalid("a setting has a name of up to 255 bytes and a value of up to 1 MiB".into())
    })
}

/// A value is sealed for its row, and opens in no other.
fn seal(
    (master, generation): &(EncryptionKey, u32),
    row: &Key<Sealed>,
    value: &[u8],
) -> Result<Sealed> {
    Ok(Sealed { generation: Some(*generation), bytes: cipher::seal(master, &row.bytes, value)? })
}

/// Seals every setting under a new master, but for those whose own `master` is not at hand. Returns
/// whether any was plain.
pub(super) fn seal_all(
    txn: &mut Txn,
    newest: &(EncryptionKey, u32),
    master: impl Fn(u32) -> Option<EncryptionKey>,
) -> Result<bool> {
    for row in txn.keys(&keys::sealed_setting(""), usize::MAX)? {
        let open = |old: Sealed| cipher::open(&master(old.generation?)?, &row.bytes, &old.bytes);
        if let Some(value) = txn.get(&row)?.and_then(open) {
            txn.put(&row, &seal(newest, &row, &value)?);
        }
    }
    let plain = txn.keys(&keys::setting(""), usize::MAX)?;
    for key in &plain {
        let row = keys::sealed_setting(&String::from_utf8_lossy(&key.bytes[1..]));
        txn.put(&row, &seal(newest, &row, &txn.get(key)?.unwrap_or_default())?);
        txn.delete(key);
    }
    Ok(!plain.is_empty())
}

impl Objects {
    fn open_setting(&self, row: &Key<Sealed>, sealed: Option<Sealed>) -> Result<Option<Vec<u8>>> {
        let Some(Sealed { generation, bytes }) = sealed else { return Ok(None) };
        let is_given_up = self.settings.given.encryption.as_ref().is_some_and(|it| it.key_is_lost);
        let altered = || Error::Unreadable("an encrypted setting has been altered".into());
        match self.master(generation.ok_or_else(altered)?) {
            Ok(master) => cipher::open(&master, &row.bytes, &bytes).map(Some).ok_or_else(altered),
            Err(_) if is_given_up => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub(crate) async fn setting(&self, name: &str) -> Result<Option<Vec<u8>>> {
        check(name, None)?;
        self.coordinator.fresh().await?;
        let row = keys::sealed_setting(name);
        let sealed = {
            let (state, index) = (self.catalog.state(), self.catalog.index()?);
            if state.keyring.masters.is_empty() {
                return Ok(index.get(&keys::setting(name))?);
            }
            index.get(&row)?
        };
        self.open_setting(&row, sealed)
    }

    pub(crate) async fn replace_setting(
        &self,
        name: &str,
        expected: Option<Vec<u8>>,
        new: Option<Vec<u8>>,
    ) -> Result<()> {
        check(name, new.as_deref())?;
        self.coordinator.fresh().await?;
        if self.settings.given.encryption.is_some() || !self.keyring().masters.is_empty() {
            return self.replace_sealed(keys::sealed_setting(name), expected, new).await;
        }
        let key = keys::setting(name);
        let replace = self.catalog.commit(move |txn| {
            // Another host may have just given the pool its first key.
            if txn.get(&key)? != expected || txn.get(&keys::keyring())?.is_some() {
                return Err(Error::PreconditionFailed);
            }
            match new {
                Some(value) => txn.put(&key, &value),
                None => txn.delete(&key),
            }
            Ok(())
        });
        replace.await
    }

    async fn replace_sealed(
        &self,
        row: Key<Sealed>,
        expected: Option<Vec<u8>>,
        new: Option<Vec<u8>>,
    ) -> Result<()> {
        let master = self.newest_master().await?;
        let before = self.catalog.index()?.get(&row)?;
        if self.open_setting(&row, before.clone())? != expected {
            return Err(Error::PreconditionFailed);
        }
        let new = new.map(|value| seal(&master, &row, &value)).transpose()?;
        let replace = self.catalog.commit(move |txn| {
            if txn.get(&row)? != before {
                return Err(Error::PreconditionFailed);
            }
            match new {
                Some(sealed) => txn.put(&row, &sealed),
                None => txn.delete(&row),
            }
            Ok(())
        });
        replace.await
    }
}
