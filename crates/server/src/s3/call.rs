//! A request that is being served, and the questions that it puts to [`access::decide`].

use std::sync::{Arc, OnceLock};
use std::time::UNIX_EPOCH;

use bytes::Bytes;
use stripewise_store::{Error, ObjectInfo, Reader, Store, VersionId};

use super::form::Form;
use super::signature::Signer;
use super::source::Source;
use super::streams::Streams;
use super::tags::Tags;
use super::wire::request::Request;
use super::{S3Error, S3Result, s3_error};
use crate::access::{self, Denial, Question, Target};
use crate::buckets::{Bucket, Buckets, Settings};
use crate::keys::{Key, Keys, Right};
use crate::policy::{ATTRIBUTES, Action, Fact};

/// What all requests share.
pub(super) struct Service {
    pub(super) store: Store,
    pub(super) keys: Arc<Keys>,
    pub(super) buckets: Arc<Buckets>,
    pub(super) streams: Streams,
}

pub(super) struct Call<'a> {
    pub(super) service: &'a Service,
    pub(super) id: &'a str,
    pub(super) request: Request,
    pub(super) operation: &'static str,
    /// The version that the URL names.
    pub(super) version: Option<VersionId>,
    /// `None` is anonymous.
    pub(super) signer: Option<Signer>,
    /// As it was when the request arrived.
    pub(super) bucket: Option<Bucket>,
    pub(super) source: Option<Source>,
    pub(super) form: Option<Form>,
    /// The body, unless that is an object or a part.
    pub(super) document: Bytes,
    /// The tags that the body gives, once the operation has read them.
    pub(super) tags: OnceLock<Tags>,
}

/// The bucket that a question is about: the request's own, or that of a copy's source.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub(super) bucket: &'a str,
    pub(super) settings: Option<&'a Settings>,
    pub(super) has_versions: bool,
    /// The version that the request names there.
    pub(super) version: Option<VersionId>,
}

impl<'a> Place<'a> {
    pub(super) fn new(
        name: &'a str,
        bucket: Option<&'a Bucket>,
        version: Option<VersionId>,
    ) -> Self {
        let settings = bucket.map(|bucket| &*bucket.settings);
        Self {
            bucket: name,
            settings,
            has_versions: bucket.is_some_and(Bucket::has_versions),
            version,
        }
    }
}

