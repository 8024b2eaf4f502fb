//! A bucket's versioning, and restoring a version.

use stripewise_store::{Error, ObjectInfo, VersionId, Versioning};

use super::{Answer, acl, conditions, keep_alive};
use crate::access::Target;
use crate::buckets::Acl;
use crate::policy::Action;
use crate::s3::call::Call;
use crate::s3::s3_error;
use crate::s3::wire::document;
use crate::s3::wire::response::Response;
use crate::s3::wire::xml::Xml;

pub(super) const VERSION_ID: &str = "x-amz-version-id";

/// For the answer to a read or a change of this object, in a bucket that has versions.
pub(super) fn header(call: &Call<'_>, object: &ObjectInfo) -> Option<(&'static str, String)> {
    call.place().has_versions.then(|| (VERSION_ID, object.version.to_string()))
}

/// For the answer to a write, which does not name a null version.
pub(super) fn new_header(object: &ObjectInfo) -> Option<(&'static str, String)> {
    (object.version != VersionId::NULL).then(|| (VERSION_ID, object.version.to_string()))
}

pub(super) async fn get(call: &Call<'_>) -> Answer {
    let status = match call.bucket()?.info.versioning {
        Versioning::Off => None,
        Versioning::Enabled => Some("Enabled"),
        Versioning::Suspended => Some("Suspended"),
    };
    Ok(Xml::new("VersioningConfiguration").texts("Status", status).into())
}

pub(super) async fn put(call: &Call<'_>) -> Answer {
    let (status, mfa) = document::parse(&call.document, "VersioningConfiguration", |given| {
        let mfa = given.optional_text("MfaDelete")?.or(given.optional_text("MFADelete")?);
        Ok((given.text("Status")?, mfa))
    })?;
    if mfa.is_some_and(|mfa| mfa.trim() != "Disabled") {
        return Err(s3_error!(NotImplemented, "MFA delete is not implemented: use object lock"));
    }
    let versioning = match status.trim() {
        "Enabled" => Versioning::Enabled,
        "Suspended" => Versioning::Suspended,
        _ => return Err(s3_error!(MalformedXML, "<Status> must be Enabled or Suspended")),
    };
    call.store().set_versioning(&call.request.bucket, versioning).await?;
    Ok(Response::default())
}

/// Not an operation of S3. Unlike a copy it takes any size, keeps the ETag and the ACL, and needs no
/// customer's key. It changes nothing if the current object is the same already.
pub(super) async fn restore(call: &Call<'_>) -> Answer {
    conditions::refuse_any(&call.request)?;
    let version = call.version.ok_or_else(|| s3_error!(InvalidRequest, "versionId is missing"))?;
    if call.bucket()?.info.versioning != Versioning::Enabled {
        return Err(s3_error!(InvalidBucketState, "a restore needs versioning to be enabled"));
    }
    let (old, store) = (call.object(Action::GetObject).await?, call.store().clone());
    let (bucket, key) = (call.request.bucket.clone(), call.request.key.clone());
    let is_same = match store.object(&bucket, &key).await {
        Ok(now) => (&now.attributes, &now.encryption) == (&old.attributes, &old.encryption),
        Err(Error::NoSuchKey) => false,
        Err(error) => return Err(error.into()),
    };
    let result = move || Xml::new("RestoreVersionResult").text("Changed", !is_same);
    if is_same || call.request.parameter("dry-run").is_some() {
        return Ok(result().into());
    }
    acl::admit(call, Acl::stored(&old.attributes.metadata), Target::Object(&key, None)).await?;
    let streams = call.service.streams.clone();
    keep_alive::answer(call.id, async move {
        let _slot = streams.admit(old.size).await?;
        let new = store.restore_version(&bucket, &key, version).await?;
        Ok((result().text("VersionId", new.version), Vec::from_iter(new_header(&new))))
    })
    .await
}
