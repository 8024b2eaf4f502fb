//! The two ACLs: private and public-read. Clients read one, and write it back when they copy.

use super::{Answer, tagging};
use crate::access::Target;
use crate::buckets::{Acl, Settings};
use crate::policy::Action;
use crate::s3::call::Call;
use crate::s3::unsupported::ACCOUNT;
use crate::s3::wire::document::{self, Element};
use crate::s3::wire::request::Request;
use crate::s3::wire::response::Response;
use crate::s3::wire::xml::Xml;
use crate::s3::{Code, S3Error, S3Result, s3_error};

const ALL_USERS: &str = "http://acs.amazonaws.com/groups/global/AllUsers";

/// Fills an element such as `Owner`.
pub(super) fn account(xml: Xml) -> Xml {
    xml.text("ID", ACCOUNT).text("DisplayName", ACCOUNT)
}

/// The canned ACLs that we lack have been refused already.
pub(super) fn in_header(request: &Request) -> Acl {
    match request.header("x-amz-acl") {
        Some(name) if name.eq_ignore_ascii_case("public-read") => Acl::PublicRead,
        _ => Acl::Private,
    }
}

/// Whether a bucket with these settings may be given this ACL, or hold an object with it.
pub(super) fn check(acl: Acl, settings: &Settings) -> S3Result<()> {
    match acl {
        Acl::PublicRead if !settings.has_acls() => Err(s3_error!(
            AccessControlListNotSupported,
            "this bucket's ownership is BucketOwnerEnforced, which allows no ACLs"
        )),
        Acl::PublicRead if settings.block().block_public_acls => {
            Err(s3_error!(AccessDenied, "this bucket's public access block refuses public ACLs"))
        }
        _ => Ok(()),
    }
}

/// A public ACL that we lack is refused for the bucket's block first, as it would be on S3.
pub(in crate::s3) fn check_block(call: &Call<'_>) -> S3Result<()> {
    match (call.request.header("x-amz-acl").as_deref(), call.place().settings) {
        (Some("public-read-write" | "authenticated-read"), Some(settings)) => {
            check(Acl::PublicRead, settings)
        }
        _ => Ok(()),
    }
}

/// Call this before the request's object is given this ACL.
pub(super) async fn admit(call: &Call<'_>, acl: Acl, target: Target<'_>) -> S3Result<()> {
    if acl == Acl::Private {
        return Ok(());
    }
    call.require(Action::PublishObject, target)?;
    check(acl, call.settings()?)?;
    if !call.settings()?.may_have_public_objects {
        call.edit_settings(|settings| {
            settings.may_have_public_objects = true;
            Ok(())
        })
        .await?;
    }
    Ok(())
}

pub(super) async fn get_bucket(call: &Call<'_>) -> Answer {
    Ok(describe(call.settings()?.lets_anyone_list()))
}

pub(super) async fn get_object(call: &Call<'_>) -> Answer {
    let object = call.object(Action::GetObjectAcl).await?;
    Ok(describe(call.settings()?.lets_anyone_read(&object.attributes.metadata)))
}

pub(super) async fn put_bucket(call: &Call<'_>) -> Answer {
    let acl = given(call, call.settings()?.has_public_acl)?;
    let set = |settings: &mut Settings| {
        settings.has_public_acl = acl == Acl::PublicRead;
        check(acl, settings)
    };
    call.edit_settings(set).await.map(|()| Response::default())
}

pub(super) async fn put_object(call: &Call<'_>) -> Answer {
    let object = call.object(Action::PutObjectAcl).await?;
    let acl = given(call, Acl::stored(&object.attributes.metadata) == Acl::PublicRead)?;
    admit(call, acl, Target::Object(&object.key, Some(&object))).await?;
    let action = if acl == Acl::Private { Action::PutObjectAcl } else { Action::PublishObject };
    tagging::change_object(call, action, |metadata| acl.store_in(metadata)).await?;
    Ok(Response::default())
}

/// As on S3, this is the ACL in effect: a public one that is ignored is not shown.
fn describe(is_public: bool) -> Response {
    let grantee = |kind| {
        format!(
            r#"Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="{kind}""#
        )
    };
    let owner = |xml: Xml| {
        xml.element(&grantee("CanonicalUser"), account).text("Permission", "FULL_CONTROL")
    };
    let group = |xml: Xml, uri| {
        xml.element(&grantee("Group"), |xml| xml.text("URI", uri)).text("Permission", "READ")
    };
    let grants =
        |xml: Xml| xml.each("Grant", is_public.then_some(ALL_USERS), group).element("Grant", owner);
    Xml::new("AccessControlPolicy")
        .element("Owner", account)
        .element("AccessControlList", grants)
        .into()
}

/// The ACL of a request that sets one, in its header or else in its body.
fn given(call: &Call<'_>, is_public_now: bool) -> S3Result<Acl> {
    if call.document.is_empty() {
        if is_public_now && call.request.header("x-amz-acl").is_none() {
            return Err(s3_error!(
                MissingRequestBodyError,
                "give the ACL in x-amz-acl or as the body"
            ));
        }
        return Ok(in_header(&call.request));
    }
    let (owner, grants) = document::parse(&call.document, "AccessControlPolicy", |policy| {
        let owner =
            policy.optional_child("Owner")?.map(|owner| owner.read(identity)).transpose()?;
        let grant = |grant: &mut Element| {
            Ok((grant.child("Grantee")?.read(identity)?, grant.text("Permission")?))
        };
        Ok((owner, policy.child("AccessControlList")?.read(|list| list.each("Grant", grant))?))
    })
    .map_err(|error| S3Error { code: Code::MalformedACLError, ..error })?;
    let mut grants: Vec<_> =
        grants.iter().map(|(who, what)| (who.as_str(), what.as_str())).collect();
    grants.sort_unstable();
    grants.dedup();
    let acl = match (owner.as_deref(), &grants[..]) {
        (None | Some(ACCOUNT), [(ACCOUNT, "FULL_CONTROL")]) => Acl::Private,
        (None | Some(ACCOUNT), [(ALL_USERS, "READ"), (ACCOUNT, "FULL_CONTROL")]) => Acl::PublicRead,
        _ => {
            let way_out = "give keys rights, or give the bucket a policy";
            return Err(s3_error!(
                NotImplemented,
                "only private and public-read are implemented: {way_out}"
            ));
        }
    };
    if call.request.header("x-amz-acl").is_some() && in_header(&call.request) != acl {
        return Err(s3_error!(UnexpectedContent, "x-amz-acl and the body give different ACLs"));
    }
    Ok(acl)
}

/// An account's id, a group's URI or an email address.
fn identity(who: &mut Element) -> S3Result<String> {
    who.optional_text("DisplayName")?;
    let names =
        [who.optional_text("ID")?, who.optional_text("URI")?, who.optional_text("EmailAddress")?];
    Ok(names.into_iter().flatten().collect())
}
