//! Signature version 4: in a header, in a presigned URL, on a form, and on each chunk of a body.

use std::time::{Duration, SystemTime};

use hex_simd::AsciiCase;
use hmac::Hmac;
use humantime::format_rfc3339_seconds;
use sha2::{Digest, Sha256};
use urlencoding::encode;

use super::{
    CHECK_SECRET, IN_URL, Signer, expired, find_key, hint, hmac, hoist, is_same, mismatch,
    too_lasting,
};
use crate::keys::{Key, Keys};
use crate::limits;
use crate::s3::body::checksum::Algorithm;
use crate::s3::metadata::CONTENT_HEADERS;
use crate::s3::wire::request::{Request, decode_header, encode_path};
use crate::s3::{Code, S3Error, S3Result, s3_error};

pub(super) const ALGORITHM: &str = "AWS4-HMAC-SHA256";
pub(super) const PARAMETERS: [&str; 6] = [
    "X-Amz-Algorithm",
    "X-Amz-Credential",
    "X-Amz-Date",
    "X-Amz-Expires",
    "X-Amz-SignedHeaders",
    "X-Amz-Signature",
];
const PAYLOAD_HASH: &str = "x-amz-content-sha256";
const EMPTY_SHA256: &str = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

fn hex(bytes: &[u8]) -> String {
    hex_simd::encode_to_string(bytes, AsciiCase::Lower)
}

/// `ACCESS_KEY/DAY/REGION/s3/aws4_request`, and the time of signing.
struct Credential<'a> {
    access_key: &'a str,
    /// All that follows the access key.
    scope: &'a str,
    region: &'a str,
    /// As in `20300131T120000Z`.
    stamp: &'a str,
    time: SystemTime,
}

impl<'a> Credential<'a> {
    /// `malformed` is the code for a credential that can't be used.
    fn parse(text: &'a str, stamp: &'a str, malformed: Code) -> S3Result<Self> {
        let refuse = |cause: &str| S3Error::new(malformed, cause.into());
        let (access_key, scope) = text.split_once('/').unwrap_or_default();
        let [day, region, "s3", "aws4_request"] = scope.split('/').collect::<Vec<_>>()[..] else {
            return Err(refuse("a credential is KEY/DAY/REGION/s3/aws4_request"));
        };
        let time =
            parse_stamp(stamp).ok_or_else(|| refuse("x-amz-date must be like 20300131T120000Z"))?;
        if stamp.get(..8) != Some(day) {
            return Err(refuse("the credential's day is not that of x-amz-date"));
        }
        Ok(Self { access_key, scope, region, stamp, time })
    }

    /// A chain that no signature has started yet.
    fn chain(&self, key: &Key) -> Chain {
        let secret = format!("AWS4{}", key.secret_key).into_bytes();
        let derive = |key: Vec<u8>, step: &str| hmac::<Hmac<Sha256>>(&key, step.as_bytes());
        Chain {
            signing_key: self.scope.split('/').fold(secret, derive),
            context: format!("{}\n{}", self.stamp, self.scope),
            last: String::new(),
        }
    }

    fn check_skew(&self, skew: Duration) -> S3Result<()> {
        (skew <= limits::CLOCK_SKEW).then_some(()).ok_or_else(|| {
            s3_error!(RequestTimeTooSkewed, "the client's clock and the server's are too far apart")
                .with("RequestTime", self.stamp)
                .with("ServerTime", format_rfc3339_seconds(SystemTime::now()))
                .with("MaxAllowedSkewMilliseconds", limits::CLOCK_SKEW.as_millis())
        })
    }
}

fn parse_stamp(stamp: &str) -> Option<SystemTime> {
    let parts = [0..4, 4..6, 6..11, 11..13, 13..stamp.len()].map(|range| stamp.get(range));
    let [Some(year), Some(month), Some(day_and_hour), Some(minute), Some(second)] = parts else {
        return None;
    };
    humantime::parse_rfc3339(&format!("{year}-{month}-{day_and_hour}:{minute}:{second}")).ok()
}

/// Each chunk's signature covers the one before it, starting from the request's own.
pub(crate) struct Chain {
    signing_key: Vec<u8>,
    /// The time and the scope.
    context: String,
    last: String,
}

impl Chain {
    fn accepts(&mut self, text: &str, given: &str) -> bool {
        self.last = hex(&hmac::<Hmac<Sha256>>(&self.signing_key, text.as_bytes()));
        is_same(&self.last, given)
    }

    pub(crate) fn check_chunk(&mut self, sha256: &[u8], given: &str) -> S3Result<()> {
        self.check("PAYLOAD", &format!("{EMPTY_SHA256}\n{}", hex(sha256)), given)
    }

    pub(crate) fn check_trailers(&mut self, lines: &str, given: &str) -> S3Result<()> {
        self.check("TRAILER", &hex(&Sha256::digest(lines)), given)
    }

