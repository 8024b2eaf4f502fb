//! The conditions of a policy's statement.

use std::cmp::Ordering;
use std::net::IpAddr;
use std::time::UNIX_EPOCH;

use super::pattern::Pattern;
use crate::json;

/// Something about a request that a condition can test.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Fact {
    SourceIp,
    SecureTransport,
    /// In seconds since 1970.
    Time,
    KeyName,
    AuthType,
    /// False for the steps of a multipart upload before its completion.
    CreatesObject,
    SignatureVersion,
    /// `BUCKET/KEY`, decoded.
    CopySource,
    Header(&'static str),
    /// A parameter of a listing.
    Parameter(&'static str),
    ExistingTag(String),
    RequestTag(String),
}

/// Gives a fact's value, if the request has one.
pub(crate) type Facts<'a> = &'a dyn Fn(&Fact) -> Option<String>;

/// The headers that a condition can test as `s3:NAME`.
const HEADERS: &[&str] = &[
    "if-match",
    "if-none-match",
    "x-amz-acl",
    "x-amz-content-sha256",
    "x-amz-grant-full-control",
    "x-amz-grant-read",
    "x-amz-grant-read-acp",
    "x-amz-grant-write",
    "x-amz-grant-write-acp",
    "x-amz-metadata-directive",
    "x-amz-server-side-encryption",
    "x-amz-server-side-encryption-customer-algorithm",
    "x-amz-storage-class",
];

fn header(key: &str) -> Option<&'static str> {
    HEADERS.iter().copied().find(|name| key.strip_prefix("s3:") == Some(name))
}

impl Fact {
    /// A policy's value, spelled as requests give this fact.
    fn normalise(&self, value: &str) -> String {
        match self {
            Self::Header("x-amz-storage-class") => value.to_ascii_uppercase(),
            Self::Header("x-amz-acl") => value.to_ascii_lowercase(),
            Self::CopySource => value.strip_prefix('/').unwrap_or(value).into(),
            _ => value.into(),
        }
    }

    fn parse(name: &str) -> Result<Self, String> {
        let (family, tag) = name.split_once('/').map_or((name, None), |(a, b)| (a, Some(b)));
        Ok(match (&*family.to_ascii_lowercase(), tag) {
            ("aws:sourceip", None) => Self::SourceIp,
            ("aws:securetransport", None) => Self::SecureTransport,
            ("aws:currenttime" | "aws:epochtime", None) => Self::Time,
            ("aws:username", None) => Self::KeyName,
            ("aws:referer", None) => Self::Header("referer"),
            ("aws:useragent", None) => Self::Header("user-agent"),
            ("s3:objectcreationoperation", None) => Self::CreatesObject,
            ("s3:authtype", None) => Self::AuthType,
            ("s3:signatureversion", None) => Self::SignatureVersion,
            ("s3:prefix", None) => Self::Parameter("prefix"),
            ("s3:delimiter", None) => Self::Parameter("delimiter"),
            ("s3:max-keys", None) => Self::Parameter("max-keys"),
            ("s3:x-amz-copy-source", None) => Self::CopySource,
            (key, None) if let Some(header) = header(key) => Self::Header(header),
            ("s3:existingobjecttag", Some(tag)) => Self::ExistingTag(tag.into()),
            ("s3:requestobjecttag", Some(tag)) => Self::RequestTag(tag.into()),
            _ => return Err(format!("the condition key {name:?} is not supported")),
        })
    }
}

