//! Listings of objects, of versions and of multipart uploads.

use base64_simd::URL_SAFE_NO_PAD as TOKEN;
use stripewise_store::{ListQuery, Listing, ObjectInfo, VersionId, VersionInfo};

use super::conditions::last_modified;
use super::whole_checksum::Kind;
use super::{Answer, acl, multipart};
use crate::limits;
use crate::s3::body::checksum;
use crate::s3::call::Call;
use crate::s3::wire::request::{Request, encode_path, parse_version};
use crate::s3::wire::response::Response;
use crate::s3::wire::xml::{self, Xml};
use crate::s3::{S3Error, S3Result};

pub(super) async fn objects_v1(call: &Call<'_>) -> Answer {
    let asked = Asked::new(&call.request, "marker", "max-keys")?;
    let page = asked.objects(call).await?;
    // Clients do not decode this one name, so it is encoded only if XML can't hold it.
    let prefix = match &asked.query.prefix {
        prefix if prefix.contains(xml::is_forbidden) => asked.encode(prefix),
        prefix => prefix.clone(),
    };
    let xml = Xml::new("ListBucketResult")
        .text("Name", &call.request.bucket)
        .text("Prefix", prefix)
        .text("Marker", asked.encode(&asked.query.after))
        .texts("NextMarker", page.next.as_deref().map(|next| asked.encode(next)))
        .text("MaxKeys", asked.shown_limit());
    Ok(asked.finish(xml, &page, "Contents", |xml, object| asked.object(xml, object, true)))
}

pub(super) async fn objects_v2(call: &Call<'_>) -> Answer {
    let request = &call.request;
    let mut asked = Asked::new(request, "start-after", "max-keys")?;
    let token = request.parameter("continuation-token");
    if let Some(token) = token.filter(|token| !token.is_empty()) {
        let key = TOKEN.decode_to_vec(token).ok().and_then(|key| String::from_utf8(key).ok());
        let foreign = || S3Error::argument("continuation-token", token, "is not from this server");
        asked.query.after = key.ok_or_else(foreign)?;
    }
    let with_owner =
        request.parameter("fetch-owner").is_some_and(|flag| flag.eq_ignore_ascii_case("true"));
    let page = asked.objects(call).await?;
    let xml = Xml::new("ListBucketResult")
        .text("Name", &request.bucket)
        .text("Prefix", asked.encode(&asked.query.prefix))
        .texts("StartAfter", request.parameter("start-after").map(|key| asked.encode(key)))
        .texts("ContinuationToken", token)
        .texts(
            "NextContinuationToken",
            page.next.as_deref().map(|next| TOKEN.encode_to_string(next)),
        )
        .text("KeyCount", page.entries.len() + page.prefixes.len())
        .text("MaxKeys", asked.shown_limit());
    Ok(asked.finish(xml, &page, "Contents", |xml, object| asked.object(xml, object, with_owner)))
}

pub(super) async fn versions(call: &Call<'_>) -> Answer {
    const MARKER: &str = "version-id-marker";
    let mut asked = Asked::new(&call.request, "key-marker", "max-keys")?;
    let marker = call.request.parameter(MARKER).filter(|id| !id.is_empty());
    if let Some(marker) = marker.filter(|_| asked.query.after.is_empty()) {
        return Err(S3Error::argument(MARKER, marker, "needs a key-marker"));
    }
    asked.query.after_version = marker.map(parse_version).transpose()?;
    let page = asked.trim(call.store().list_versions(&call.request.bucket, &asked.query).await?);
    let last = page.entries.last().map(|last| &last.object);
    // After a common prefix, any version id will do.
    let next_version = page.next.as_ref().map(|next| {
        last.filter(|last| last.key == *next).map_or(VersionId::NULL, |last| last.version)
    });
    let xml = Xml::new("ListVersionsResult")
        .text("Name", &call.request.bucket)
        .text("Prefix", asked.encode(&asked.query.prefix))
        .text("KeyMarker", asked.encode(&asked.query.after))
        .text("VersionIdMarker", marker.unwrap_or_default())
        .texts("NextKeyMarker", page.next.as_deref().map(|next| asked.encode(next)))
        .texts("NextVersionIdMarker", next_version)
        .text("MaxKeys", asked.shown_limit());
    Ok(asked.finish_with(
        xml,
        &page,
        |xml, VersionInfo { object, is_latest, is_delete_marker, .. }| {
            let id = |xml: Xml| xml.text("VersionId", object.version).text("IsLatest", is_latest);
            match is_delete_marker {
                false => xml.element("Version", |xml| id(asked.object(xml, object, true))),
                true => xml.element("DeleteMarker", |xml| {
                    id(xml.text("Key", asked.encode(&object.key)))
                        .time("LastModified", last_modified(object))
                        .element("Owner", acl::account)
                }),
            }
        },
    ))
}

