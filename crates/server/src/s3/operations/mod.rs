//! The operations, and which one a request asks for.

mod absent;
mod acl;
mod attributes;
mod buckets;
mod completion;
mod conditions;
mod copy;
mod cors;
mod delete;
mod encryption;
mod keep_alive;
mod lifecycle;
mod listing;
mod lock;
mod multipart;
mod permissions;
mod range;
mod read;
mod table;
mod tagging;
mod versioning;
mod whole_checksum;
mod write;

use futures::future::BoxFuture;
use hyper::Method;

pub(super) use acl::check_block;

use super::body::Payload;
use super::call::Call;
use super::wire::request::Request;
use super::wire::response::Response;
use super::{S3Result, s3_error, source};
use crate::policy::Action;

type Answer = S3Result<Response>;

pub(super) struct Operation {
    pub(super) name: &'static str,
    method: Method,
    scope: Scope,
    /// The parameter that selects it, with any value that it must have.
    selector: &'static str,
    pub(super) has_source: bool,
    /// Those that may come with no value, or with a write.
    pub(super) parameters: &'static [&'static str],
    pub(super) need: Need,
    pub(super) run: Run,
}

/// What the URL names.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    Pool,
    Bucket,
    Object,
}

/// What the gate demands before the operation runs.
#[derive(Clone, Copy)]
pub(super) enum Need {
    /// Any key.
    Key,
    /// The action on the bucket's name, which no bucket need have yet.
    Name(Action),
    Bucket(Action),
    /// The action on the key, whatever object is under it.
    Object(Action),
    /// The same, for the key in the request's form.
    Form(Action),
    /// The action on the object that is there.
    Existing(Action),
    /// Some chance of the action. The operation asks again once it has read its body.
    InBody(Action),
}

pub(super) enum Run {
    /// The gate reads and checks the body first.
    Document(for<'a> fn(&'a Call<'a>) -> BoxFuture<'a, Answer>),
    /// The body is an object or a part.
    Data(for<'a> fn(&'a Call<'a>, Payload) -> BoxFuture<'a, Answer>),
}

pub(super) fn find(request: &Request) -> S3Result<&'static Operation> {
    let scope = match (&*request.bucket, &*request.key) {
        ("", _) => Scope::Pool,
        (_, "") => Scope::Bucket,
        _ => Scope::Object,
    };
    let is_selected = |selector: &str| match selector.split_once('=') {
        Some((name, value)) => request.parameter(name) == Some(value),
        None => selector.is_empty() || request.parameter(selector).is_some(),
    };
    let has_source = request.headers.contains_key(source::HEADER);
    let found = table::OPERATIONS.iter().find(|operation| {
        (&operation.method, operation.scope) == (&request.method, scope)
            && is_selected(operation.selector)
            && (has_source || !operation.has_source)
    });
    let method = &request.method;
    match (found, request.query.first()) {
        // A POST to a bucket that is not a form is some operation that we do not have.
        (Some(Operation { need: Need::Form(_), .. }) | None, Some((name, value)))
            if value.is_empty() =>
        {
            Err(s3_error!(
                NotImplemented,
                "{method} with the parameter {name:?} is not implemented"
            ))
        }
        (Some(_), _) if has_source && scope != Scope::Object => {
            Err(s3_error!(InvalidRequest, "a copy needs a key to copy to"))
        }
        (Some(operation), _) => Ok(operation),
        (None, _) => Err(s3_error!(MethodNotAllowed, "{method} is not allowed here")),
    }
}