/// One value of a condition, with the way to compare it.
#[derive(Clone)]
enum Test {
    Text(Pattern),
    /// Its pattern is in lower case.
    TextInAnyCase(Pattern),
    /// The fact must compare with the number in one of these ways.
    Number(f64, &'static [Ordering]),
    Network(Network),
    IsAbsent(bool),
}

#[derive(Clone)]
pub(super) struct Condition {
    pub(super) fact: Fact,
    /// The condition holds if any of these passes, or if none does and it is negated.
    tests: Vec<Test>,
    is_negated: bool,
    if_exists: bool,
}

impl Condition {
    pub(super) fn parse(operator: &str, key: &str, values: &[String]) -> Result<Self, String> {
        let fact = Fact::parse(key)?;
        let unknown = || format!("the condition operator {operator:?} is not supported");
        let name = operator.strip_suffix("IfExists").unwrap_or(operator);
        let (positive, is_negated) = match name {
            "StringNotEquals"
            | "StringNotEqualsIgnoreCase"
            | "StringNotLike"
            | "NotIpAddress"
            | "NumericNotEquals"
            | "DateNotEquals" => (name.replace("Not", ""), true),
            _ => (name.to_owned(), false),
        };
        let orderings = |comparison: &str| -> Result<&'static [Ordering], String> {
            Ok(match comparison {
                "Equals" => &[Ordering::Equal],
                "LessThan" => &[Ordering::Less],
                "LessThanEquals" => &[Ordering::Less, Ordering::Equal],
                "GreaterThan" => &[Ordering::Greater],
                "GreaterThanEquals" => &[Ordering::Greater, Ordering::Equal],
                _ => return Err(unknown()),
            })
        };
        let test = |value: &String| {
            let unfit = |kind: &str| format!("{operator} needs {kind}, and {value:?} is not one");
            let flag = || value.to_ascii_lowercase().parse().map_err(|_| unfit("a boolean"));
            let number = value.parse().ok().filter(|number: &f64| number.is_finite());
            Ok(match (&*positive, &fact) {
                ("Null", _) if operator == "Null" => Test::IsAbsent(flag()?),
                ("Bool", Fact::SecureTransport | Fact::CreatesObject) => {
                    Test::Text(Pattern::exact(&bool::to_string(&flag()?))?)
                }
                ("IpAddress", Fact::SourceIp) => Test::Network(
                    Network::parse(value).ok_or_else(|| unfit("an address or a range"))?,
                ),
                (_, Fact::Time) if let Some(comparison) = positive.strip_prefix("Date") => {
                    let seconds =
                        number.or_else(|| seconds(value)).ok_or_else(|| unfit("a date"))?;
                    Test::Number(seconds, orderings(comparison)?)
                }
                (_, Fact::Time | Fact::Parameter("max-keys"))
                    if let Some(comparison) = positive.strip_prefix("Numeric") =>
                {
                    Test::Number(number.ok_or_else(|| unfit("a number"))?, orderings(comparison)?)
                }
                (_, Fact::Time | Fact::SourceIp) => {
                    return Err(format!("{operator} can't test {key}"));
                }
                ("StringEquals", _) => Test::Text(Pattern::exact(value)?),
                ("StringLike", _) => Test::Text(Pattern::with_wildcards(value)?),
                ("StringEqualsIgnoreCase", _) => {
                    Test::TextInAnyCase(Pattern::exact(&value.to_lowercase())?)
                }
                _ => return Err(format!("{} for {key}", unknown())),
            })
        };
        let tests = values
            .iter()
            .map(|value| test(&fact.normalise(value)))
            .collect::<Result<_, String>>()?;
        Ok(Self { fact, tests, is_negated, if_exists: name != operator })
    }

    pub(super) fn holds(&self, facts: Facts<'_>, key_name: Option<&str>) -> bool {
        let value = facts(&self.fact);
        let passes = |test: &Test| match (test, value.as_deref()) {
            (Test::IsAbsent(wanted), value) => value.is_none() == *wanted,
            (_, None) => false,
            (Test::Text(pattern), Some(value)) => pattern.matches(value, key_name),
            (Test::TextInAnyCase(pattern), Some(value)) => {
                pattern.matches(&value.to_lowercase(), key_name.map(str::to_lowercase).as_deref())
            }
            (Test::Number(bound, orderings), Some(value)) => {
                let ordering = value.parse::<f64>().ok().and_then(|value| value.partial_cmp(bound));
                ordering.is_some_and(|ordering| orderings.contains(&ordering))
            }
            (Test::Network(network), Some(value)) => {
                value.parse().is_ok_and(|address| network.contains(address))
            }
        };
        (self.if_exists && value.is_none()) || self.tests.iter().any(passes) != self.is_negated
    }

    /// Whether only callers with a key can meet it.
    pub(super) fn needs_a_key(&self) -> bool {
        matches!(self.fact, Fact::KeyName | Fact::AuthType | Fact::SignatureVersion)
            && !self.holds(&|_| None, None)
    }