    fn check(&mut self, kind: &str, subject: &str, given: &str) -> S3Result<()> {
        let text = format!("{ALGORITHM}-{kind}\n{}\n{}\n{subject}", self.context, self.last);
        self.accepts(&text, given).then_some(()).ok_or_else(|| {
            s3_error!(SignatureDoesNotMatch, "a chunk of the body does not match its signature")
        })
    }
}

pub(super) async fn verify_header(
    request: &Request,
    header: &str,
    keys: &Keys,
) -> S3Result<Signer> {
    let field = |name: &str| {
        let mut fields = header[ALGORITHM.len()..].split(',');
        let found = fields.find_map(|field| field.trim().strip_prefix(name)?.strip_prefix('='));
        found.ok_or_else(|| s3_error!(AuthorizationHeaderMalformed, "Authorization has no {name}"))
    };
    let from_date = || {
        let time = httpdate::parse_http_date(&request.header("date")?).ok()?;
        Some(format_rfc3339_seconds(time).to_string().replace(['-', ':'], "").into())
    };
    let stamp = request.header("x-amz-date").or_else(from_date);
    let stamp =
        stamp.ok_or_else(|| s3_error!(AccessDenied, "a signed request needs x-amz-date"))?;
    let credential =
        Credential::parse(field("Credential")?, &stamp, Code::AuthorizationHeaderMalformed)?;
    // s3cmd signs with this while it knows no region, and expects to be told one.
    if credential.region == "US" {
        let error = s3_error!(AuthorizationHeaderMalformed, "US is not a region: use us-east-1");
        return Err(error.with("Region", "us-east-1"));
    }
    credential.check_skew(credential.time.elapsed().unwrap_or_else(|ahead| ahead.duration()))?;
    let payload = request.header(PAYLOAD_HASH);
    let payload = payload.ok_or_else(|| s3_error!(InvalidRequest, "{PAYLOAD_HASH} is missing"))?;
    let (headers, signature) = (field("SignedHeaders")?, field("Signature")?);
    let claim = Claim { credential, headers, signature, place: "REST-HEADER" };
    claim.verify(request, &[&payload], keys).await
}

pub(super) async fn verify_url(request: &mut Request, keys: &Keys) -> S3Result<Signer> {
    let malformed = Code::AuthorizationQueryParametersError;
    let [
        Some(ALGORITHM),
        Some(credential),
        Some(stamp),
        Some(expires),
        Some(headers),
        Some(signature),
    ] = PARAMETERS.map(|name| request.parameter(name))
    else {
        let needed = PARAMETERS.join(", ");
        return Err(S3Error::new(
            malformed,
            format!("a URL presigned by {ALGORITHM} needs {needed}"),
        ));
    };
    let credential = Credential::parse(credential, stamp, malformed)?;
    let lifetime = expires.parse().ok().map(Duration::from_secs);
    let lifetime =
        lifetime.filter(|time| *time <= limits::PRESIGNED_LIFETIME).ok_or_else(too_lasting)?;
    match credential.time.elapsed() {
        Ok(age) if age > lifetime => {
            return Err(expired()
                .with("X-Amz-Expires", expires)
                .with("Expires", format_rfc3339_seconds(credential.time + lifetime))
                .with("ServerTime", format_rfc3339_seconds(SystemTime::now())));
        }
        Ok(_) => {}
        Err(ahead) => credential.check_skew(ahead.duration())?,
    }
    // Signers differ on whether a hash that they are given takes the place of this word.
    let mut payloads = vec!["UNSIGNED-PAYLOAD"];
    let in_header = request.header(PAYLOAD_HASH);
    let in_query = request.query.iter().find(|(name, _)| name.eq_ignore_ascii_case(PAYLOAD_HASH));
    payloads.extend(in_query.map(|(_, hash)| hash.as_str()).or(in_header.as_deref()));
    let claim = Claim { credential, headers, signature, place: IN_URL };
    let signer = claim.verify(request, &payloads, keys).await?;

    request.query.retain(|(name, _)| !PARAMETERS.contains(&name.as_str()));
    let is_header = |name: &str| {
        name.starts_with("x-amz-") || name == "content-md5" || CONTENT_HEADERS.contains(&name)
    };
    for (name, value) in &request.query {
        let name = name.to_ascii_lowercase();
        let differs = request.headers.get_all(&name).iter().any(|sent| sent != value);
        // These two only stand in for a digest, so a header may give the real one.
        let is_placeholder = (name == PAYLOAD_HASH && value == "UNSIGNED-PAYLOAD")
            || Algorithm::from_header(&name).is_some_and(|checksum| checksum.of(b"") == *value);
        if CONTENT_HEADERS.contains(&&*name) {
            // Browsers add a type of their own, and the signed one holds.
            request.headers.remove(name);
        } else if is_header(&name) && differs && !is_placeholder {
            return Err(S3Error::argument(
                &name,
                value,
                "has another value in a header than in the URL",
            ));
        }
    }
    hoist(request, is_header)?;
    Ok(signer)
}

