//! The pool's access keys: the root key that the server is started with, and named keys that are
//! kept in the journal.
//!
//! Every request consults the store, so a change holds from the moment it is acknowledged. The root
//! key works even when the store does not.

mod rights;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};
use stripewise_store::{Error, Store};

use crate::{Credentials, limits};
pub(crate) use rights::{Right, Rights};

/// Holds [`Named`] as JSON.
const SETTING: &str = "s3/keys";

type Named = BTreeMap<String, Key>;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Key {
    /// `None` for the root key.
    #[serde(skip)]
    pub(crate) name: Option<String>,
    pub(crate) access_key: String,
    pub(crate) secret_key: String,
    pub(crate) rights: Rights,
}

impl Key {
    fn new(credentials: &Credentials, rights: Rights) -> Self {
        let access_key = credentials.access_key().to_owned();
        Self { name: None, access_key, secret_key: credentials.secret_key().to_owned(), rights }
    }

    /// Whether this is its name or its access key.
    pub(crate) fn is_called(&self, id: &str) -> bool {
        self.access_key == id || self.name.as_deref() == Some(id)
    }
}

#[derive(Default)]
struct Snapshot {
    stored: Option<Vec<u8>>,
    named: Named,
}

pub(crate) struct Keys {
    store: Store,
    root: Key,
    /// Saves parsing the same bytes for each request.
    last: Mutex<Arc<Snapshot>>,
}

impl Keys {
    pub(crate) fn new(store: Store, root: &Credentials) -> Self {
        Self { store, root: Key::new(root, Rights::all()), last: Mutex::default() }
    }

    pub(crate) async fn find(&self, access_key: &str) -> Result<Option<Key>, Error> {
        if access_key == self.root.access_key {
            return Ok(Some(self.root.clone()));
        }
        Ok(self.snapshot().await?.named.values().find(|key| key.access_key == access_key).cloned())
    }

    pub(crate) async fn list(&self) -> Result<Named, Error> {
        Ok(self.snapshot().await?.named.clone())
    }

    /// The root key and the named ones.
    pub(crate) async fn all(&self) -> Result<Vec<Key>, Error> {
        Ok(self.list().await?.into_values().chain([self.root.clone()]).collect())
    }

    pub(crate) async fn add(&self, name: &str, rights: Rights) -> Result<Key, Error> {
        let is_plain = |b: u8| b.is_ascii_alphanumeric() || b"._-".contains(&b);
        if !(1..=64).contains(&name.len()) || !name.bytes().all(is_plain) {
            return Err(Error::Invalid(
                "a key's name has 1 to 64 letters, digits, dots, dashes or underscores".into(),
            ));
        }
        self.check(&rights).await?;
        let credentials = Credentials::generate()
            .map_err(|error| Error::Unavailable(format!("cannot make a key: {error}")))?;
        let key = Key::new(&credentials, rights);
        let insert = |named: &mut Named| match named.insert(name.to_owned(), key.clone()) {
            Some(_) => Err(format!("there is a key named {name:?} already")),
            None if named.len() > limits::KEYS => {
                Err(format!("a pool may have {} named keys: remove one first", limits::KEYS))
            }
            None => Ok(()),
        };
        self.edit(insert).await?;
        Ok(key)
    }

    pub(crate) async fn set_rights(&self, name: &str, rights: Rights) -> Result<(), Error> {
        self.check(&rights).await?;
        let set = |named: &mut Named| {
            named.get_mut(name).ok_or_else(|| unknown(name))?.rights = rights.clone();
            Ok(())
        };
        self.edit(set).await
    }

    pub(crate) async fn remove(&self, name: &str) -> Result<(), Error> {
        self.edit(|named| named.remove(name).map(drop).ok_or_else(|| unknown(name))).await
    }

    async fn check(&self, rights: &Rights) -> Result<(), Error> {
        if rights.has_bypass() {
            // The first release could not read any key then.
            self.store.require_format_2("the bypass right").await?;
        }
        rights.check().map_err(Error::Invalid)
    }

    async fn edit(&self, change: impl Fn(&mut Named) -> Result<(), String>) -> Result<(), Error> {
        loop {
            let before = self.snapshot().await?;
            let mut named = before.named.clone();
            change(&mut named).map_err(Error::Invalid)?;
            let new = serde_json::to_vec(&named).expect("keys are named by strings");
            match self.store.replace_setting(SETTING, before.stored.clone(), Some(new)).await {
                // Another edit came first.
                Err(Error::PreconditionFailed) => {}
                done => return done,
            }
        }
    }

    async fn snapshot(&self) -> Result<Arc<Snapshot>, Error> {
        let stored = self.store.setting(SETTING).await?;
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        if last.stored != stored {
            // The parser's own message could quote a secret.
            let mut named: Named = serde_json::from_slice(stored.as_deref().unwrap_or(b"{}"))
                .map_err(|_| {
                    Error::Unavailable("the named keys were written by a newer Stripewise".into())
                })?;
            named.iter_mut().for_each(|(name, key)| key.name = Some(name.clone()));
            *last = Arc::new(Snapshot { stored, named });
        }
        Ok(Arc::clone(&last))
    }
}

fn unknown(name: &str) -> String {
    format!("there is no key named {name:?}")
}
