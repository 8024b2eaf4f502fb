//! The status page. Its files are built in, and its script makes text nodes and never markup.

use hyper::Response;
use serde_json::json;
use stripewise_store::Status;

use super::history::{History, unix_seconds};
use super::reply;
use crate::http::Body;

/// Nothing comes from another host, and the browser refuses to parse any string as markup.
pub(super) const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    connect-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";
const SCRIPT: &str = "text/javascript; charset=utf-8";

pub(super) fn file(path: &str) -> Option<Response<Body>> {
    let (kind, text) = match path {
        "/" => ("text/html; charset=utf-8", include_str!("index.html")),
        "/page/style.css" => ("text/css; charset=utf-8", include_str!("style.css")),
        "/page/icon.svg" => ("image/svg+xml", include_str!("icon.svg")),
        "/page/main.js" => (SCRIPT, include_str!("main.js")),
        "/page/text.js" => (SCRIPT, include_str!("text.js")),
        "/page/health.js" => (SCRIPT, include_str!("health.js")),
        "/page/disks.js" => (SCRIPT, include_str!("disks.js")),
        "/page/durability.js" => (SCRIPT, include_str!("durability.js")),
        "/page/chart.js" => (SCRIPT, include_str!("chart.js")),
        "/page/work.js" => (SCRIPT, include_str!("work.js")),
        _ => return None,
    };
    Some(reply(kind, text.into()))
}

/// This needs no key, so like `/metrics` it names no bucket, object or serial number.
pub(super) fn data(mut status: Status, history: &History) -> Response<Body> {
    status.unreadable.clear();
    status.in_doubt.clear();
    let reports = status.disks.iter_mut().filter_map(|disk| disk.smart.as_mut());
    reports.for_each(|smart| smart.serial = None);
    let data = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "unix_seconds": unix_seconds(),
        "status": status,
        "history": history.record(),
    });
    reply("application/json", data.to_string())
}
