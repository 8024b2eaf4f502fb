//! Reading and setting a bucket's CORS rules.

use super::Answer;
use crate::buckets::{CorsRule, Settings};
use crate::limits;
use crate::s3::call::Call;
use crate::s3::wire::document::{self, Element};
use crate::s3::wire::response::{Response, no_content};
use crate::s3::wire::xml::Xml;
use crate::s3::{S3Error, S3Result, s3_error};

pub(super) async fn get(call: &Call<'_>) -> Answer {
    let rules = &call.settings()?.cors;
    if rules.is_empty() {
        return Err(s3_error!(NoSuchCORSConfiguration, "the bucket has no CORS rules"));
    }
    let describe = |xml: Xml, rule: &CorsRule| {
        xml.texts("ID", &rule.id)
            .texts("AllowedOrigin", &rule.origins)
            .texts("AllowedMethod", &rule.methods)
            .texts("MaxAgeSeconds", rule.max_age_seconds)
            .texts("ExposeHeader", &rule.exposed)
            .texts("AllowedHeader", &rule.headers)
    };
    Ok(Xml::new("CORSConfiguration").each("CORSRule", rules, describe).into())
}

pub(super) async fn put(call: &Call<'_>) -> Answer {
    if call.document.len() > limits::CORS_BYTES {
        return Err(S3Error::too_large(call.document.len() as u64, limits::CORS_BYTES as u64));
    }
    let rules =
        document::parse(&call.document, "CORSConfiguration", |all| all.each("CORSRule", rule))?;
    if !(1..=limits::CORS_RULES).contains(&rules.len()) {
        return Err(s3_error!(
            MalformedXML,
            "there must be 1 to {} CORS rules",
            limits::CORS_RULES
        ));
    }
    set(call, &rules).await.map(|()| Response::default())
}

pub(super) async fn delete(call: &Call<'_>) -> Answer {
    set(call, &[]).await.map(|()| no_content())
}

async fn set(call: &Call<'_>, rules: &[CorsRule]) -> S3Result<()> {
    let set = |settings: &mut Settings| {
        settings.cors = rules.to_vec();
        Ok(())
    };
    call.edit_settings(set).await
}

fn rule(element: &mut Element) -> S3Result<CorsRule> {
    // None of these can hold a space, and files that people write often have some around them.
    let mut words = |name| {
        S3Result::Ok(element.texts(name)?.iter().map(|text| text.trim().to_owned()).collect())
    };
    let rule = CorsRule {
        origins: words("AllowedOrigin")?,
        methods: words("AllowedMethod")?,
        headers: words("AllowedHeader")?,
        exposed: words("ExposeHeader")?,
        id: element.optional_text("ID")?,
        max_age_seconds: element.value("MaxAgeSeconds")?,
    };
    if rule.origins.is_empty() || rule.methods.is_empty() {
        return Err(s3_error!(
            MalformedXML,
            "a CORS rule needs an AllowedOrigin and an AllowedMethod"
        ));
    }
    rule.check().map_err(|cause| s3_error!(InvalidRequest, "a CORS rule is refused: {cause}"))?;
    Ok(rule)
}
