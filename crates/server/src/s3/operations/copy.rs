//! CopyObject and UploadPartCopy. The bytes are read and written again, perhaps in another class,
//! unless an object is copied onto itself.

use std::ops::Range;

use futures::TryStreamExt;
use stripewise_store::{
    Attributes, Encrypt, Encryption, Error, ObjectInfo, Precondition, Reader, WriteOptions, Writer,
};

use super::conditions::{self, Verdict};
use super::range::ByteRange;
use super::whole_checksum::{self, Recipe};
use super::{Answer, encryption, keep_alive, multipart, write};
use crate::access::Target;
use crate::buckets::Acl;
use crate::limits;
use crate::policy::Action;
use crate::s3::body::checksum::{self, Algorithm, Digests, Hasher};
use crate::s3::body::ingest;
use crate::s3::call::{Call, Place};
use crate::s3::metadata::{self, Metadata};
use crate::s3::source::Source;
use crate::s3::streams::Streams;
use crate::s3::tags::Tags;
use crate::s3::wire::request::Request;
use crate::s3::wire::response::{Headers, Response, WithHeaders};
use crate::s3::wire::xml::Xml;
use crate::s3::{Code, S3Error, S3Result, s3_error};

const RANGE: &str = "x-amz-copy-source-range";

pub(super) async fn object(call: &Call<'_>) -> Answer {
    let (request, store) = (&call.request, call.store().clone());
    let (bucket, key) = (request.bucket.clone(), request.key.clone());
    if let Some(range) = request.header(RANGE) {
        return Err(S3Error::argument(RANGE, &range, "can only be used to copy a part"));
    }
    let (class, options) = (write::class_for(call)?, write::options_for(call)?);
    let precondition = conditions::precondition(call).await?;
    let algorithm = Algorithm::named_in(request, "x-amz-checksum-algorithm")?;
    let replaces_metadata = replaces(request, "x-amz-metadata-directive")?;
    let replaces_tags = replaces(request, "x-amz-tagging-directive")?;
    let (reader, known) = open_source(call, !replaces_tags).await?;
    let (source, settings) = (reader.info().clone(), call.bucket()?.settings.clone());

    let stored = &source.attributes.metadata;
    let kept = if replaces_metadata { metadata::to_keep(request)? } else { metadata::kept(stored) };
    let mut metadata = write::with_tags_and_acl(call, kept).await?;
    if !replaces_tags {
        let tags = call.tags.get_or_init(|| Tags::stored(stored));
        tags.store_in(&mut metadata);
        // A policy may turn on the tags, and these are not the ones in the request.
        call.require(Action::PutObject, Target::Object(&key, None))?;
    }

    let is_onto_itself =
        call.source.as_ref().is_some_and(|from| from.bucket == bucket && from.key == key);
    let tags_before = if is_onto_itself { Tags::stored(stored) } else { Tags::default() };
    if Tags::stored(&metadata) != tags_before {
        call.require(Action::PutObjectTagging, Target::Object(&key, None))?;
    }
    let keeps_bytes = algorithm.is_none() && keeps_protection(call, &source, &options);
    if is_onto_itself && keeps_bytes && precondition == Precondition::None {
        let (old, new) = (&source.attributes, with_metadata(&source.attributes, metadata.clone()));
        let changed = if !source.class.eq_ignore_ascii_case(&class) {
            store.set_class(&bucket, &key, old, new, &class).await?
        } else if replaces_metadata || replaces_tags {
            // Sync tools set a file's time this way, and would otherwise rewrite every byte to do it.
            Some(store.touch(&bucket, &key, old, new).await?)
        } else {
            let rule = "a copy onto itself must change the metadata, the tags or the class";
            return Err(s3_error!(InvalidRequest, "{rule}"));
        };
        if let Some(object) = changed {
            return Ok(
                Response::from(describe(&object)).with_all(write::headers(&settings, &object))
            );
        }
    }
    let algorithm = algorithm.or_else(|| checksum::stored(stored).next().map(|(found, _)| found));
    let transfer = Transfer::new(call, reader, 0..source.size, algorithm)?;
    let answer = keep_alive::answer(call.id, async move {
        let (writer, digests) = transfer.run(store.writer_with(&class, &options)).await?;
        let attributes = digests.attributes(metadata);
        let object = writer.finish_object(&bucket, &key, attributes, precondition).await?;
        Ok((describe(&object), write::headers(&settings, &object)))
    });
    Ok(answer.await?.with_all(known).with_all(encryption::headers(request, None)))
}

/// Whether a copy onto itself would be the same version, under the same key. A plain object must be
/// written again in a pool that encrypts all, since that is how old objects get encrypted.
fn keeps_protection(call: &Call<'_>, source: &ObjectInfo, options: &WriteOptions) -> bool {
    let is_same_key = match (&source.encryption, &options.encrypt) {
        (Some(Encryption::Pool), Some(Encrypt::Pool)) => true,
        (Some(Encryption::Pool), None) => call.store().encrypts_all(),
        (None, None) => !call.store().encrypts_all(),
        _ => false,
    };
    is_same_key && !call.place().has_versions
}

fn describe(object: &ObjectInfo) -> Xml {
    let xml = Xml::new("CopyObjectResult").time("LastModified", conditions::last_modified(object));
    whole_checksum::write(xml.etag(&object.attributes.etag), &object.attributes.metadata)
}

