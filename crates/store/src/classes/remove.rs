//! Removes a class that nothing uses.

use std::sync::Arc;

use super::Classes;
use crate::api::DEFAULT_CLASS;
use crate::base::{Error, ExtentId, Level, Result, after};
use crate::catalog::{Index, Txn, UploadRow, keys};
use crate::settings::forget_class;

const PAGE_KEYS: usize = 256;

fn refusal(class: &str, why: &str) -> Error {
    Error::Invalid(format!("class {class} was not removed, because {why}"))
}

impl Classes {
    pub(crate) async fn remove(self: &Arc<Self>, name: &str) -> Result<()> {
        self.coordinator.fresh().await?;
        // Classes that were resolved before the removal must not be recorded after it.
        let _alone = self.lock.lock().await;
        let name = self.get(name)?.name.clone();
        check_settings(self, &name)?;
        let (index, class) = (self.catalog.index()?, name.clone());
        if self.environment.compute(move || has_upload(&index, &class)).await? {
            return Err(refusal(&name, "an unfinished upload is in it: complete or abort that"));
        }
        let (removing, class) = (self.clone(), name.clone());
        self.catalog.commit(move |txn| erase(&removing, txn, &class)).await?;
        self.settings.follow(&self.catalog.state());
        tracing::info!(class = name, "class was removed");
        Ok(())
    }
}

fn check_settings(classes: &Classes, class: &str) -> Result<()> {
    let buckets = &classes.settings.follow(&classes.catalog.state()).bucket_classes;
    let why = if class == DEFAULT_CLASS {
        "it is the default class".into()
    } else if classes.settings.given.classes.contains_key(class) {
        "the configuration lists it: take it out, and restart".into()
    } else if let Some((bucket, _)) = buckets.iter().find(|(_, to)| *to == class) {
        format!(
            "bucket {bucket:?} has it: give that another class in the configuration, and restart"
        )
    } else {
        return Ok(());
    };
    Err(refusal(class, &why))
}

fn has_upload(index: &Index, class: &str) -> Result<bool> {
    let mut from = Vec::new();
    loop {
        let page = index.page(&[keys::UPLOADS], &from, PAGE_KEYS)?;
        let Some((last, _)) = page.last() else { return Ok(false) };
        from = after(last);
        for (_, value) in &page {
            if index.decode::<Vec<UploadRow>>(value)?.iter().any(|upload| upload.class == class) {
                return Ok(true);
            }
        }
    }
}

/// A write that is under way fails at its commit, which looks for the class's row.
fn erase(classes: &Classes, txn: &mut Txn, class: &str) -> Result<()> {
    let (extents, levels, next_extent) = {
        let state = classes.catalog.state();
        let own = state.extents.values().filter(|stored| stored.extent.class() == class);
        let levels = state.classes.keys().filter(|name| Level::split(name).0 == class).cloned();
        (Vec::from_iter(own.map(|own| own.extent.id)), Vec::from_iter(levels), state.next_extent)
    };
    // The state does not show the earlier transactions of this commit.
    let newest = (next_extent..txn.get(&keys::next_extent())?.unwrap_or(0)).map(ExtentId);
    let mut holds_data = txn.get(&keys::arrivals())?.is_some_and(|all| all.contains_key(class));
    for id in extents.into_iter().chain(newest) {
        holds_data = holds_data
            || (txn.get(&keys::usage(id))?.is_some_and(|usage| usage.live_bytes > 0)
                && txn
                    .get(&keys::extent(id))?
                    .is_some_and(|row| Level::split(&row.class).0 == class));
    }
    if holds_data {
        let why = "it holds data: delete its objects, or copy them into another class";
        return Err(refusal(class, why));
    }
    levels.iter().for_each(|level| txn.delete(&keys::class(level)));
    txn.delete(&keys::plan(class));
    let mut row = txn.get(&keys::settings())?.unwrap_or_default();
    forget_class(&mut row, class);
    txn.put(&keys::settings(), &row);
    Ok(())
}