pub(super) async fn verify_form<'a>(
    field: &(impl Fn(&str) -> S3Result<&'a str> + Sync),
    keys: &Keys,
) -> S3Result<Signer> {
    let algorithm = field("x-amz-algorithm")?;
    if algorithm != ALGORITHM {
        return Err(S3Error::argument(
            "x-amz-algorithm",
            algorithm,
            &format!("must be {ALGORITHM}"),
        ));
    }
    // The policy's expiration alone limits how long a form lasts.
    let credential =
        Credential::parse(field("x-amz-credential")?, field("x-amz-date")?, Code::InvalidArgument)?;
    let (policy, signature) = (field("policy")?, field("x-amz-signature")?);
    let key = find_key(keys, credential.access_key).await?;
    if !credential.chain(&key).accepts(policy, signature) {
        return Err(mismatch(CHECK_SECRET, &key, policy, signature));
    }
    Ok(Signer { key, region: Some(credential.region.into()), place: "POST", chain: None })
}

/// What a request says of its own signature.
struct Claim<'a> {
    credential: Credential<'a>,
    /// The names of those that are signed, with semicolons between.
    headers: &'a str,
    signature: &'a str,
    place: &'static str,
}

impl Claim<'_> {
    /// `payloads` are what the signer may have put for the body.
    async fn verify(self, request: &Request, payloads: &[&str], keys: &Keys) -> S3Result<Signer> {
        let key = find_key(keys, self.credential.access_key).await?;
        let mut chain = self.credential.chain(&key);
        let mut names: Vec<_> = self.headers.split(';').collect();
        names.sort_unstable();
        names.dedup();

        // Clients differ on how they escape a path, and on whether they sign a header's text or the
        // Latin-1 that they send. Each spelling stands for this same request.
        let sent = request.uri.path();
        let mut paths =
            vec![encode_path(&urlencoding::decode(sent).unwrap_or_default()), sent.into()];
        let raw = canonical_headers(request, &names, |bytes| bytes.to_vec());
        let mut headers = vec![raw];
        if str::from_utf8(&headers[0]).is_err() {
            headers.push(canonical_headers(request, &names, |bytes| {
                decode_header(bytes).as_bytes().to_vec()
            }));
        }
        paths.dedup();
        let (query, list) = (canonical_query(request), names.join(";"));
        let mut refusal = None;
        for payload in payloads {
            for (path, headers) in
                paths.iter().flat_map(|path| headers.iter().map(move |all| (path, all)))
            {
                let start = format!("{}\n{path}\n{query}\n", request.method);
                let canonical =
                    [start.as_bytes(), headers, format!("\n{list}\n{payload}").as_bytes()].concat();
                let text =
                    format!("{ALGORITHM}\n{}\n{}", chain.context, hex(&Sha256::digest(&canonical)));
                if chain.accepts(&text, self.signature) {
                    self.check_nothing_is_added(request, &names)?;
                    let region = Some(self.credential.region.into());
                    return Ok(Signer { key, region, place: self.place, chain: Some(chain) });
                }
                refusal.get_or_insert_with(|| {
                    mismatch(&hint(request), &key, &text, self.signature)
                        .with("CanonicalRequest", String::from_utf8_lossy(&canonical))
                });
            }
        }
        Err(refusal.expect("there is always one spelling to try"))
    }

    /// Refuses what the holder of a signed request could have added to it, such as
    /// `x-amz-copy-source` to a presigned PUT.
    fn check_nothing_is_added(&self, request: &Request, signed: &[&str]) -> S3Result<()> {
        let is_in_url = |name: &str| self.place == IN_URL && request.is_in_url(name);
        let is_unsigned = |name: &&str| {
            name.starts_with("x-amz-")
                && *name != PAYLOAD_HASH
                && !signed.contains(name)
                && !is_in_url(name)
        };
        let Some(name) = request.headers.keys().map(|name| name.as_str()).find(is_unsigned) else {
            return Ok(());
        };
        Err(s3_error!(AccessDenied, "the header {name} is not signed")
            .with("HeadersNotSigned", name))
    }
}

fn canonical_query(request: &Request) -> String {
    let signed = request.query.iter().filter(|(name, _)| name != "X-Amz-Signature");
    let mut pairs: Vec<_> = signed.map(|(name, value)| (encode(name), encode(value))).collect();
    pairs.sort_unstable();
    pairs.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join("&")
}

fn canonical_headers(request: &Request, names: &[&str], spell: fn(&[u8]) -> Vec<u8>) -> Vec<u8> {
    let mut lines = Vec::new();
    for name in names {
        let tidy = |value: &hyper::header::HeaderValue| {
            let value = spell(value.as_bytes());
            let words = value.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
            words.collect::<Vec<_>>().join(&b' ')
        };
        let values: Vec<_> = request.headers.get_all(*name).iter().map(tidy).collect();
        lines.extend([name.as_bytes(), b":", &values.join(&b','), b"\n"].concat());
    }
    lines
}