pub(super) async fn uploads(call: &Call<'_>) -> Answer {
    let mut asked = Asked::new(&call.request, "key-marker", "max-uploads")?;
    let marker = call.request.parameter("upload-id-marker").filter(|id| !id.is_empty());
    asked.query.after_upload = marker.map(Into::into);
    let page = asked.trim(call.store().list_uploads(&call.request.bucket, &asked.query).await?);
    // S3 gives both of the next markers on the last page too.
    let next = page.next.as_ref().or(page.entries.last().map(|upload| &upload.key));
    let last = page.entries.last().filter(|upload| Some(&upload.key) == next);
    let xml = Xml::new("ListMultipartUploadsResult")
        .text("Bucket", &call.request.bucket)
        .text("Prefix", asked.encode(&asked.query.prefix))
        .text("KeyMarker", asked.encode(&asked.query.after))
        .text("UploadIdMarker", marker.unwrap_or_default())
        .text("NextKeyMarker", asked.encode(next.map_or("", String::as_str)))
        .text("NextUploadIdMarker", last.map_or("", |upload| &upload.id))
        .text("MaxUploads", asked.shown_limit());
    Ok(asked.finish(xml, &page, "Upload", |xml, upload| {
        let xml = xml.text("Key", asked.encode(&upload.key));
        multipart::describe(xml, upload).time("Initiated", upload.started)
    }))
}

/// How many entries to answer with, when a client asks for at most `asked`.
pub(super) fn page_size(asked: Option<u32>) -> usize {
    asked.map_or(limits::PAGE, |asked| limits::PAGE.min(asked as usize))
}

/// What all listings ask for.
struct Asked {
    query: ListQuery,
    limit: Option<u32>,
    /// XML can't hold every character that a key can.
    is_url_encoded: bool,
}

impl Asked {
    /// `after` and `limit` are the names that this listing has for those parameters.
    fn new(request: &Request, after: &str, limit: &str) -> S3Result<Self> {
        let text = |name| request.parameter(name).unwrap_or_default().to_owned();
        let (mut query, limit) = (ListQuery::default(), request.numeric_parameter(limit)?);
        (query.prefix, query.delimiter, query.after) =
            (text("prefix"), text("delimiter"), text(after));
        query.limit = page_size(limit).max(1);
        let is_url_encoded = match &*text("encoding-type") {
            "" => false,
            "url" => true,
            other => return Err(S3Error::argument("encoding-type", other, "can only be url")),
        };
        Ok(Self { query, limit, is_url_encoded })
    }

    fn shown_limit(&self) -> u32 {
        self.limit.unwrap_or(limits::PAGE as u32)
    }

    async fn objects(&self, call: &Call<'_>) -> S3Result<Listing<ObjectInfo>> {
        Ok(self.trim(call.store().list_objects(&call.request.bucket, &self.query).await?))
    }

    /// A page of no entries is never truncated, or a client that follows pages would never stop.
    fn trim<T>(&self, mut page: Listing<T>) -> Listing<T> {
        if self.limit == Some(0) {
            (page.entries, page.prefixes, page.next) = Default::default();
        }
        page
    }

    fn encode(&self, name: &str) -> String {
        if self.is_url_encoded { encode_path(name) } else { name.to_owned() }
    }

    fn object(&self, xml: Xml, object: &ObjectInfo, with_owner: bool) -> Xml {
        let metadata = &object.attributes.metadata;
        xml.text("Key", self.encode(&object.key))
            .time("LastModified", last_modified(object))
            .etag(&object.attributes.etag)
            .texts("ChecksumAlgorithm", checksum::stored(metadata).map(|(found, _)| found.name()))
            .texts("ChecksumType", Kind::of(metadata).map(Kind::name))
            .text("Size", object.size)
            .each("Owner", with_owner.then_some(()), |xml, ()| acl::account(xml))
            .text("StorageClass", &object.class)
    }

    /// Adds the elements that end every listing. Each entry is an element called `name`.
    fn finish<T>(
        &self,
        xml: Xml,
        page: &Listing<T>,
        name: &str,
        entry: impl Fn(Xml, &T) -> Xml,
    ) -> Response {
        self.finish_with(xml, page, |xml, item| xml.element(name, |xml| entry(xml, item)))
    }

    fn finish_with<T>(
        &self,
        xml: Xml,
        page: &Listing<T>,
        entry: impl Fn(Xml, &T) -> Xml,
    ) -> Response {
        let delimiter = Some(&self.query.delimiter).filter(|text| !text.is_empty());
        let xml = xml
            .texts("Delimiter", delimiter.map(|text| self.encode(text)))
            .texts("EncodingType", self.is_url_encoded.then_some("url"))
            .text("IsTruncated", page.next.is_some());
        page.entries
            .iter()
            .fold(xml, entry)
            .each("CommonPrefixes", &page.prefixes, |xml, prefix| {
                xml.text("Prefix", self.encode(prefix))
            })
            .into()
    }
}
