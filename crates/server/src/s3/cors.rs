//! Answers to pages of other origins, by the bucket's rules. These allow no request: they only let
//! a browser send one, and show the page the answer.

use hyper::Method;

use super::call::Call;
use super::wire::response::{Response, WithHeaders};
use super::{S3Result, s3_error};
use crate::buckets::CorsRule;

const METHOD: &str = "access-control-request-method";
const HEADERS: &str = "access-control-request-headers";

pub(super) fn preflight(call: &Call<'_>) -> S3Result<Response> {
    let request = &call.request;
    let (Some(origin), Some(method)) = (request.header("origin"), request.header(METHOD)) else {
        return Err(s3_error!(
            BadRequest,
            "OPTIONS needs Origin and Access-Control-Request-Method"
        ));
    };
    let names = request.header(HEADERS).unwrap_or_default().to_ascii_lowercase();
    let names: Vec<_> = names.split(',').map(str::trim).filter(|name| !name.is_empty()).collect();
    let rules = &call.settings()?.cors;
    let Some(rule) = rules.iter().find(|rule| rule.allows(&origin, &method, &names)) else {
        let cause = match rules.len() {
            0 => "this bucket has no CORS rules",
            _ => {
                "no CORS rule of this bucket allows this origin with this method and these headers"
            }
        };
        let kind = if request.key.is_empty() { "BUCKET" } else { "OBJECT" };
        return Err(s3_error!(AccessForbidden, "{cause}")
            .with("Method", method)
            .with("ResourceType", kind));
    };
    let names = (!names.is_empty()).then(|| ("access-control-allow-headers", names.join(", ")));
    Ok(grant(Response::default(), rule, &origin).with_all(names))
}

/// A browser sends a form with no preflight. If the rules say which origins may POST, they hold for
/// it all the same. If they don't, a plain HTML form works from any page, as on S3.
pub(super) fn check_form(call: &Call<'_>) -> S3Result<()> {
    let (Some(origin), Some(settings)) = (call.request.header("origin"), call.place().settings)
    else {
        return Ok(());
    };
    let is_own =
        origin.split_once("://").map(|(_, host)| host) == call.request.header("host").as_deref();
    let is_allowed = is_own
        || !settings.cors.iter().flat_map(|rule| &rule.methods).any(|method| method == "POST")
        || settings.cors.iter().any(|rule| rule.allows(&origin, "POST", &[]));
    is_allowed.then_some(()).ok_or_else(|| {
        s3_error!(AccessForbidden, "no CORS rule of this bucket allows a POST from {origin}")
    })
}

/// Adds what the bucket's rules give to the answer to any request.
pub(super) fn allow(call: &Call<'_>, response: Response) -> Response {
    let (request, rules) = (&call.request, call.place().settings.map(|settings| &settings.cors));
    let Some(rules) = rules.filter(|rules| !rules.is_empty()) else { return response };
    // Even with no Origin, or a cache would give this answer to a page that sends one.
    let response = response
        .with("vary", "Origin, Access-Control-Request-Headers, Access-Control-Request-Method");
    let Some(origin) = request.header("origin").filter(|_| request.method != Method::OPTIONS)
    else {
        return response;
    };
    let method = request.header(METHOD).unwrap_or(request.method.as_str().into());
    match rules.iter().find(|rule| rule.allows(&origin, &method, &[])) {
        Some(rule) => grant(response, rule, &origin),
        None => response,
    }
}

fn grant(response: Response, rule: &CorsRule, origin: &str) -> Response {
    let is_for_all = rule.origins.iter().any(|allowed| allowed == "*");
    let exposed = (!rule.exposed.is_empty()).then(|| rule.exposed.join(", "));
    response
        .with("access-control-allow-origin", if is_for_all { "*" } else { origin })
        .with("access-control-allow-methods", rule.methods.join(", "))
        .with_all((!is_for_all).then_some(("access-control-allow-credentials", "true")))
        .with_all(exposed.map(|names| ("access-control-expose-headers", names)))
        .with_all(rule.max_age_seconds.map(|age| ("access-control-max-age", age.to_string())))
}
