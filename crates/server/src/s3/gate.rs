//! The steps that every S3 request passes, in their order.

use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use hyper::Method;
use hyper::header::EXPECT;
use hyper::http::request::Parts;
use stripewise_store::{Error, Store};

use super::body::checksum::Claims;
use super::body::{Incoming, Payload};
use super::call::{Call, Service};
use super::operations::{self, Need, Operation, Run};
use super::source::Source;
use super::streams::Streams;
use super::wire::hosts::Hosts;
use super::wire::request::{Request, parse_version};
use super::wire::response::{self, RequestIds, Response, WithHeaders};
use super::{S3Result, cors, form, s3_error, signature, unsupported};
use crate::access::Target;
use crate::buckets::Buckets;
use crate::http::Handler;
use crate::keys::Keys;
use crate::{HostName, limits};

pub(crate) struct Gate {
    service: Service,
    hosts: Hosts,
    request_ids: RequestIds,
}

impl Handler for Gate {
    async fn handle(&self, request: hyper::Request<hyper::body::Incoming>) -> Response {
        let (head, body) = request.into_parts();
        let body = Incoming::new(body);
        let is_finished = Arc::clone(&body.is_finished);
        // hyper sends no `100 Continue` for an empty body. The AWS CLI then applies this response's
        // status to its next request on the connection, and loses that one's headers.
        let skips_continue =
            head.headers.contains_key(EXPECT) && is_finished.load(Ordering::Relaxed);
        let id = self.request_ids.next();
        let response = self.answer(head, body, &id).await;
        // What is left of the body can't be told from the next request.
        let must_close = !is_finished.load(Ordering::Relaxed) || skips_continue;
        let close = must_close.then_some(("connection", "close"));
        response.with("x-amz-request-id", &id).with("x-amz-id-2", &id).with_all(close)
    }
}

impl Gate {
    pub(crate) fn new(
        store: Store,
        keys: Arc<Keys>,
        buckets: Arc<Buckets>,
        hosts: Vec<HostName>,
    ) -> Self {
        let service = Service { store, keys, buckets, streams: Streams::new() };
        Self { service, hosts: Hosts(hosts), request_ids: RequestIds::new() }
    }

    async fn answer(&self, head: Parts, body: Incoming, id: &str) -> Response {
        let request = match Request::new(head, &self.hosts) {
            Ok(request) => request,
            Err(error) => return response::error(&error, id),
        };
        let mut call = Call {
            service: &self.service,
            id,
            request,
            operation: "",
            version: None,
            signer: None,
            bucket: None,
            source: None,
            form: None,
            document: Bytes::new(),
            tags: OnceLock::new(),
        };
        let answer = serve(&mut call, body).await;
        let refuse = |error| response::error(&response::with_context(error, &call.request), id);
        // A page needs these to read an error as well.
        let response = cors::allow(&call, answer.unwrap_or_else(refuse));
        // Some SDKs find a bucket's region with an unsigned request, and read it from the refusal.
        let asked_about = call.place().settings.filter(|_| call.request.key.is_empty());
        response.with_all(asked_about.map(|settings| ("x-amz-bucket-region", settings.region())))
    }
}

async fn serve(call: &mut Call<'_>, body: Incoming) -> S3Result<Response> {
    let Service { keys, buckets, streams, .. } = call.service;
    let (name, is_preflight) =
        (call.request.bucket.clone(), call.request.method == Method::OPTIONS);
    // In a cluster the two look-ups share one question to the database.
    let (bucket, signer) = tokio::join!(
        async {
            if name.is_empty() { Err(Error::NoSuchBucket) } else { buckets.find(&name).await }
        },
        async {
            if is_preflight { Ok(None) } else { signature::verify(&mut call.request, keys).await }
        },
    );
    call.bucket = bucket.as_ref().ok().cloned();
    call.signer = signer?;
    if let Some(failure) = bucket.err().filter(|error| *error != Error::NoSuchBucket) {
        return Err(failure.into());
    }
    if is_preflight {
        return cors::preflight(call);
    }

    let operation = operations::find(&call.request)?;
    call.operation = operation.name;
    call.version = call.request.parameter("versionId").map(parse_version).transpose()?;
    let chain = call.signer.as_mut().and_then(|signer| signer.chain.take());
    let mut payload = Payload::new(&call.request, body, chain)?;
    // A form's own length is the best guess at its file's.
    let length = payload.length;
    if let Need::Form(_) = operation.need {
        cors::check_form(call)?;
        let (form, signer) = form::open(&mut call.request, &mut payload, keys).await?;
        (call.form, call.signer) = (Some(form), signer.or(call.signer.take()));
    } else if operation.has_source {
        call.source = Some(Source::find(&call.request, &call.service.store).await?);
    }
    authorize(call, operation).await?;
    operations::check_block(call)?;
    unsupported::check_query(operation.parameters, &call.request, call.place().has_versions)?;
    unsupported::check_headers(&call.request, operation.name)?;

    match operation.run {
        Run::Data(run) => {
            let headers = &call.request.headers;
            if !headers.contains_key("content-length") && !headers.contains_key("transfer-encoding")
            {
                return Err(s3_error!(
                    MissingContentLength,
                    "the length of the body must be given"
                ));
            }
            payload.limit_to(limits::WRITE_BYTES)?;
            let _slot = streams.admit(length.unwrap_or(u64::MAX)).await?;
            run(call, payload).await
        }
        Run::Document(run) => {
            payload.limit_to(limits::XML_BYTES as u64)?;
            if operation.has_source && length != Some(0) && payload.next().await?.is_some() {
                return Err(s3_error!(UnexpectedContent, "a copy can't have a body as well"));
            }
            // Digests that come with no body, as on a copy, are about something else.
            let claims = match (length, operation.name) {
                (Some(0), _) => Claims::default(),
                (_, "CompleteMultipartUpload") => Claims::new(&call.request)?.only_md5(),
                _ => Claims::new(&call.request)?,
            };
            let slot = streams.admit(length.unwrap_or(u64::MAX)).await?;
            call.document = payload.into_document(claims).await?;
            // A copy takes a slot of its own.
            let _slot = (!operation.has_source).then_some(slot);
            run(call).await
        }
    }
}

/// Runs before any of the body is read, but for a form's fields.
async fn authorize(call: &Call<'_>, operation: &Operation) -> S3Result<()> {
    let key = call.request.key.as_str();
    match operation.need {
        Need::Key => return call.require_a_key(),
        Need::Name(action) => return call.require(action, Target::Bucket),
        // A bucket that is not there has nothing to keep from the public.
        _ if call.bucket.is_none() && call.signer.is_none() => {}
        Need::Bucket(action) => call.require(action, Target::Bucket)?,
        Need::Object(action) | Need::Form(action) => {
            call.require(action, Target::Object(key, None))?
        }
        Need::Existing(action) => call.require_existing(action).await?,
        Need::InBody(action) => call.require(action, Target::Unnamed)?,
    }
    call.bucket().map(drop)
}