    /// Whether it confines callers to networks that S3 does not count as the public.
    pub(super) fn needs_a_known_network(&self) -> bool {
        let is_narrow = |test: &Test| matches!(test, Test::Network(network) if network.is_narrow());
        !self.is_negated && self.tests.iter().all(is_narrow)
    }
}

/// A time, or a day's start, in seconds since 1970.
fn seconds(text: &str) -> Option<f64> {
    let time = json::parse_time(text).or_else(|| json::parse_time(&format!("{text}T00:00:00Z")))?;
    Some(time.duration_since(UNIX_EPOCH).ok()?.as_secs_f64())
}

#[derive(Clone, Copy)]
struct Network {
    address: IpAddr,
    prefix_bits: u32,
}

impl Network {
    fn parse(text: &str) -> Option<Self> {
        let (address, bits) = text.split_once('/').map_or((text, None), |(a, b)| (a, Some(b)));
        let address: IpAddr = address.parse().ok()?;
        let width: u32 = if address.is_ipv4() { 32 } else { 128 };
        let prefix_bits = bits.map_or(Ok(width), str::parse).ok().filter(|bits| *bits <= width)?;
        // A client's IPv4 address is never given in IPv6 form.
        Some(match address.to_canonical() {
            v4 if v4 != address => Self { address: v4, prefix_bits: prefix_bits.checked_sub(96)? },
            _ => Self { address, prefix_bits },
        })
    }

    fn contains(self, address: IpAddr) -> bool {
        let shared_bits = match (self.address, address) {
            (IpAddr::V4(a), IpAddr::V4(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
            (IpAddr::V6(a), IpAddr::V6(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
            _ => return false,
        };
        shared_bits >= self.prefix_bits
    }

    fn is_narrow(self) -> bool {
        self.prefix_bits >= if self.address.is_ipv4() { 8 } else { 32 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_operator_judges_present_and_absent_facts() {
        for (operator, key, value, fact, expected) in [
            ("StringEquals", "s3:prefix", "a*", Some("ab"), false),
            ("StringLike", "s3:prefix", "a*", Some("ab"), true),
            ("StringLike", "s3:prefix", "*", None, false),
            ("StringLikeIfExists", "s3:prefix", "a", None, true),
            ("StringLikeIfExists", "s3:prefix", "a", Some("b"), false),
            ("StringNotLike", "aws:Referer", "a*", None, true),
            ("StringNotEquals", "aws:Referer", "a", Some("a"), false),
            ("StringEqualsIgnoreCase", "aws:UserAgent", "Éa", Some("éA"), true),
            ("Null", "s3:x-amz-acl", "true", None, true),
            ("Null", "s3:x-amz-acl", "false", None, false),
            ("Bool", "aws:SecureTransport", "False", Some("false"), true),
            ("NumericLessThanEquals", "s3:max-keys", "10", Some("10"), true),
            ("NumericLessThan", "s3:max-keys", "10", Some("10"), false),
            ("DateLessThan", "aws:CurrentTime", "1970-01-02", Some("86399"), true),
            ("DateLessThan", "aws:CurrentTime", "1970-01-02T00:00:00+01:00", Some("86399"), false),
            ("IpAddress", "aws:SourceIp", "10.1.0.0/16", Some("10.1.255.1"), true),
            ("IpAddress", "aws:SourceIp", "10.1.0.0/16", Some("10.0.0.1"), false),
            ("IpAddress", "aws:SourceIp", "0.0.0.0/0", Some("::1"), false),
            ("IpAddress", "aws:SourceIp", "::ffff:10.0.0.0/104", Some("10.0.0.1"), true),
            ("StringEquals", "s3:x-amz-storage-class", "cheap", Some("CHEAP"), true),
            ("StringLike", "s3:x-amz-copy-source", "/data/a*", Some("data/ab"), true),
            ("NotIpAddress", "aws:SourceIp", "2001:db8::/32", Some("2001:db9::1"), true),
        ] {
            let condition = Condition::parse(operator, key, &[value.into()]).unwrap();
            let found = condition.holds(&|_| fact.map(Into::into), None);
            assert_eq!(found, expected, "{operator} {key} {value} {fact:?}");
        }
    }
}