pub(super) async fn part(call: &Call<'_>) -> Answer {
    let (upload, number) = multipart::part_of_upload(call).await?;
    let customer_key =
        encryption::unlock(&call.request, encryption::OWN, upload.encryption.as_ref())?;
    let (reader, mut known) = open_source(call, false).await?;
    known.extend(encryption::headers(&call.request, upload.encryption.as_ref()));
    let size = reader.info().size;
    let range = match call.request.header(RANGE) {
        None => 0..size,
        Some(text) => match ByteRange::parse(&text) {
            Some(ByteRange::From { first, last: Some(last) }) if last < size => first..last + 1,
            Some(ByteRange::From { last: Some(_), .. }) => {
                return Err(s3_error!(
                    InvalidRange,
                    "the range is outside the source's {size} bytes"
                ));
            }
            _ => return Err(S3Error::argument(RANGE, &text, "must be bytes=FIRST-LAST")),
        },
    };
    let algorithm = Recipe::stored(&upload.attributes.metadata)?.map(|recipe| recipe.algorithm);
    let (transfer, store) = (Transfer::new(call, reader, range, algorithm)?, call.store().clone());
    let answer = keep_alive::answer(call.id, async move {
        let (writer, digests) =
            transfer.run(store.part_writer(&upload, customer_key.as_ref())).await?;
        let part = writer.finish_part(&upload, number, digests.attributes(Metadata::new())).await?;
        let xml = Xml::new("CopyPartResult").time("LastModified", part.modified);
        let xml = checksum::write_stored(xml.etag(&part.attributes.etag), &digests.checksums);
        Ok((xml, Headers::new()))
    });
    Ok(answer.await?.with_all(known))
}

fn replaces(request: &Request, directive: &str) -> S3Result<bool> {
    match request.header(directive).as_deref() {
        None | Some("COPY") => Ok(false),
        Some("REPLACE") => Ok(true),
        Some(other) => Err(S3Error::argument(directive, other, "must be COPY or REPLACE")),
    }
}

/// Also gives the header that names the source's version.
async fn open_source(call: &Call<'_>, with_tags: bool) -> S3Result<(Reader, Headers)> {
    const PREFIX: &str = "x-amz-copy-source-";
    let Source { bucket, key, version } = call.source.as_ref().expect("the gate has found it");
    for name in ["if-modified-since", "if-unmodified-since"] {
        conditions::check_date(&call.request, &format!("{PREFIX}{name}"))?;
    }
    let found = match call.service.buckets.find(bucket).await {
        Err(Error::NoSuchBucket) => {
            call.require_in(
                Place::new(bucket, None, *version),
                Action::GetObject,
                Target::Object(key, None),
            )?;
            return Err(S3Error::from(Error::NoSuchBucket).with("BucketName", bucket));
        }
        found => found?,
    };
    let place = Place::new(bucket, Some(&found), *version);
    let mut reader = call.reader(place, key).await.map_err(|error| match error.code {
        Code::MethodNotAllowed => s3_error!(InvalidRequest, "a delete marker can't be copied"),
        _ => error,
    })?;
    if let Some(key) =
        encryption::unlock(&call.request, encryption::SOURCE, reader.info().encryption.as_ref())?
    {
        reader = reader.with_customer_key(key);
    }
    let object = reader.info();
    if with_tags && Tags::stored(&object.attributes.metadata).count() > 0 {
        call.require_in(place, Action::GetObjectTagging, Target::Object(key, Some(object)))?;
    }
    let version =
        place.has_versions.then(|| ("x-amz-copy-source-version-id", object.version.to_string()));
    match conditions::judge(&call.request, PREFIX, object) {
        Verdict::Proceed => Ok((reader, Vec::from_iter(version))),
        Verdict::NotModified(name) | Verdict::Failed(name) => {
            Err(conditions::failed(&format!("{PREFIX}{name}")))
        }
    }
}

/// The part of a copy that may be slow.
struct Transfer {
    streams: Streams,
    reader: Reader,
    range: Range<u64>,
    algorithm: Option<Algorithm>,
}

impl Transfer {
    fn new(
        call: &Call<'_>,
        reader: Reader,
        range: Range<u64>,
        algorithm: Option<Algorithm>,
    ) -> S3Result<Self> {
        let limit = limits::WRITE_BYTES;
        if range.end - range.start > limit {
            return Err(s3_error!(EntityTooLarge, "copy more than {limit} bytes in parts"));
        }
        Ok(Self { streams: call.service.streams.clone(), reader, range, algorithm })
    }

    async fn run(
        self,
        writer: impl Future<Output = Result<Writer, Error>>,
    ) -> S3Result<(Writer, Digests)> {
        let length = self.range.end - self.range.start;
        let _slot = self.streams.admit(length).await?;
        let mut writer = writer.await?;
        let source = self.reader.read(self.range)?.map_err(S3Error::from);
        let digests =
            ingest::pour(source, Some(length), &mut writer, Hasher::new(self.algorithm)).await?;
        Ok((writer, digests))
    }
}

fn with_metadata(old: &Attributes, metadata: Metadata) -> Attributes {
    let mut new = old.clone();
    // What describes the bytes, such as their checksums, stays.
    new.metadata.retain(|name, _| !metadata::is_kept(name));
    Tags::default().store_in(&mut new.metadata);
    Acl::Private.store_in(&mut new.metadata);
    new.metadata.extend(metadata);
    new
}
