//! The admin listener: health, metrics and the status page for anyone, and operator commands for
//! admin keys.

mod buckets;
mod history;
mod metrics;
mod origin;
mod page;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytesize::ByteSize;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::header::{
    AUTHORIZATION, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, HeaderName, HeaderValue,
    WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS,
};
use hyper::{HeaderMap, Request, Response, StatusCode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use stripewise_store::{DiskOptions, Error, Store};
use subtle::ConstantTimeEq;
use tokio::sync::Mutex;
use tokio::time::timeout;

pub(crate) use self::history::History;
pub(crate) use self::metrics::{Metered, Requests};
use crate::buckets::Buckets;
use crate::http::{Body, Handler};
use crate::keys::{Key, Keys, Rights};
use crate::{lifecycle, limits};

pub(crate) struct Admin {
    store: Store,
    keys: Arc<Keys>,
    buckets: Arc<Buckets>,
    requests: Arc<Requests>,
    history: Arc<History>,
    lifecycle_day: Duration,
    started: SystemTime,
    /// Anyone may ask "what if", so the answers take turns and can't use more than a core.
    supposing: Arc<Mutex<()>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AddDisk {
    path: std::path::PathBuf,
    domain: Option<String>,
    capacity_bytes: Option<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NamedDisk {
    disk: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SmartReport {
    disk: String,
    report: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FailDisk {
    disk: String,
    #[serde(default)]
    force: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct KeyRights {
    name: String,
    rights: Rights,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Named {
    name: String,
}

/// A status, and a sentence for the operator.
struct Refusal(StatusCode, String);

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Invalid(_) | Error::NoSuchClass(_) => StatusCode::BAD_REQUEST,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self(status, error.to_string())
    }
}

impl Admin {
    pub(crate) fn new(
        store: Store,
        keys: Arc<Keys>,
        buckets: Arc<Buckets>,
        requests: Arc<Requests>,
        history: Arc<History>,
        lifecycle_day: Duration,
    ) -> Self {
        let (started, supposing) = (SystemTime::now(), Arc::default());
        Self { store, keys, buckets, requests, history, lifecycle_day, started, supposing }
    }

    /// `query` is `disks=ID,ID`.
    async fn what_if(&self, query: Option<&str>) -> Result<Response<Body>, Refusal> {
        let mut pairs = form_urlencoded::parse(query.unwrap_or_default().as_bytes());
        let ids = pairs.find(|(name, _)| name == "disks").and_then(|(_, ids)| {
            ids.split(',').map(|id| id.parse().ok()).collect::<Option<Vec<u32>>>()
        });
        let ids =
            ids.ok_or_else(|| Error::Invalid("name the disks by id, as in ?disks=1,4".into()))?;
        let (turn, store) = (Arc::clone(&self.supposing).lock_owned().await, self.store.clone());
        // The turn goes with the work, which outlives a client that hangs up.
        let answer = tokio::spawn(async move {
            let _turn = turn;
            store.what_if(&ids).await
        });
        Ok(reply_json(&answer.await.map_err(|error| Error::Unavailable(error.to_string()))??))
    }

    async fn authorize(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let (access, secret) = headers
            .get(AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.strip_prefix("Bearer ")?.split_once(':'))
            .unwrap_or_default();
        let is_proven = |key: &Key| key.secret_key.as_bytes().ct_eq(secret.as_bytes()).into();
        let (status, message) = match self.keys.find(access).await?.filter(is_proven) {
            Some(key) if key.rights.administer_pool() => return Ok(()),
            Some(_) => (StatusCode::FORBIDDEN, "this key is not an admin of every bucket"),
            None => (StatusCode::UNAUTHORIZED, "the admin API needs an access key and its secret"),
        };
        Err(Refusal(status, message.into()))
    }

    async fn route(&self, request: Request<Incoming>) -> Result<Response<Body>, Refusal> {
        let (head, body) = request.into_parts();
        let path = head.uri.path();
        if origin::is_foreign(&head) {
            let message = "the admin listener does not answer pages of other origins";
            return Err(Refusal(StatusCode::FORBIDDEN, message.into()));
        }
        if path.starts_with("/api/") {
            self.authorize(&head.headers).await?;
        }
        match (head.method.as_str(), path) {
            ("GET" | "HEAD", "/healthz") => Ok(reply("text/plain", "ok\n".into())),
            ("GET" | "HEAD", "/metrics") => {
                let text = metrics::render(&self.store.status(), &self.requests, self.started);
                Ok(reply(prometheus::TEXT_FORMAT, text))
            }
            ("GET", "/page/data") => Ok(page::data(self.store.status(), &self.history)),
            ("GET", "/page/what-if" | "/api/v1/what-if") => self.what_if(head.uri.query()).await,
            ("GET" | "HEAD", _) if let Some(file) = page::file(path) => Ok(file),
            ("GET", "/api/v1/status") => {
                Ok(reply_json(&buckets::with_public(self.store.status(), &self.buckets).await))
            }
            ("GET", "/api/v1/buckets") => Ok(reply_json(&self.buckets.overview().await?)),
            ("POST", "/api/v1/buckets/set") => {
                buckets::set(&self.buckets, read_json(body).await?).await?;
                Ok(reply_json(&json!({})))
            }
            ("POST", "/api/v1/lifecycle/dry-run") => {
                let (day, question) = (self.lifecycle_day, read_json(body).await?);
                Ok(reply_json(
                    &lifecycle::dry_run(&self.store, &self.buckets, day, question).await?,
                ))
            }
            ("POST", "/api/v1/scrub") => {
                Ok(reply_json(&json!({ "pass": self.store.scrub().await? })))
            }
            ("POST", "/api/v1/disks/add") => {
                let AddDisk { path, domain, capacity_bytes } = read_json(body).await?;
                if !path.is_absolute() {
                    return Err(Error::Invalid(format!("the path {path:?} is not absolute")).into());
                }
                let mut disk = DiskOptions::new(path);
                disk.domain = domain;
                disk.capacity = capacity_bytes.map(ByteSize);
                self.store.add_disk(disk).await?;
                Ok(reply_json(&json!({})))
            }
            ("POST", "/api/v1/disks/drain") => {
                let NamedDisk { disk } = read_json(body).await?;
                self.store.drain_disk(&disk).await?;
                Ok(reply_json(&json!({})))
            }
            ("POST", "/api/v1/disks/clear") => {
                let NamedDisk { disk } = read_json(body).await?;
                self.store.clear_disk(&disk).await?;
                Ok(reply_json(&json!({})))
            }
            ("POST", "/api/v1/disks/fail") => {
                let FailDisk { disk, force } = read_json(body).await?;
                self.store.fail_disk(&disk, force).await?;
                Ok(reply_json(&json!({})))
            }
            ("POST", "/api/v1/disks/smart") => {
                let SmartReport { disk, report } =
                    read_json_up_to(body, limits::SMART_BODY_BYTES).await?;
                self.store.report_smart(&disk, stripewise_smart::parse(&report)).await?;
                Ok(reply_json(&json!({})))
            }
            ("GET", "/api/v1/lost") => {
                let objects = self.store.lost_objects().await?;
                Ok(reply_json(
                    &json!({ "count": self.store.status().objects_lost, "objects": objects }),
                ))
            }
            ("POST", "/api/v1/lost/clear") => {
                Ok(reply_json(&json!({ "count": self.store.clear_lost_objects().await? })))
            }
            ("POST", "/api/v1/upgrade") => {
                self.store.upgrade().await?;
                Ok(reply_json(&json!({ "format": self.store.status().format })))
            }
            ("POST", "/api/v1/history/choose") => {
                let Named { name } = read_json(body).await?;
                self.store.choose_history(&name).await?;
                Ok(reply_json(&json!({})))
            }
            ("GET", "/api/v1/classes") => Ok(reply_json(&self.store.classes().await?)),
            ("POST", "/api/v1/classes/remove") => {
                let Named { name } = read_json(body).await?;
                self.store.remove_class(&name).await?;
                Ok(reply_json(&json!({})))
            }
            ("GET", "/api/v1/keys") => {
                let shown = |(name, key): (String, Key)| json!({ "name": name, "access_key": key.access_key, "rights": key.rights });
                Ok(reply_json(&self.keys.list().await?.into_iter().map(shown).collect::<Vec<_>>()))
            }
            ("POST", "/api/v1/keys/add") => {
                let KeyRights { name, rights } = read_json(body).await?;
                let Key { access_key, secret_key, .. } = self.keys.add(&name, rights).await?;
                Ok(reply_json(&json!({ "access_key": access_key, "secret_key": secret_key })))
            }
            ("POST", "/api/v1/keys/set") => {
                let KeyRights { name, rights } = read_json(body).await?;
                self.keys.set_rights(&name, rights).await?;
                Ok(reply_json(&json!({})))
            }
            ("POST", "/api/v1/keys/remove") => {
                let Named { name } = read_json(body).await?;
                self.keys.remove(&name).await?;
                Ok(reply_json(&json!({})))
            }
            (method, _) => Err(Refusal(
                StatusCode::NOT_FOUND,
                format!("the admin listener has no {method} {path}: try /, /metrics or /healthz"),
            )),
        }
    }
}

impl Handler for Admin {
    async fn handle(&self, request: Request<Incoming>) -> Response<Body> {
        self.route(request).await.unwrap_or_else(|Refusal(status, message)| {
            let mut response = reply_json(&json!({ "error": message }));
            *response.status_mut() = status;
            if status == StatusCode::UNAUTHORIZED {
                response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
            }
            response
        })
    }
}

async fn read_json<T: DeserializeOwned>(body: Incoming) -> Result<T, Refusal> {
    read_json_up_to(body, limits::ADMIN_BODY_BYTES).await
}

async fn read_json_up_to<T: DeserializeOwned>(body: Incoming, bytes: usize) -> Result<T, Refusal> {
    let bad = |cause: &dyn std::fmt::Display| {
        Refusal(StatusCode::BAD_REQUEST, format!("cannot read the request's body: {cause}"))
    };
    let reading = Limited::new(body, bytes).collect();
    let body = timeout(limits::STALL, reading).await.map_err(|e| bad(&e))?.map_err(|e| bad(&e))?;
    serde_json::from_slice(&body.to_bytes()).map_err(|e| bad(&e))
}

fn reply(content_type: &'static str, text: String) -> Response<Body> {
    let mut response = Response::new(Body::from(text));
    for (name, value) in [
        (CONTENT_TYPE, content_type),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-store"),
        (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
        (CONTENT_SECURITY_POLICY, page::POLICY),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

fn reply_json(value: &impl Serialize) -> Response<Body> {
    let text = serde_json::to_string_pretty(value).expect("replies have only string keys");
    reply("application/json", text + "\n")
}
