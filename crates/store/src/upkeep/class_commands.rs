//! The operator's commands on classes: list and remove.

use std::sync::Arc;

use futures::future::BoxFuture;

use crate::catalog::index::{Index, after};
use crate::catalog::keys;
use crate::catalog::rows::UploadRow;
use crate::catalog::txn::Txn;
use crate::ids::ExtentId;
use crate::pool::Pool;
use crate::tiering::level::Level;
use crate::{ClassInfo, ColderInfo, DEFAULT_CLASS, Error, Setting, Store, Target, settings};

const PAGE_KEYS: usize = 256;

impl Store {
    /// Every storage class, by name, with the settings in force.
    pub async fn classes(&self) -> Result<Vec<ClassInfo>, Error> {
        let pool = self.pool();
        pool.fresh().await?;
        pool.catalog.index()?;
        pool.reports.refreshed().await;
        let (statuses, state) = (pool.status().classes, pool.catalog.state());
        let options = pool.options.follow(&state);
        let main =
            state.classes.values().filter(|class| Level::split(&class.name).1 == Level::Main);
        let infos = main.map(|class| {
            let (name, set) = (&class.name, options.classes.get(&class.name));
            let colder = set.into_iter().flat_map(|set| &set.colder).map(|level| ColderInfo {
                code: level.code.to_string(),
                after_seconds: level.after.as_secs_f64(),
            });
            let buckets = options.bucket_classes.iter().filter(|(_, to)| *to == name);
            let status = statuses.iter().find(|status| status.name == *name);
            ClassInfo {
                name: name.clone(),
                code: class.code.name().into(),
                promised_tolerance: class.row.tolerance,
                min_tolerance: set.and_then(|set| set.min_tolerance),
                target: set.and_then(|set| set.target).map(Target::loss_probability_1y),
                hot: set.is_some_and(|set| set.hot),
                colder: colder.collect(),
                buckets: buckets.map(|(bucket, _)| bucket.clone()).collect(),
                live_bytes: status.map_or(0, |status| status.live_bytes),
                configured: pool.options.given.classes.contains_key(name),
            }
        });
        Ok(infos.collect())
    }

    /// The settings that are in force because the pool has recorded them, and that the options it
    /// was opened with leave unsaid. Those of single disks are not among them.
    pub fn kept_settings(&self) -> Vec<Setting> {
        let pool = self.pool();
        pool.options.follow(&pool.catalog.state());
        pool.options.kept().to_vec()
    }

    /// Removes a class, with its levels and settings. This is refused for the default class, and for
    /// one that holds data, that a bucket or an unfinished upload has, or that the options list.
    pub async fn remove_class(&self, name: &str) -> Result<(), Error> {
        remove(self.pool(), name).await
    }
}

fn refusal(class: &str, why: &str) -> Error {
    Error::Invalid(format!("class {class} was not removed, because {why}"))
}

#[inline(never)]
fn remove<'a>(pool: &'a Arc<Pool>, name: &'a str) -> BoxFuture<'a, Result<(), Error>> {
    Box::pin(async move {
        pool.fresh().await?;
        // Classes that were resolved before the removal must not be recorded after it.
        let _alone = pool.classifying.lock().await;
        let name = pool.class(name)?.name.clone();
        check_settings(pool, &name)?;
        let (index, class) = (pool.catalog.index()?, name.clone());
        if pool.environment.compute(move || has_upload(&index, &class)).await? {
            return Err(refusal(&name, "an unfinished upload is in it: complete or abort that"));
        }
        let (removing, class) = (pool.clone(), name.clone());
        pool.catalog.commit(move |txn| erase(&removing, txn, &class)).await?;
        pool.options.follow(&pool.catalog.state());
        tracing::info!(class = name, "class was removed");
        pool.allocator.seal(pool, |_| false);
        pool.reports.refreshed().await;
        Ok(())
    })
}

fn check_settings(pool: &Pool, class: &str) -> Result<(), Error> {
    let buckets = &pool.options.follow(&pool.catalog.state()).bucket_classes;
    let why = if class == DEFAULT_CLASS {
        "it is the default class".into()
    } else if pool.options.given.classes.contains_key(class) {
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

fn has_upload(index: &Index, class: &str) -> Result<bool, Error> {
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
fn erase(pool: &Pool, txn: &mut Txn, class: &str) -> Result<(), Error> {
    let (extents, levels, next_extent) = {
        let state = pool.catalog.state();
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
    settings::forget_class(&mut row, class);
    txn.put(&keys::settings(), &row);
    Ok(())
}
