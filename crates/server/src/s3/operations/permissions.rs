//! A bucket's policy, its public access block, and its ownership controls.

use super::Answer;
use crate::buckets::{Ownership, PublicAccessBlock, Settings};
use crate::limits;
use crate::policy::Policy;
use crate::s3::call::Call;
use crate::s3::wire::document;
use crate::s3::wire::response::{Response, WithHeaders, no_content};
use crate::s3::wire::xml::Xml;
use crate::s3::{S3Error, S3Result, s3_error};

async fn set(call: &Call<'_>, change: impl Fn(&mut Settings)) -> S3Result<()> {
    let change = |settings: &mut Settings| {
        change(settings);
        Ok(())
    };
    call.edit_settings(change).await
}

pub(super) async fn get_policy(call: &Call<'_>) -> Answer {
    let policy = call.settings()?.policy.as_ref();
    let policy = policy.ok_or_else(|| s3_error!(NoSuchBucketPolicy, "the bucket has no policy"))?;
    Ok(Response::new(policy.text().to_owned().into()).with("content-type", "application/json"))
}

pub(super) async fn put_policy(call: &Call<'_>) -> Answer {
    let refuse = |cause: String| s3_error!(MalformedPolicy, "the policy is refused: {cause}");
    if call.document.len() > limits::POLICY_BYTES {
        return Err(refuse(format!("it may have at most {} bytes", limits::POLICY_BYTES)));
    }
    let text = str::from_utf8(&call.document).map_err(|_| refuse("it is not UTF-8".into()))?;
    let policy =
        Policy::try_from(text.trim_start_matches('\u{feff}').to_owned()).map_err(refuse)?;
    let keys = call.service.keys.all().await?;
    policy
        .check(&call.request.bucket, |id| keys.iter().any(|key| key.is_called(id)))
        .map_err(refuse)?;
    let set = |settings: &mut Settings| {
        if settings.block().block_public_policy && policy.is_public() {
            return Err(s3_error!(
                AccessDenied,
                "this bucket's public access block refuses public policies"
            ));
        }
        settings.policy = Some(policy.clone());
        Ok(())
    };
    call.edit_settings(set).await.map(|()| no_content())
}

pub(super) async fn delete_policy(call: &Call<'_>) -> Answer {
    set(call, |settings| settings.policy = None).await.map(|()| no_content())
}

pub(super) async fn get_status(call: &Call<'_>) -> Answer {
    let settings = call.settings()?;
    let is_public =
        settings.policy.as_ref().is_some_and(Policy::is_public) || settings.lets_anyone_list();
    Ok(Xml::new("PolicyStatus").text("IsPublic", is_public).into())
}

pub(super) async fn get_block(call: &Call<'_>) -> Answer {
    let block = call.settings()?.public_access_block.ok_or_else(|| {
        s3_error!(NoSuchPublicAccessBlockConfiguration, "the bucket has no public access block")
    })?;
    let xml = Xml::new("PublicAccessBlockConfiguration")
        .text("BlockPublicAcls", block.block_public_acls)
        .text("IgnorePublicAcls", block.ignore_public_acls)
        .text("BlockPublicPolicy", block.block_public_policy)
        .text("RestrictPublicBuckets", block.restrict_public_buckets);
    Ok(xml.into())
}

pub(super) async fn put_block(call: &Call<'_>) -> Answer {
    let block = document::parse(&call.document, "PublicAccessBlockConfiguration", |flags| {
        let mut flag = |name| flags.value(name).map(Option::unwrap_or_default);
        Ok(PublicAccessBlock {
            block_public_acls: flag("BlockPublicAcls")?,
            ignore_public_acls: flag("IgnorePublicAcls")?,
            block_public_policy: flag("BlockPublicPolicy")?,
            restrict_public_buckets: flag("RestrictPublicBuckets")?,
        })
    })?;
    set(call, |settings| settings.public_access_block = Some(block)).await?;
    Ok(Response::default())
}

pub(super) async fn delete_block(call: &Call<'_>) -> Answer {
    set(call, |settings| settings.public_access_block = None).await.map(|()| no_content())
}

pub(super) async fn get_ownership(call: &Call<'_>) -> Answer {
    let ownership = call.settings()?.ownership.ok_or_else(|| {
        s3_error!(OwnershipControlsNotFoundError, "the bucket has no ownership controls")
    })?;
    let rule = |xml: Xml| xml.text("ObjectOwnership", format!("{ownership:?}"));
    Ok(Xml::new("OwnershipControls").element("Rule", rule).into())
}

pub(super) async fn put_ownership(call: &Call<'_>) -> Answer {
    let name = document::parse(&call.document, "OwnershipControls", |controls| {
        controls.child("Rule")?.read(|rule| rule.text("ObjectOwnership"))
    })?;
    call.edit_settings(|settings| set_ownership(settings, &name))
        .await
        .map(|()| Response::default())
}

pub(super) async fn delete_ownership(call: &Call<'_>) -> Answer {
    set(call, |settings| settings.ownership = None).await.map(|()| no_content())
}

pub(super) fn set_ownership(settings: &mut Settings, name: &str) -> S3Result<()> {
    settings.ownership = Some(match name.trim() {
        "BucketOwnerEnforced" if settings.has_public_acl => {
            let cause = "BucketOwnerEnforced allows no ACLs: make the bucket's ACL private first";
            return Err(s3_error!(InvalidBucketAclWithObjectOwnership, "{cause}"));
        }
        "BucketOwnerEnforced" => Ownership::BucketOwnerEnforced,
        "BucketOwnerPreferred" => Ownership::BucketOwnerPreferred,
        "ObjectWriter" => Ownership::ObjectWriter,
        _ => return Err(S3Error::argument("ObjectOwnership", name, "is not one that S3 has")),
    });
    Ok(())
}
