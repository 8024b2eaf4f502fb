//! Object lock: a bucket's configuration, and a version's retention and legal hold.

use std::time::SystemTime;

use stripewise_store::{Lock, ObjectInfo, ObjectLock, Retention, RetentionMode, RetentionPeriod};

use super::{Answer, conditions};
use crate::access::Target;
use crate::json;
use crate::policy::Action;
use crate::s3::call::{Call, Place};
use crate::s3::wire::document::{self, Element};
use crate::s3::wire::response::{Headers, Response};
use crate::s3::wire::xml::Xml;
use crate::s3::{S3Error, S3Result, s3_error};

const MODE: &str = "x-amz-object-lock-mode";
const UNTIL: &str = "x-amz-object-lock-retain-until-date";
const LEGAL_HOLD: &str = "x-amz-object-lock-legal-hold";
const MODES: [(&str, RetentionMode); 2] =
    [("GOVERNANCE", RetentionMode::Governance), ("COMPLIANCE", RetentionMode::Compliance)];

fn parse_mode(text: &str) -> Option<RetentionMode> {
    MODES.into_iter().find(|(name, _)| *name == text.trim()).map(|(_, mode)| mode)
}

fn mode_name(mode: RetentionMode) -> &'static str {
    MODES.into_iter().find(|(_, named)| *named == mode).map_or("", |(name, _)| name)
}

fn parse_switch(text: &str) -> Option<bool> {
    ["OFF", "ON"].iter().position(|name| *name == text.trim()).map(|at| at == 1)
}

fn parse_date(name: &str, text: &str) -> S3Result<SystemTime> {
    json::parse_time(text.trim())
        .ok_or_else(|| S3Error::argument(name, text, "must be in ISO 8601"))
}

fn bad_mode() -> S3Error {
    s3_error!(MalformedXML, "<Mode> must be GOVERNANCE or COMPLIANCE")
}

fn require_object_lock(call: &Call<'_>) -> S3Result<()> {
    let refusal = || s3_error!(InvalidRequest, "the bucket has no object lock");
    call.bucket()?.info.object_lock.map(drop).ok_or_else(refusal)
}

/// The lock that a write asks for, if the caller may set it.
pub(super) fn in_headers(call: &Call<'_>) -> S3Result<Lock> {
    let (request, mut lock) = (&call.request, Lock::default());
    let target = Target::Object(&request.key, None);
    match (request.header(MODE), request.header(UNTIL)) {
        (None, None) => {}
        (Some(mode), Some(until)) => {
            let invalid = || S3Error::argument(MODE, &mode, "must be GOVERNANCE or COMPLIANCE");
            let mode = parse_mode(&mode).ok_or_else(invalid)?;
            lock.retention = Some(Retention { mode, until: parse_date(UNTIL, &until)? });
            call.require(Action::PutRetention, target)?;
        }
        _ => return Err(s3_error!(InvalidArgument, "give both {MODE} and {UNTIL}, or neither")),
    }
    if let Some(text) = request.header(LEGAL_HOLD) {
        let invalid = || S3Error::argument(LEGAL_HOLD, &text, "must be ON or OFF");
        lock.legal_hold = parse_switch(&text).ok_or_else(invalid)?;
    }
    if lock.legal_hold {
        call.require(Action::PlaceLegalHold, target)?;
    }
    if lock != Lock::default() {
        require_object_lock(call)?;
    }
    Ok(lock)
}

/// As much of a version's lock as the caller may see.
pub(super) fn headers(call: &Call<'_>, object: &ObjectInfo) -> Headers {
    let may = |action| call.require(action, Target::Object(&object.key, Some(object))).is_ok();
    let mut headers = Headers::new();
    if let Some(Retention { mode, until }) =
        object.lock.retention.filter(|_| may(Action::GetRetention))
    {
        let until = humantime::format_rfc3339_millis(until).to_string();
        headers.extend([(MODE, mode_name(mode).into()), (UNTIL, until)]);
    }
    if object.lock.legal_hold && may(Action::GetLegalHold) {
        headers.push((LEGAL_HOLD, "ON".into()));
    }
    headers
}

/// Whether the caller asks to bypass governance, and may. If it may not, the lock refuses it.
pub(super) fn bypasses(call: &Call<'_>, place: Place<'_>, key: &str) -> bool {
    let asked = call.request.header("x-amz-bypass-governance-retention");
    asked.is_some_and(|flag| flag.eq_ignore_ascii_case("true"))
        && call.require_in(place, Action::BypassGovernance, Target::Object(key, None)).is_ok()
}