impl Call<'_> {
    pub(super) fn store(&self) -> &Store {
        &self.service.store
    }

    pub(super) fn key(&self) -> Option<&Key> {
        self.signer.as_ref().map(|signer| &signer.key)
    }

    pub(super) fn bucket(&self) -> S3Result<&Bucket> {
        self.bucket.as_ref().ok_or_else(|| Error::NoSuchBucket.into())
    }

    pub(super) fn settings(&self) -> S3Result<&Settings> {
        Ok(&self.bucket()?.settings)
    }

    pub(super) async fn edit_settings(
        &self,
        change: impl Fn(&mut Settings) -> S3Result<()>,
    ) -> S3Result<()> {
        self.service.buckets.edit(self.bucket()?, change).await
    }

    pub(super) fn place(&self) -> Place<'_> {
        Place::new(&self.request.bucket, self.bucket.as_ref(), self.version)
    }

    pub(super) fn require_a_key(&self) -> S3Result<()> {
        let refusal = || s3_error!(AccessDenied, "{} is denied: it must be signed", self.operation);
        self.key().map(drop).ok_or_else(refusal)
    }

    pub(super) fn require(&self, action: Action, target: Target<'_>) -> S3Result<()> {
        self.require_in(self.place(), action, target)
    }

    pub(super) fn require_in(
        &self,
        place: Place<'_>,
        action: Action,
        target: Target<'_>,
    ) -> S3Result<()> {
        let object = if let Target::Object(_, object) = target { object } else { None };
        let decided = self.decide(place, action, target, &|fact| self.fact(fact, object));
        decided.map_err(|denial| self.refusal(denial, place.bucket, action))
    }

    /// For an action on the request's object. It is looked up only if the answer may depend on it.
    pub(super) async fn require_existing(&self, action: Action) -> S3Result<()> {
        let is_settled = !self.place().settings.is_some_and(access::depends_on_object)
            && self.require(action, Target::Object(&self.request.key, None)).is_ok();
        if is_settled { Ok(()) } else { self.object(action).await.map(drop) }
    }

    /// The request's object, if the caller may do this to it.
    pub(super) async fn object(&self, action: Action) -> S3Result<ObjectInfo> {
        let found = self.find_object().await;
        self.admit(self.place(), action, &self.request.key, found.as_ref()).await?;
        Ok(found?)
    }

    /// The version that the URL names, or else the current object.
    pub(super) async fn find_object(&self) -> Result<ObjectInfo, Error> {
        let Request { bucket, key, .. } = &self.request;
        if self.version.is_none() {
            return self.store().object(bucket, key).await;
        }
        let found = self.store().version(bucket, key, self.version).await?;
        if found.is_delete_marker { Err(Error::DeleteMarker) } else { Ok(found.object) }
    }

    /// The decision is made on the very object that is read, since another may replace it.
    pub(super) async fn reader(&self, place: Place<'_>, key: &str) -> S3Result<Reader> {
        let found = self.store().version_reader(place.bucket, key, place.version).await;
        self.admit(place, Action::GetObject, key, found.as_ref().map(Reader::info)).await?;
        Ok(found?)
    }

    async fn admit(
        &self,
        place: Place<'_>,
        action: Action,
        key: &str,
        found: Result<&ObjectInfo, &Error>,
    ) -> S3Result<()> {
        let Err(absence @ (Error::NoSuchKey | Error::NoSuchVersion | Error::DeleteMarker)) = found
        else {
            return self.require_in(place, action, Target::Object(key, found.ok()));
        };
        if action.right() > Right::Read {
            self.require_in(place, action, Target::Object(key, None))?;
        }
        // Only a caller who could list a key is told that it is not there.
        let as_listing = |fact: &Fact| match fact {
            Fact::Parameter("prefix") => Some(key.to_owned()),
            _ => self.fact(fact, None),
        };
        if self.decide(place, Action::ListBucket, Target::Bucket, &as_listing).is_err() {
            return Err(self.refusal(Denial::NotAllowed, place.bucket, action));
        }
        let error = S3Error::from(absence.clone()).with("Key", key);
        let marker = match place.has_versions {
            true => self.store().version(place.bucket, key, place.version).await.ok(),
            false => None,
        };
        Err(match (marker.filter(|found| found.is_delete_marker), place.version) {
            (Some(marker), _) => {
                error.with("DeleteMarker", true).with("VersionId", marker.object.version)
            }
            (None, Some(version)) => error.with("VersionId", version),
            (None, None) => error,
        })
    }

    fn decide(
        &self,
        Place { bucket, settings, has_versions, version }: Place<'_>,
        action: Action,
        target: Target<'_>,
        facts: &dyn Fn(&Fact) -> Option<String>,
    ) -> Result<(), Denial> {
        let mut aliases = Vec::from_iter(version.and(action.name_for_a_version()));
        let needs_alias = has_versions && !aliases.is_empty();
        if self.operation == "GetObjectAttributes" && action == Action::GetObject {
            aliases
                .extend(&ATTRIBUTES[usize::from(needs_alias)..1 + usize::from(version.is_some())]);
        }
        let (caller, aliases) = (self.key(), &aliases);
        access::decide(&Question {
            caller,
            action,
            aliases,
            needs_alias,
            bucket,
            settings,
            target,
            facts,
        })
    }

    fn refusal(&self, denial: Denial, bucket: &str, action: Action) -> S3Error {
        let (name, right) = (action.name(), action.right().name());
        let cause = match (denial, self.key()) {
            (Denial::ByPolicy, _) => format!("the policy of the bucket {bucket} denies {name}"),
            (Denial::NotAllowed, None) => "it is not signed, and this is not public".into(),
            (Denial::NotAllowed, Some(_)) => format!(
                "this key has no {right} right on the bucket {bucket}, and no policy allows it {name}"
            ),
        };
        s3_error!(AccessDenied, "{} is denied: {cause}", self.operation)
    }

    /// Each is given as the operation will understand it, so no spelling can slip past a denial.
    fn fact(&self, fact: &Fact, object: Option<&ObjectInfo>) -> Option<String> {
        let request = &self.request;
        Some(match fact {
            Fact::SourceIp => request.peer.address.to_string(),
            Fact::SecureTransport => request.peer.is_tls.to_string(),
            Fact::Time => UNIX_EPOCH.elapsed().ok()?.as_secs().to_string(),
            Fact::KeyName => self.key()?.name.clone()?,
            Fact::AuthType => self.signer.as_ref()?.place.into(),
            Fact::SignatureVersion => self.signer.as_ref()?.version().into(),
            Fact::CopySource => {
                let Source { bucket, key, .. } = self.source.as_ref()?;
                format!("{bucket}/{key}")
            }
            Fact::Header(name @ "x-amz-storage-class") => {
                request.header(name)?.to_ascii_uppercase()
            }
            Fact::Header(name @ "x-amz-acl") => request.header(name)?.to_ascii_lowercase(),
            // Any other value lets a write replace the object.
            Fact::Header(name @ "if-none-match") => {
                request.header(name).filter(|tags| tags == "*")?.into()
            }
            Fact::CreatesObject => {
                let creating = [
                    "PutObject",
                    "PostObject",
                    "CopyObject",
                    "CompleteMultipartUpload",
                    "RestoreVersion",
                ];
                creating.contains(&self.operation).to_string()
            }
            Fact::Header(name) => request.header(name)?.into(),
            Fact::Parameter(name) => {
                request.parameter(name).filter(|_| request.key.is_empty())?.into()
            }
            Fact::ExistingTag(name) => Tags::stored(&object?.attributes.metadata).get(name)?.into(),
            Fact::RequestTag(name) => match self.tags.get() {
                Some(tags) => tags.get(name)?.into(),
                None => Tags::from_headers(request).ok()?.get(name)?.into(),
            },
        })
    }
}
