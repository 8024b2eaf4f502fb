//! Goes through a bucket a page at a time, and gives the steps that are due.

use stripewise_store::{Error, ListQuery, Store, VersionId};

use super::judge::{Due, Judge};

/// Listing versions holds up commits, so its pages are short.
const PAGE: usize = 250;

enum Stage {
    Versions,
    Uploads,
    Done,
}

pub(super) struct Walk<'a> {
    store: &'a Store,
    bucket: &'a str,
    judge: Judge<'a>,
    stage: Stage,
    query: ListQuery,
}

impl<'a> Walk<'a> {
    pub(super) fn new(store: &'a Store, bucket: &'a str, judge: Judge<'a>) -> Self {
        let (mut query, prefix) = (ListQuery::default(), judge.prefix());
        (query.prefix, query.limit) = (prefix.unwrap_or_default().into(), PAGE);
        Self { store, bucket, judge, stage: prefix.map_or(Stage::Done, |_| Stage::Versions), query }
    }

    /// The steps of the next page, of which there may be none, or `None` at the end.
    pub(super) async fn next(&mut self) -> Result<Option<Vec<Due<'a>>>, Error> {
        let (mut due, query) = (Vec::new(), &mut self.query);
        match self.stage {
            Stage::Versions => {
                let mut page = self.store.list_versions(self.bucket, query).await?;
                // A write or an expiry may put a new null version on top, and the next page would then
                // start there. An old one always follows another version of its key.
                if page.next.is_some() && page.entries.len() > 1 {
                    page.entries
                        .pop_if(|last| !last.is_latest && last.object.version == VersionId::NULL);
                }
                query.after_version = page.entries.last().map(|last| last.object.version);
                page.entries.into_iter().for_each(|version| self.judge.version(version, &mut due));
                if page.next.is_none() {
                    self.judge.end_key(&mut due);
                    self.stage = Stage::Uploads;
                }
                query.after = page.next.unwrap_or_default();
            }
            Stage::Uploads => {
                let page = self.store.list_uploads(self.bucket, query).await?;
                query.after_upload = page.entries.last().map(|last| last.id.clone());
                due.extend(page.entries.into_iter().filter_map(|upload| self.judge.upload(upload)));
                match page.next {
                    Some(next) => query.after = next,
                    None => self.stage = Stage::Done,
                }
            }
            Stage::Done => return Ok(None),
        }
        Ok(Some(due))
    }
}
