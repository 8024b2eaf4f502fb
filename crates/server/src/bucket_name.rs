//! Which names a bucket may have.

use std::net::Ipv4Addr;

/// Whether a request can name such a bucket.
pub(crate) fn is_addressable(name: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    (3..=63).contains(&name.len())
        && name.chars().all(|c| is_plain(c) || matches!(c, '.' | '-'))
        && name.starts_with(is_plain)
        && name.ends_with(is_plain)
        && !name.contains("..")
        && !name.starts_with("xn--")
        && name.parse::<Ipv4Addr>().is_err()
}

/// The further rules for a new bucket. Buckets that break them may exist, and are served.
pub(crate) fn check_new(name: &str) -> Result<(), String> {
    if name.contains(".-") || name.contains("-.") {
        return Err("a bucket's name can't have a dash beside a dot".into());
    }
    let is_number = |label: &str| label.len() <= 3 && label.bytes().all(|b| b.is_ascii_digit());
    if name.split('.').count() == 4 && name.split('.').all(is_number) {
        return Err("a bucket's name can't look like an IP address".into());
    }
    // SDKs take these for other kinds of resource, and sign or address them differently.
    let start = ["sthree-", "amzn-s3-demo-"].into_iter().find(|start| name.starts_with(start));
    let ends = ["-s3alias", "--ol-s3", ".mrap", "--x-s3", "--table-s3"];
    match start.or(ends.into_iter().find(|end| name.ends_with(end))) {
        Some(part) => Err(format!("S3 reserves names with {part:?}")),
        None => Ok(()),
    }
}