pub(super) async fn get_bucket(call: &Call<'_>) -> Answer {
    let none = || s3_error!(ObjectLockConfigurationNotFoundError, "the bucket has no object lock");
    let default = call.bucket()?.info.object_lock.ok_or_else(none)?.default_retention;
    let xml = Xml::new("ObjectLockConfiguration").text("ObjectLockEnabled", "Enabled");
    let rule = |xml: Xml, (mode, period)| {
        xml.element("DefaultRetention", |xml| match (xml.text("Mode", mode_name(mode)), period) {
            (xml, RetentionPeriod::Days(days)) => xml.text("Days", days),
            (xml, RetentionPeriod::Years(years)) => xml.text("Years", years),
        })
    };
    Ok(xml.each("Rule", default, rule).into())
}

fn default_retention(given: &mut Element) -> S3Result<(RetentionMode, RetentionPeriod)> {
    let mode = parse_mode(&given.text("Mode")?).ok_or_else(bad_mode)?;
    let period = match (given.value::<i64>("Days")?, given.value::<i64>("Years")?) {
        (Some(days @ 1..=36_500), None) => RetentionPeriod::Days(days as u32),
        (None, Some(years @ 1..=100)) => RetentionPeriod::Years(years as u32),
        (Some(_), None) | (None, Some(_)) => {
            return Err(s3_error!(
                InvalidRetentionPeriod,
                "give 1 to 36500 days, or 1 to 100 years"
            ));
        }
        _ => return Err(s3_error!(MalformedXML, "a default retention has <Days> or <Years>")),
    };
    Ok((mode, period))
}

pub(super) async fn put_bucket(call: &Call<'_>) -> Answer {
    let mut lock = ObjectLock::default();
    lock.default_retention = document::parse(&call.document, "ObjectLockConfiguration", |given| {
        if given.text("ObjectLockEnabled")?.trim() != "Enabled" {
            return Err(s3_error!(MalformedXML, "<ObjectLockEnabled> can only be Enabled"));
        }
        let read = |rule: &mut Element| rule.child("DefaultRetention")?.read(default_retention);
        given.optional_child("Rule")?.map(|rule| rule.read(read)).transpose()
    })?;
    call.store().set_object_lock(&call.request.bucket, lock).await?;
    Ok(Response::default())
}

pub(super) async fn get_retention(call: &Call<'_>) -> Answer {
    require_object_lock(call)?;
    let retention = call.object(Action::GetRetention).await?.lock.retention;
    let none = || s3_error!(NoSuchObjectLockConfiguration, "the version has no retention");
    let Retention { mode, until } = retention.ok_or_else(none)?;
    Ok(Xml::new("Retention").text("Mode", mode_name(mode)).time("RetainUntilDate", until).into())
}

pub(super) async fn put_retention(call: &Call<'_>) -> Answer {
    conditions::refuse_any(&call.request)?;
    require_object_lock(call)?;
    let retention = document::parse(&call.document, "Retention", |given| {
        match (given.optional_text("Mode")?, given.optional_text("RetainUntilDate")?) {
            (None, None) => Ok(None),
            (Some(mode), Some(until)) => Ok(Some(Retention {
                mode: parse_mode(&mode).ok_or_else(bad_mode)?,
                until: parse_date("RetainUntilDate", &until)?,
            })),
            _ => Err(s3_error!(MalformedXML, "give both <Mode> and <RetainUntilDate>, or neither")),
        }
    })?;
    let ObjectInfo { key, version, .. } = call.object(Action::PutRetention).await?;
    let (bucket, bypass) = (&call.request.bucket, bypasses(call, call.place(), &key));
    call.store().set_retention(bucket, &key, Some(version), retention, bypass).await?;
    Ok(Response::default())
}

pub(super) async fn get_legal_hold(call: &Call<'_>) -> Answer {
    require_object_lock(call)?;
    let is_on = call.object(Action::GetLegalHold).await?.lock.legal_hold;
    Ok(Xml::new("LegalHold").text("Status", if is_on { "ON" } else { "OFF" }).into())
}

pub(super) async fn put_legal_hold(call: &Call<'_>) -> Answer {
    conditions::refuse_any(&call.request)?;
    require_object_lock(call)?;
    let status = document::parse(&call.document, "LegalHold", |given| given.text("Status"))?;
    let is_on = parse_switch(&status)
        .ok_or_else(|| s3_error!(MalformedXML, "<Status> must be ON or OFF"))?;
    let action = if is_on { Action::PlaceLegalHold } else { Action::LiftLegalHold };
    let ObjectInfo { key, version, .. } = call.object(action).await?;
    call.store().set_legal_hold(&call.request.bucket, &key, Some(version), is_on).await?;
    Ok(Response::default())
}
