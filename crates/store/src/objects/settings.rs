//! Small named values that must be as safe as the objects, such as access keys.

use super::Objects;
use crate::base::{Error, Result};
use crate::catalog::keys;

const MAX_NAME_BYTES: usize = 255;
const MAX_VALUE_BYTES: usize = 1 << 20;

fn check(name: &str, value: Option<&[u8]>) -> Result<()> {
    let valid =
        name.len() <= MAX_NAME_BYTES && value.is_none_or(|value| value.len() <= MAX_VALUE_BYTES);
    valid.then_some(()).ok_or_else(|| {
        Error::Invalid("a setting has a name of up to 255 bytes and a value of up to 1 MiB".into())
    })
}

impl Objects {
    pub(crate) async fn setting(&self, name: &str) -> Result<Option<Vec<u8>>> {
        check(name, None)?;
        self.coordinator.fresh().await?;
        Ok(self.catalog.index()?.get(&keys::setting(name))?)
    }

    pub(crate) async fn replace_setting(
        &self,
        name: &str,
        expected: Option<Vec<u8>>,
        new: Option<Vec<u8>>,
    ) -> Result<()> {
        check(name, new.as_deref())?;
        let key = keys::setting(name);
        let replace = self.catalog.commit(move |txn| {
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
