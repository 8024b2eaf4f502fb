//! Reading and setting a bucket's lifecycle rules. A rule that is not wholly understood is refused.

use std::collections::BTreeSet;
use std::time::{Duration, UNIX_EPOCH};

use super::Answer;
use crate::buckets::lifecycle::{DAY, Filter, Lifecycle, Noncurrent, Rule, When, millis};
use crate::s3::call::Call;
use crate::s3::wire::document::{self, Element};
use crate::s3::wire::response::{Response, WithHeaders, no_content};
use crate::s3::wire::xml::Xml;
use crate::s3::{S3Error, S3Result, s3_error};
use crate::{json, limits};

const LEAST_SIZE: &str = "x-amz-transition-default-minimum-object-size";
const KEEP_SMALL: &str = "all_storage_classes_128K";
const MOVE_ALL: &str = "varies_by_storage_class";

pub(super) async fn put(call: &Call<'_>) -> Answer {
    let keeps_small_objects = match call.request.header(LEAST_SIZE).as_deref() {
        None | Some(MOVE_ALL) => false,
        Some(KEEP_SMALL) => true,
        Some(other) => {
            let demand = format!("must be {KEEP_SMALL} or {MOVE_ALL}");
            return Err(S3Error::argument(LEAST_SIZE, other, &demand));
        }
    };
    let mut rules =
        document::parse(&call.document, "LifecycleConfiguration", |all| all.each("Rule", rule))?;
    if !(1..=limits::LIFECYCLE_RULES).contains(&rules.len()) {
        return Err(s3_error!(MalformedXML, "give 1 to {} rules", limits::LIFECYCLE_RULES));
    }
    call.store().require_format_2("a lifecycle rule").await?;
    let (classes, mut ids) = (call.store().classes().await?, BTreeSet::new());
    for (number, rule) in rules.iter_mut().enumerate() {
        if rule.id.is_empty() {
            rule.id = format!("{}-{}", call.id, number + 1);
        }
        if rule.id.chars().count() > 255 || !ids.insert(rule.id.clone()) {
            return Err(S3Error::argument(
                "ID",
                &rule.id,
                "must be unique, in up to 255 characters",
            ));
        }
        let noncurrent = rule.noncurrent_transitions.iter_mut().map(|(_, class)| class);
        for name in rule.transitions.iter_mut().map(|(_, class)| class).chain(noncurrent) {
            let class = classes.iter().find(|class| class.name.eq_ignore_ascii_case(name));
            let unknown = || stripewise_store::Error::NoSuchClass(name.clone());
            *name = class.ok_or_else(unknown)?.name.clone();
        }
    }
    let lifecycle =
        Lifecycle { rules, keeps_small_objects, set_at: Lifecycle::clocks(call.store()) };
    set(call, Some(lifecycle)).await.map(|()| Response::default())
}

pub(super) async fn delete(call: &Call<'_>) -> Answer {
    set(call, None).await.map(|()| no_content())
}

async fn set(call: &Call<'_>, lifecycle: Option<Lifecycle>) -> S3Result<()> {
    call.edit_settings(|settings| {
        settings.lifecycle.clone_from(&lifecycle);
        Ok(())
    })
    .await?;
    call.service.buckets.lifecycle_changed.notify_one();
    Ok(())
}

fn optional<T>(
    parent: &mut Element,
    name: &str,
    read: impl FnOnce(&mut Element) -> S3Result<T>,
) -> S3Result<Option<T>> {
    parent.optional_child(name)?.map(|child| child.read(read)).transpose()
}

