//! Creating, listing and deleting buckets.

use stripewise_store::Error;

use super::{Answer, acl, permissions, tagging};
use crate::access::Target;
use crate::buckets::{Acl, DEFAULT_REGION, Settings};
use crate::policy::Action;
use crate::s3::call::{Call, Place};
use crate::s3::tags::Tags;
use crate::s3::wire::document;
use crate::s3::wire::response::{Response, WithHeaders, no_content};
use crate::s3::wire::xml::Xml;
use crate::s3::{S3Error, S3Result, s3_error};
use crate::{bucket_name, limits};

const OBJECT_LOCK: &str = "x-amz-bucket-object-lock-enabled";

pub(super) async fn create(call: &Call<'_>) -> Answer {
    let (request, name) = (&call.request, call.request.bucket.as_str());
    let (location, tags) = configuration(&call.document)?;
    let has_public_acl = acl::in_header(request) == Acl::PublicRead;
    let mut settings = Settings { location, has_public_acl, ..Settings::default() };
    if let Some(ownership) = request.header("x-amz-object-ownership") {
        permissions::set_ownership(&mut settings, &ownership)?;
    }
    let has_object_lock = match request.header(OBJECT_LOCK).map(|it| it.to_ascii_lowercase()) {
        None => false,
        Some(flag) => flag
            .parse()
            .map_err(|_| S3Error::argument(OBJECT_LOCK, &flag, "must be true or false"))?,
    };
    let created = Response::default().with("location", format!("/{name}"));
    let existing = match &call.bucket {
        Some(bucket) => bucket.clone(),
        None => {
            call.require(Action::CreateBucket, Target::Bucket)?;
            bucket_name::check_new(name).map_err(|cause| {
                s3_error!(InvalidBucketName, "{cause}").with("BucketName", name)
            })?;
            match call.service.buckets.create(name, &settings, has_object_lock).await {
                Err(Error::BucketExists) => call.service.buckets.find(name).await?,
                Err(error) => return Err(error.into()),
                Ok(()) if tags.count() == 0 => return Ok(created),
                Ok(()) => {
                    return tagging::set_on_bucket(call.store(), name, &tags)
                        .await
                        .map(|()| created);
                }
            }
        }
    };
    // In this region alone S3 lets an owner create a bucket twice, and clients count on it. That
    // changes nothing, so it must not seem to grant an ACL or a setting that the bucket lacks.
    let signed_for = call.signer.as_ref().and_then(|signer| signer.region.as_deref());
    let is_as_asked = (request.header("x-amz-acl").is_none()
        || has_public_acl == existing.settings.has_public_acl)
        && settings.ownership.is_none_or(|asked| Some(asked) == existing.settings.ownership)
        && (!has_object_lock || existing.info.object_lock.is_some())
        && tags.count() == 0;
    if signed_for == Some(DEFAULT_REGION) && is_as_asked {
        Ok(created)
    } else {
        Err(Error::BucketExists.into())
    }
}

/// The location and the tags that a new bucket is to have.
fn configuration(xml: &[u8]) -> S3Result<(Option<String>, Tags)> {
    if xml.is_empty() {
        return Ok(Default::default());
    }
    document::parse(xml, "CreateBucketConfiguration", |given| {
        if given.optional_child("Bucket")?.or(given.optional_child("Location")?).is_some() {
            return Err(s3_error!(NotImplemented, "directory buckets are not implemented"));
        }
        let location = given.optional_text("LocationConstraint")?.unwrap_or_default();
        let (location, limit) = (location.trim(), limits::LOCATION_BYTES);
        // Clients put it in their signatures.
        if location.len() > limit
            || location.contains(|c: char| !c.is_ascii_graphic() || "/,".contains(c))
        {
            let rule = format!(
                "a location has up to {limit} ASCII characters, and no space, slash or comma"
            );
            return Err(
                s3_error!(InvalidLocationConstraint, "{rule}").with("LocationConstraint", location)
            );
        }
        let tags =
            given.optional_child("Tags")?.map(|set| Tags::from_set(set, limits::BUCKET_TAGS));
        let location = (!["", DEFAULT_REGION].contains(&location)).then(|| location.into());
        Ok((location, tags.transpose()?.unwrap_or_default()))
    })
}

/// The gate adds the region.
pub(super) async fn head(_: &Call<'_>) -> Answer {
    Ok(Response::default().with("x-amz-access-point-alias", "false"))
}

pub(super) async fn location(call: &Call<'_>) -> Answer {
    let location = call.settings()?.location.as_deref().unwrap_or_default();
    Ok(Xml::new("LocationConstraint").content(location).into())
}

pub(super) async fn delete(call: &Call<'_>) -> Answer {
    tagging::delete_with_bucket(call.store(), &call.request.bucket).await.map(|()| no_content())
}

pub(super) async fn list(call: &Call<'_>) -> Answer {
    let request = &call.request;
    let limit = match request.numeric_parameter("max-buckets")? {
        Some(0) => return Err(S3Error::argument("max-buckets", "0", "must be at least 1")),
        limit => limit.unwrap_or(usize::MAX),
    };
    let [prefix, after, in_region] = ["prefix", "continuation-token", "bucket-region"]
        .map(|name| request.parameter(name).unwrap_or_default());
    let mut found = Vec::new();
    for info in call.store().buckets().await? {
        // As on S3, a bucket's own policy has no say in this.
        let place = Place::new(&info.name, None, None);
        if info.name.starts_with(prefix)
            && *info.name > *after
            && call.require_in(place, Action::SeeBucket, Target::Bucket).is_ok()
        {
            let (name, created) = (info.name.clone(), info.created);
            let settings = call.service.buckets.parse(info).map(|bucket| bucket.settings);
            found.push((name, created, settings.unwrap_or_default().region().to_owned()));
        }
    }
    found.retain(|(_, _, region)| in_region.is_empty() || region == in_region);
    let next = (found.len() > limit).then(|| &found[limit - 1].0);
    let buckets = |xml: Xml| {
        xml.each("Bucket", found.iter().take(limit), |xml, (name, created, region)| {
            xml.text("Name", name).time("CreationDate", *created).text("BucketRegion", region)
        })
    };
    let xml = Xml::new("ListAllMyBucketsResult")
        .element("Owner", acl::account)
        .element("Buckets", buckets);
    Ok(xml.texts("ContinuationToken", next).texts("Prefix", request.parameter("prefix")).into())
}
