//! A small S3 client, for this host's own daemon and no other.

mod operations;
mod signature;
mod versions;

use std::net::SocketAddr;
use std::thread::sleep;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Error, Result, anyhow};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use stripewise_server::Credentials;
use ureq::http::{Request, Response, StatusCode};
use ureq::{Agent, Body};
use urlencoding::encode;

pub(crate) use self::operations::{Folder, Object, Page};
pub(crate) use self::versions::Version;
use crate::admin::{agent_settings, find_key, reachable, silence};
use crate::arguments::Pool;
use crate::exit::Exit;
use crate::pinned::Pinned;
use crate::state::Listener;

/// Longer than the daemon waits for a hung disk, or for a free stream.
const STALL: Duration = Duration::from_secs(120);
/// The pauses before each further try of a request that the daemon is too busy for.
const RETRIES: [Duration; 3] =
    [Duration::from_millis(200), Duration::from_secs(1), Duration::from_secs(5)];
/// A page of a listing: 1,000 keys of 1,024 bytes, each byte escaped to three.
const MOST_XML_BYTES: u64 = 8 << 20;

pub(crate) struct Client {
    agent: Agent,
    scheme: &'static str,
    address: SocketAddr,
    key: Credentials,
}

/// A request, with nothing escaped yet. An empty key names the bucket, and no bucket the pool.
#[derive(Default)]
struct Call<'a> {
    method: &'a str,
    bucket: &'a str,
    key: &'a str,
    query: &'a [(&'a str, &'a str)],
    class: Option<&'a str>,
    body: &'a [u8],
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Refusal {
    code: String,
    message: Option<String>,
}

impl Client {
    pub(crate) fn find(pool: &Pool) -> Result<Self> {
        let (config, key) = find_key(pool)?;
        let pinned = Pinned::to(config.s3.certificate(), "s3")?;
        let settings =
            agent_settings().timeout_per_read(Some(STALL)).timeout_per_write(Some(STALL));
        Ok(Self {
            scheme: pinned.scheme(),
            agent: pinned.agent(settings.build()),
            address: reachable(config.state.address(Listener::S3).unwrap_or(config.listen)),
            key,
        })
    }

    fn send(&self, call: &Call<'_>) -> Result<Response<Body>> {
        let mut pauses = RETRIES.into_iter();
        loop {
            let mut response = self.send_once(call)?;
            if response.status().is_success() {
                return Ok(response);
            }
            let refusal: Refusal = read_xml(&mut response).unwrap_or_default();
            match pauses.next().filter(|_| refusal.code == "SlowDown") {
                Some(pause) => sleep(pause),
                None => return Err(self.explain(call, response.status(), refusal)),
            }
        }
    }

    fn send_once(&self, call: &Call<'_>) -> Result<Response<Body>> {
        let path = match (encode(call.bucket), call.key) {
            (bucket, "") => format!("/{bucket}"),
            (bucket, key) => format!("/{bucket}/{}", encode(key).replace("%2F", "/")),
        };
        let mut pairs: Vec<_> =
            call.query.iter().map(|(name, value)| format!("{name}={}", encode(value))).collect();
        pairs.sort();
        let (query, host) = (pairs.join("&"), self.address.to_string());
        let mark = if query.is_empty() { "" } else { "?" };
        let url = format!("{}://{host}{path}{mark}{query}", self.scheme);
        let mut request = Request::builder().method(call.method).uri(url).header("host", host);
        if let Some(class) = call.class {
            request = request.header("x-amz-storage-class", class);
        }
        let mut request = request.body(call.body).context("cannot form the request")?;
        signature::sign(&mut request, &self.key, SystemTime::now());
        let sent = match call.method {
            "PUT" | "POST" => self.agent.run(request),
            _ => self.agent.run(request.map(drop)),
        };
        sent.map_err(|error| silence(self.address, error))
    }

    fn explain(&self, call: &Call<'_>, status: StatusCode, refusal: Refusal) -> Error {
        let Call { bucket, key, .. } = call;
        match (refusal.code.as_str(), refusal.message) {
            ("NoSuchBucket", _) => Exit::NotFound.because(format!("there is no bucket {bucket}")),
            // The answer to a HEAD has no body, and so no code.
            ("NoSuchKey" | "", _) if status == StatusCode::NOT_FOUND => {
                Exit::NotFound.because(format!("there is no s3://{bucket}/{key}"))
            }
            ("InvalidBucketName", _) => anyhow!(
                "{bucket:?} can't name a bucket: use 3 to 63 small letters, digits, dots and dashes"
            ),
            ("BucketNotEmpty", _) => anyhow!(
                "the bucket {bucket} is not empty: -r deletes its objects, but no old versions"
            ),
            (_, Some(message)) => anyhow!("{message}"),
            (code, None) => anyhow!("the daemon at {} answered {status} {code}", self.address),
        }
    }
}

fn read_xml<T: DeserializeOwned>(response: &mut Response<Body>) -> Result<T> {
    let text = response.body_mut().with_config().limit(MOST_XML_BYTES).read_to_string()?;
    quick_xml::de::from_str(&text).context("the daemon's answer can't be understood")
}
