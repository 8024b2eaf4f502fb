//! What the operator is shown of each bucket: its class, and what callers with no key can reach.

use serde::Serialize;
use stripewise_store::{Error, ListQuery};

use super::{Bucket, Buckets};

#[derive(Serialize)]
pub(crate) struct Overview {
    bucket: String,
    class: String,
    insists_on_class: bool,
    /// A phrase for each way in which it is open.
    pub(crate) public: Vec<String>,
}

impl Buckets {
    pub(crate) async fn overview(&self) -> Result<Vec<Overview>, Error> {
        let mut all = Vec::new();
        for info in self.store.buckets().await? {
            // A bucket whose settings can't be read is served to nobody.
            let Ok(bucket) = self.parse(info) else { continue };
            let public = match self.openings(&bucket).await {
                Err(Error::NoSuchBucket) => continue,
                found => found?,
            };
            all.push(Overview {
                class: self.store.default_class(&bucket.info.name).to_string(),
                insists_on_class: bucket.settings.insists_on_class,
                bucket: bucket.info.name,
                public,
            });
        }
        Ok(all)
    }

    async fn openings(&self, Bucket { info, settings }: &Bucket) -> Result<Vec<String>, Error> {
        let mut openings = Vec::new();
        let is_restricted = settings.block().restrict_public_buckets;
        if let Some(policy) = &settings.policy
            && policy.admits_anonymous(is_restricted)
        {
            let from = if policy.is_public() && !is_restricted { "" } else { " on some networks" };
            openings.push(format!("its policy admits anyone{from}"));
        }
        if settings.lets_anyone_list() {
            openings.push("its ACL lets anyone list it".into());
        }
        if settings.honours_object_acls() {
            // Old versions can be read too. One page bounds the cost, however large the bucket is.
            let page = self.store.list_versions(&info.name, &ListQuery::default()).await?;
            let metadata = page.entries.iter().map(|version| &version.object.attributes.metadata);
            let count = metadata.filter(|metadata| settings.lets_anyone_read(metadata)).count();
            let found = format!("ACLs let anyone read {count} of its");
            match (count, page.next) {
                (0, None) => {}
                (_, None) => openings.push(format!("{found} objects")),
                (_, Some(_)) => openings.push(format!(
                    "{found} first {} objects, and maybe others",
                    page.entries.len()
                )),
            }
        }
        Ok(openings)
    }
}
