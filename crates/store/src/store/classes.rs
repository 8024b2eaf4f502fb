//! The operator's commands on classes.

use super::{Command, Store};
use crate::api::{self, ClassInfo, ColderInfo, Setting, Target};
use crate::base::{Level, Result};

impl Store {
    /// Every storage class, by name, with the settings in force.
    pub async fn classes(&self) -> Result<Vec<ClassInfo>, api::Error> {
        let pool = self.pool();
        pool.coordinator.fresh().await?;
        pool.catalog.index()?;
        pool.accounting.refreshed().await;
        let (statuses, state) = (pool.status().classes, pool.catalog.state());
        let options = pool.settings.follow(&state);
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
                configured: pool.settings.given.classes.contains_key(name),
            }
        });
        Ok(infos.collect())
    }

    /// The settings that are in force because the pool has recorded them, and that the options it
    /// was opened with leave unsaid. Those of single disks are not among them.
    pub fn kept_settings(&self) -> Vec<Setting> {
        let pool = self.pool();
        pool.settings.follow(&pool.catalog.state());
        pool.settings.kept().to_vec()
    }

    /// Removes a class, with its levels and settings. This is refused for the default class, and for
    /// one that holds data, that a bucket or an unfinished upload has, or that the options list.
    pub async fn remove_class(&self, name: &str) -> Result<(), api::Error> {
        self.command(Command::RemoveClass(name.into())).await
    }
}
