//! Small named values that must be as safe as the objects, such as access keys.

use crate::catalog::keys;
use crate::{Error, Store};

const MOST_NAME_BYTES: usize = 255;
const MOST_VALUE_BYTES: usize = 1 << 20;

fn check(name: &str, value: Option<&[u8]>) -> Result<(), Error> {
    let valid =
        name.len() <= MOST_NAME_BYTES && value.is_none_or(|value| value.len() <= MOST_VALUE_BYTES);
    valid.then_some(()).ok_or_else(|| {
        Error::Invalid("a setting has a name of up to 255 bytes and a value of up to 1 MiB".into())
    })
}

impl Store {
    /// A value kept in the pool's journal. It is not encrypted there.
    pub async fn setting(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        check(name, None)?;
        self.pool().fresh().await?;
        Ok(self.pool().catalog.index()?.get(&keys::setting(name))?)
    }

    /// Sets or deletes such a value if it is still `expected`, and otherwise fails with
    /// [`Error::PreconditionFailed`].
    pub async fn replace_setting(
        &self,
        name: &str,
        expected: Option<Vec<u8>>,
        new: Option<Vec<u8>>,
    ) -> Result<(), Error> {
        check(name, new.as_deref())?;
        let key = keys::setting(name);
        let replace = self.pool().catalog.commit(move |txn| {
            if txn.get(&key)? != expected {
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
}