fn rule(rule: &mut Element) -> S3Result<Rule> {
    let is_enabled = match rule.text("Status")?.trim() {
        "Enabled" => true,
        "Disabled" => false,
        other => return Err(s3_error!(MalformedXML, "a rule's <Status> can't be {other:?}")),
    };
    let (has_filter, filter) =
        match (optional(rule, "Filter", filter)?, rule.optional_text("Prefix")?) {
            (Some(filter), None) => (true, filter),
            (None, prefix @ Some(_)) => (false, Filter { prefix, ..Filter::default() }),
            _ => {
                return Err(s3_error!(
                    MalformedXML,
                    "a rule needs either a <Filter> or a <Prefix>"
                ));
            }
        };
    let expiration = optional(rule, "Expiration", |expiration| {
        match (when(expiration, 1)?, expiration.value("ExpiredObjectDeleteMarker")?) {
            given @ ((Some(_), None | Some(false)) | (None, Some(_))) => Ok(given),
            _ => Err(s3_error!(
                MalformedXML,
                "an <Expiration> has one of <Days>, <Date> and <ExpiredObjectDeleteMarker>"
            )),
        }
    })?;
    let (expiration, removes_lone_markers) = expiration.unwrap_or_default();
    let missing = |what| s3_error!(MalformedXML, "a rule lacks {what}");
    let class = |step: &mut Element| Ok::<_, S3Error>(step.text("StorageClass")?.trim().to_owned());
    let rule = Rule {
        id: rule.optional_text("ID")?.unwrap_or_default(),
        is_enabled,
        has_filter,
        filter,
        expiration,
        removes_lone_markers,
        transitions: rule.each("Transition", |step| {
            Ok((when(step, 0)?.ok_or_else(|| missing("<Days> or <Date>"))?, class(step)?))
        })?,
        noncurrent_expiration: optional(rule, "NoncurrentVersionExpiration", |it| {
            noncurrent(it, 1)
        })?,
        noncurrent_transitions: rule
            .each("NoncurrentVersionTransition", |step| Ok((noncurrent(step, 0)?, class(step)?)))?,
        abort_after_days: optional(rule, "AbortIncompleteMultipartUpload", |abort| {
            days(abort, "DaysAfterInitiation", 1)?.ok_or_else(|| missing("<DaysAfterInitiation>"))
        })?,
    };
    check(&rule).map(|()| rule)
}

fn check(rule: &Rule) -> S3Result<()> {
    let covers_no_object =
        rule.removes_lone_markers == Some(true) || rule.abort_after_days.is_some();
    if covers_no_object && (rule.filter.has_size() || !rule.filter.tags.is_empty()) {
        let rule = "a rule for delete markers or uploads can't filter by tag or size";
        return Err(s3_error!(InvalidRequest, "{rule}"));
    }
    let has_action = rule.expiration.is_some()
        || rule.removes_lone_markers.is_some()
        || rule.noncurrent_expiration.is_some()
        || rule.abort_after_days.is_some()
        || rule.transitions.len() + rule.noncurrent_transitions.len() > 0;
    has_action.then_some(()).ok_or_else(|| s3_error!(InvalidRequest, "a rule needs an action"))
}

/// An object must meet all the conditions, with or without `<And>` around them.
fn filter(filter: &mut Element) -> S3Result<Filter> {
    let conditions = |all: &mut Element| {
        let tag = |tag: &mut Element| Ok((tag.text("Key")?, tag.text("Value")?));
        let listed = all.each("Tag", tag)?;
        let filter = Filter {
            prefix: all.optional_text("Prefix")?,
            tags: listed.iter().cloned().collect(),
            larger_than: all.value("ObjectSizeGreaterThan")?,
            smaller_than: all.value("ObjectSizeLessThan")?,
        };
        if filter.tags.len() < listed.len() {
            return Err(s3_error!(InvalidRequest, "a filter names one tag twice"));
        }
        if filter.larger_than.zip(filter.smaller_than).is_some_and(|(least, most)| least >= most) {
            return Err(s3_error!(InvalidRequest, "no size is within a filter's two limits"));
        }
        Ok(filter)
    };
    optional(filter, "And", conditions)?.map_or_else(|| conditions(filter), Ok)
}

fn days(parent: &mut Element, name: &str, least: u32) -> S3Result<Option<u32>> {
    let check = |days: i64| {
        let demand = format!("must be from {least} to {}", limits::LIFECYCLE_DAYS);
        let valid = days.try_into().ok().filter(|it| (least..=limits::LIFECYCLE_DAYS).contains(it));
        valid.ok_or_else(|| S3Error::argument(name, &days.to_string(), &demand))
    };
    parent.value(name)?.map(check).transpose()
}

