//! What must happen before and after s3s sees a request.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use hyper::body::Incoming;
use hyper::header::{CONNECTION, CONTENT_TYPE, EXPECT, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Request, Response};
use s3s::config::{S3Config, StaticConfigProvider};
use s3s::service::{S3Service, S3ServiceBuilder};
use s3s::{Body, S3Error, S3Result, s3_error};
use stripewise_store::Store;

use super::access::Access;
use super::body::GuardedBody;
use super::headers::{is_aws_chunked, text};
use super::hosts::Hosts;
use super::service::Service;
use super::streams::Streams;
use super::{response, signature};
use crate::http::Handler;
use crate::keys::Keys;
use crate::{HostName, limits};

pub(crate) struct Gate {
    s3: S3Service,
    next_request_id: AtomicU64,
}

impl Gate {
    pub(crate) fn new(store: Store, keys: Arc<Keys>, hosts: Vec<HostName>) -> Self {
        let streams = Streams::new();
        let mut config = S3Config::default();
        config.xml_max_body_size = limits::XML_BYTES;
        let mut builder = S3ServiceBuilder::new(Service { store, streams: streams.clone() });
        builder.set_config(Arc::new(StaticConfigProvider::new(Arc::new(config))));
        builder.set_host(Hosts(hosts));
        let access = Access { keys, streams };
        builder.set_auth(access.clone());
        builder.set_access(access);
        // Counting from the time keeps the ids of two runs apart.
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self { s3: builder.build(), next_request_id: AtomicU64::new(now.as_nanos() as u64) }
    }

    async fn call(&self, mut head: Parts, body: Body) -> S3Result<Response<Body>> {
        signature::prepare(&mut head)?;
        screen(&head)?;
        self.s3.call(Request::from_parts(head, body)).await.map_err(|error| {
            tracing::error!("cannot form an S3 response: {error:?}");
            s3_error!(InternalError)
        })
    }
}

impl Handler for Gate {
    async fn handle(&self, request: Request<Incoming>) -> Response<Body> {
        let (mut head, body) = request.into_parts();
        let (body, report) = GuardedBody::new(&head, body);
        head.extensions.insert(report.clone());
        // hyper sends no `100 Continue` for an empty body. The AWS CLI then applies this response's
        // status to its next request on the connection, and loses that one's headers.
        let skips_continue = head.headers.contains_key(EXPECT) && report.is_finished();
        let answer = self.call(head, Body::http_body(body)).await;
        // s3s hides why a body failed, and blames itself.
        let mut response = report.take_fault().map_or(answer, Err).unwrap_or_else(error_response);
        response::finish(&mut response, self.next_request_id.fetch_add(1, Ordering::Relaxed));
        // What is left of the body can't be told from the next request.
        if !report.is_finished() || skips_continue {
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        response
    }
}

/// Refuses what s3s would otherwise act on before the access check.
fn screen(head: &Parts) -> S3Result<()> {
    let header = |name: &str| text(&head.headers, name).unwrap_or_default().to_ascii_lowercase();
    // s3s holds a whole form in memory, even from a client with no key.
    let is_form = |value: &HeaderValue| {
        value.as_bytes().to_ascii_lowercase().starts_with(b"multipart/form-data")
    };
    if head.method == Method::POST && head.headers.get_all(CONTENT_TYPE).iter().any(is_form) {
        return Err(s3_error!(NotImplemented, "uploads by POST form are not implemented: use PUT"));
    }
    // s3s would leave the framing in the object.
    if head.method == Method::PUT
        && header("content-encoding").contains("aws-chunked")
        && head.headers.contains_key("x-amz-decoded-content-length")
        && !is_aws_chunked(&head.headers)
    {
        return Err(s3_error!(
            InvalidRequest,
            "an aws-chunked body needs a STREAMING x-amz-content-sha256"
        ));
    }
    Ok(())
}

fn error_response(error: S3Error) -> Response<Body> {
    error.to_http_response().expect("an error can always be written as XML")
}
