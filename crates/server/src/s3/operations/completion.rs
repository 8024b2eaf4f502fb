//! CompleteMultipartUpload.

use stripewise_store::{Attributes, Error, ObjectInfo, PartInfo, UploadInfo};

use super::{Answer, acl, conditions, encryption, multipart, whole_checksum, write};
use crate::access::Target;
use crate::buckets::Acl;
use crate::limits;
use crate::s3::body::checksum::{Algorithm, Hasher};
use crate::s3::call::Call;
use crate::s3::metadata::{Metadata, kept};
use crate::s3::tags::Tags;
use crate::s3::wire::document::{self, Element};
use crate::s3::wire::response::{Response, WithHeaders};
use crate::s3::wire::xml::Xml;
use crate::s3::{Code, S3Error, S3Result, s3_error};

/// In an object's metadata: the upload that made it.
const UPLOAD_ID: &str = "upload-id";

pub(super) async fn complete(call: &Call<'_>) -> Answer {
    let listed = match &call.document[..] {
        [] => Vec::new(),
        xml => {
            document::parse(xml, "CompleteMultipartUpload", |all| all.each("Part", Listed::read))?
        }
    };
    if listed.is_empty() {
        return Err(s3_error!(MalformedXML, "an upload needs at least one part"));
    }
    if !listed.is_sorted_by(|a, b| a.number < b.number) {
        return Err(s3_error!(
            InvalidPartOrder,
            "parts must be listed in ascending order, each once"
        ));
    }
    let etag = combined_etag(&listed)?;
    let (request, bucket, key) = (&call.request, &call.request.bucket, &call.request.key);
    let assembled = async { assemble(call, &multipart::upload(call).await?, &listed, &etag).await };
    let object = match assembled.await {
        // A client that missed the answer asks again, perhaps while its first request is still
        // under way, and must not be told that its upload is lost.
        Err(error) if matches!(error.code, Code::NoSuchUpload | Code::PreconditionFailed) => {
            let is_result = |object: &ObjectInfo| {
                let made_by = object.attributes.metadata.get(UPLOAD_ID).map(String::as_str);
                object.attributes.etag == etag && made_by == request.parameter("uploadId")
            };
            call.store().object(bucket, key).await.ok().filter(is_result).ok_or(error)?
        }
        other => other?,
    };
    let xml = Xml::new("CompleteMultipartUploadResult").text("Location", request.location(key));
    let xml = xml.text("Bucket", bucket).text("Key", key).etag(&etag);
    Ok(Response::from(whole_checksum::write(xml, &object.attributes.metadata))
        .with_all(write::headers(call.settings()?, &object))
        .with_all(encryption::headers(request, None)))
}

/// A part as the client describes it.
struct Listed {
    number: u32,
    etag: String,
    checksums: Metadata,
}

impl Listed {
    fn read(part: &mut Element) -> S3Result<Self> {
        let (Some(number), Some(etag)) = (part.value("PartNumber")?, part.optional_text("ETag")?)
        else {
            return Err(s3_error!(MalformedXML, "each part needs a number and an ETag"));
        };
        let mut checksums = Metadata::new();
        for algorithm in Algorithm::ALL {
            let value = part.optional_text(&algorithm.element())?;
            checksums.extend(value.map(|value| (algorithm.header().into(), value.trim().into())));
        }
        // A proxy that compresses answers makes the tag weak.
        let etag = conditions::unquote(etag.trim().trim_start_matches("W/")).into();
        Ok(Self { number: multipart::check_number(number)?, etag, checksums })
    }

    fn unknown(&self) -> S3Error {
        S3Error::from(Error::InvalidPart(self.number)).with("ETag", &self.etag)
    }

    fn find<'a>(&self, stored: &'a [PartInfo]) -> S3Result<&'a PartInfo> {
        let number = self.number;
        let part =
            stored.binary_search_by_key(&number, |part| part.number).ok().map(|at| &stored[at]);
        let part =
            part.filter(|part| part.attributes.etag == self.etag).ok_or_else(|| self.unknown())?;
        let differs = |(name, value): &(&String, &String)| {
            !value.is_empty() && part.attributes.metadata.get(*name) != Some(value)
        };
        match self.checksums.iter().find(differs) {
            Some((name, _)) => {
                Err(s3_error!(InvalidPart, "part {number} was not uploaded with this {name}"))
            }
            None => Ok(part),
        }
    }
}

/// The MD5 of the parts' MD5s, and their count.
fn combined_etag(parts: &[Listed]) -> S3Result<String> {
    let mut hasher = Hasher::new([]);
    for part in parts {
        hasher.update(&hex_simd::decode_to_vec(&part.etag).map_err(|_| part.unknown())?);
    }
    Ok(format!("{}-{}", hasher.finish().etag(), parts.len()))
}

async fn assemble(
    call: &Call<'_>,
    upload: &UploadInfo,
    listed: &[Listed],
    etag: &str,
) -> S3Result<ObjectInfo> {
    let (store, request) = (call.store(), &call.request);
    encryption::check_any_key(request, upload.encryption.as_ref())?;
    // Whoever completes an upload chooses its bytes, and so is the one who makes them public.
    let acl = Acl::stored(&upload.attributes.metadata);
    acl::admit(call, acl, Target::Object(&upload.key, None)).await?;
    let precondition = conditions::precondition(call).await?;
    let stored = store.parts(upload).await?;
    let parts = listed.iter().map(|part| part.find(&stored)).collect::<S3Result<Vec<_>>>()?;
    let least = limits::MIN_PART_BYTES;
    if let Some(small) = parts.iter().rev().skip(1).find(|part| part.size < least) {
        return Err(s3_error!(
            EntityTooSmall,
            "part {} is not the last, and is under {least} bytes",
            small.number
        )
        .with("ProposedSize", small.size)
        .with("MinSizeAllowed", least)
        .with("PartNumber", small.number)
        .with("ETag", &small.attributes.etag));
    }
    let size: u64 = parts.iter().map(|part| part.size).sum();
    if request.numeric_header::<u64>("x-amz-mp-object-size")?.is_some_and(|claimed| claimed != size)
    {
        return Err(s3_error!(
            InvalidRequest,
            "the parts hold {size} bytes, not x-amz-mp-object-size"
        ));
    }
    let given = &upload.attributes.metadata;
    let mut attributes = Attributes::new(etag);
    attributes.metadata = whole_checksum::settle(given, request, &parts)?;
    attributes.metadata.extend(kept(given));
    Tags::stored(given).store_in(&mut attributes.metadata);
    acl.store_in(&mut attributes.metadata);
    attributes.metadata.insert(UPLOAD_ID.into(), upload.id.clone());
    // The store compares the ETags again in its commit, in case a part was sent anew meanwhile.
    let parts = listed.iter().map(|part| (part.number, part.etag.clone())).collect();
    Ok(store.complete_upload(upload, parts, attributes, precondition).await?)
}