fn when(parent: &mut Element, least_days: u32) -> S3Result<Option<When>> {
    match (days(parent, "Days", least_days)?, parent.optional_text("Date")?) {
        (days, None) => Ok(days.map(When::Days)),
        (None, Some(text)) => {
            let is_midnight = |date: &u64| date.is_multiple_of(DAY.as_millis() as u64);
            let date = json::parse_time(text.trim()).map(millis).filter(is_midnight);
            let invalid =
                || S3Error::argument("Date", &text, "must be a midnight in UTC, in ISO 8601");
            Ok(Some(When::Date(date.ok_or_else(invalid)?)))
        }
        _ => Err(s3_error!(MalformedXML, "give <Days> or <Date>, not both")),
    }
}

fn noncurrent(parent: &mut Element, least_days: u32) -> S3Result<Noncurrent> {
    let days = days(parent, "NoncurrentDays", least_days)?;
    let days = days.ok_or_else(|| s3_error!(MalformedXML, "a rule lacks <NoncurrentDays>"))?;
    Ok(Noncurrent { days, keeps: parent.value("NewerNoncurrentVersions")? })
}

pub(super) async fn get(call: &Call<'_>) -> Answer {
    let none = || s3_error!(NoSuchLifecycleConfiguration, "the bucket has no lifecycle rules");
    let lifecycle = call.settings()?.lifecycle.as_ref().ok_or_else(none)?;
    let xml = Xml::new("LifecycleConfiguration").each("Rule", &lifecycle.rules, write_rule);
    let least_size = if lifecycle.keeps_small_objects { KEEP_SMALL } else { MOVE_ALL };
    Ok(Response::from(xml).with(LEAST_SIZE, least_size))
}

fn write_rule(xml: Xml, rule: &Rule) -> Xml {
    let when = |xml: Xml, when: When| match when {
        When::Days(days) => xml.text("Days", days),
        When::Date(date) => xml.time("Date", UNIX_EPOCH + Duration::from_millis(date)),
    };
    let noncurrent = |xml: Xml, Noncurrent { days, keeps }| {
        xml.text("NoncurrentDays", days).texts("NewerNoncurrentVersions", keeps)
    };
    let Filter { prefix, tags, larger_than, smaller_than } = &rule.filter;
    let conditions = |xml: Xml| {
        xml.texts("Prefix", prefix)
            .each("Tag", tags, |xml, (key, value)| xml.text("Key", key).text("Value", value))
            .texts("ObjectSizeGreaterThan", larger_than)
            .texts("ObjectSizeLessThan", smaller_than)
    };
    let count = prefix.iter().count() + tags.len() + larger_than.iter().chain(smaller_than).count();
    let xml = xml.text("ID", &rule.id);
    let xml = match (rule.has_filter, count) {
        (false, _) => conditions(xml),
        (true, ..2) => xml.element("Filter", conditions),
        (true, _) => xml.element("Filter", |xml| xml.element("And", conditions)),
    };
    let expires = rule.expiration.is_some() || rule.removes_lone_markers.is_some();
    xml.text("Status", if rule.is_enabled { "Enabled" } else { "Disabled" })
        .each("Expiration", expires.then_some(()), |xml, ()| {
            let xml = rule.expiration.into_iter().fold(xml, when);
            xml.texts("ExpiredObjectDeleteMarker", rule.removes_lone_markers)
        })
        .each("Transition", &rule.transitions, |xml, (at, class)| {
            when(xml, *at).text("StorageClass", class)
        })
        .each("NoncurrentVersionExpiration", rule.noncurrent_expiration, noncurrent)
        .each("NoncurrentVersionTransition", &rule.noncurrent_transitions, |xml, (at, class)| {
            noncurrent(xml, *at).text("StorageClass", class)
        })
        .each("AbortIncompleteMultipartUpload", rule.abort_after_days, |xml, days| {
            xml.text("DaysAfterInitiation", days)
        })
}
