//! Keeps other pages away from the admin listener, and above all pages that are stored in the pool.
//!
//! Nothing here is allowed by a cookie, and no answer has CORS headers, so such a page can read
//! nothing. This also stops it from making the browser ask.

use hyper::http::request::Parts;

/// Whether a browser sent this request for a page of another origin. Following a link is no harm.
pub(super) fn is_foreign(head: &Parts) -> bool {
    let header = |name| head.headers.get(name).map(|value| value.to_str().unwrap_or_default());
    match (header("sec-fetch-site"), header("origin")) {
        (Some("same-origin" | "none"), _) => false,
        (Some(_), _) => !(head.method.is_safe() && header("sec-fetch-mode") == Some("navigate")),
        // Browsers send that header only to HTTPS and to loopback. A proxy may change the host, so
        // the page's own files are spared this rougher test.
        (None, Some(origin)) if head.uri.path().starts_with("/api/") => {
            origin.split_once("://").map(|(_, host)| host) != header("host")
        }
        (None, _) => false,
    }
}
