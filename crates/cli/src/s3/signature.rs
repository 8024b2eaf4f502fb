//! AWS signature version 4. It covers the body, so the daemon refuses bytes that changed on the way.

use std::collections::BTreeMap;
use std::time::SystemTime;

use hex_simd::AsciiCase;
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use stripewise_server::Credentials;
use ureq::http::{HeaderValue, Request};

/// Signs every header. The path and the query must be escaped already, and the query in order.
pub(super) fn sign(request: &mut Request<&[u8]>, key: &Credentials, now: SystemTime) {
    let time = humantime::format_rfc3339_seconds(now).to_string().replace(['-', ':'], "");
    let (scope, body) = (format!("{}/us-east-1/s3/aws4_request", &time[..8]), hash(request.body()));
    set(request, "x-amz-date", &time);
    set(request, "x-amz-content-sha256", &body);

    let headers = request.headers().iter();
    let headers: BTreeMap<_, _> = headers
        .map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())))
        .collect();
    let lines: String = headers.iter().map(|(name, value)| format!("{name}:{value}\n")).collect();
    let names = Vec::from_iter(headers.into_keys()).join(";");
    let (method, path, query) = (request.method(), request.uri().path(), request.uri().query());
    let whole = format!("{method}\n{path}\n{}\n{lines}\n{names}\n{body}", query.unwrap_or(""));
    let statement = format!("AWS4-HMAC-SHA256\n{time}\n{scope}\n{}", hash(whole.as_bytes()));

    let secret = format!("AWS4{}", key.secret_key()).into_bytes();
    let signature = hex(&scope.split('/').chain([statement.as_str()]).fold(secret, mac));
    let authorization = format!(
        "AWS4-HMAC-SHA256 Credential={}/{scope}, SignedHeaders={names}, Signature={signature}",
        key.access_key()
    );
    set(request, "authorization", &authorization);
}

fn set(request: &mut Request<&[u8]>, name: &'static str, value: &str) {
    let value = HeaderValue::from_str(value).expect("keys and digests are printable ASCII");
    request.headers_mut().insert(name, value);
}

fn mac(key: Vec<u8>, text: &str) -> Vec<u8> {
    let mac = Hmac::<Sha256>::new_from_slice(&key).expect("a key of any length will do");
    mac.chain_update(text).finalize().into_bytes().to_vec()
}

fn hash(bytes: &[u8]) -> String {
    hex(&Sha256::digest(bytes))
}

fn hex(bytes: &[u8]) -> String {
    hex_simd::encode_to_string(bytes, AsciiCase::Lower)
}
