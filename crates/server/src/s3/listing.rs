//! Listings of objects and of multipart uploads.

use base64_simd::URL_SAFE_NO_PAD as TOKEN;
use s3s::dto::{
    CommonPrefix, EncodingType, ListMultipartUploadsInput, ListMultipartUploadsOutput,
    ListObjectVersionsInput, ListObjectVersionsOutput, ListObjectsInput, ListObjectsOutput,
    ListObjectsV2Input, ListObjectsV2Output, MultipartUpload, Object, ObjectVersion,
};
use s3s::{S3Result, s3_error};
use stripewise_store::{ListQuery, Listing, ObjectInfo, Store};

use super::acl::owner;
use super::conditions::{etag, last_modified};
use super::errors::OrS3;
use super::unsupported;
use crate::limits;

pub(super) async fn objects_v1(
    store: &Store,
    input: ListObjectsInput,
) -> S3Result<ListObjectsOutput> {
    let names = Names::new(input.encoding_type.as_ref())?;
    let query = query(input.prefix, input.delimiter, input.marker, input.max_keys)?;
    let page = page(store.list_objects(&input.bucket, &query).await.or_s3()?, input.max_keys);
    Ok(ListObjectsOutput {
        name: Some(input.bucket),
        prefix: Some(names.encode(&query.prefix)),
        marker: Some(names.encode(&query.after)),
        delimiter: names.delimiter(&query),
        max_keys: input.max_keys.or(Some(limits::PAGE as i32)),
        is_truncated: Some(page.next.is_some()),
        next_marker: page.next.as_deref().map(|next| names.encode(next)),
        contents: Some(names.objects(&page, true)),
        common_prefixes: Some(names.prefixes(&page)),
        encoding_type: input.encoding_type,
        request_charged: None,
    })
}

pub(super) async fn objects_v2(
    store: &Store,
    input: ListObjectsV2Input,
) -> S3Result<ListObjectsV2Output> {
    let names = Names::new(input.encoding_type.as_ref())?;
    let after = match input.continuation_token.as_deref() {
        None | Some("") => input.start_after.clone(),
        Some(token) => {
            let key = TOKEN.decode_to_vec(token).ok().and_then(|key| String::from_utf8(key).ok());
            Some(key.ok_or_else(|| {
                s3_error!(InvalidArgument, "the continuation token is not from this server")
            })?)
        }
    };
    let query = query(input.prefix, input.delimiter, after, input.max_keys)?;
    let page = page(store.list_objects(&input.bucket, &query).await.or_s3()?, input.max_keys);
    Ok(ListObjectsV2Output {
        name: Some(input.bucket),
        prefix: Some(names.encode(&query.prefix)),
        start_after: input.start_after.as_deref().map(|key| names.encode(key)),
        delimiter: names.delimiter(&query),
        max_keys: input.max_keys.or(Some(limits::PAGE as i32)),
        key_count: Some((page.entries.len() + page.prefixes.len()) as i32),
        continuation_token: input.continuation_token,
        next_continuation_token: page.next.as_deref().map(|next| TOKEN.encode_to_string(next)),
        is_truncated: Some(page.next.is_some()),
        contents: Some(names.objects(&page, input.fetch_owner == Some(true))),
        common_prefixes: Some(names.prefixes(&page)),
        encoding_type: input.encoding_type,
        request_charged: None,
    })
}

/// Each object is its own `null` version. Tools that empty a bucket list it this way.
pub(super) async fn versions(
    store: &Store,
    input: ListObjectVersionsInput,
) -> S3Result<ListObjectVersionsOutput> {
    unsupported::check_version(input.version_id_marker.as_deref().filter(|id| !id.is_empty()))?;
    let names = Names::new(input.encoding_type.as_ref())?;
    let query = query(input.prefix, input.delimiter, input.key_marker, input.max_keys)?;
    let page = page(store.list_objects(&input.bucket, &query).await.or_s3()?, input.max_keys);
    let versions = names.objects(&page, true).into_iter().map(|object| ObjectVersion {
        key: object.key,
        size: object.size,
        e_tag: object.e_tag,
        last_modified: object.last_modified,
        storage_class: object.storage_class.map(|class| class.as_str().to_owned().into()),
        owner: object.owner,
        version_id: Some("null".into()),
        is_latest: Some(true),
        ..Default::default()
    });
    Ok(ListObjectVersionsOutput {
        name: Some(input.bucket),
        prefix: Some(names.encode(&query.prefix)),
        key_marker: Some(names.encode(&query.after)),
        version_id_marker: Some(input.version_id_marker.unwrap_or_default()),
        delimiter: names.delimiter(&query),
        max_keys: input.max_keys.or(Some(limits::PAGE as i32)),
        is_truncated: Some(page.next.is_some()),
        next_key_marker: page.next.as_deref().map(|next| names.encode(next)),
        next_version_id_marker: page.next.as_ref().map(|_| "null".into()),
        versions: Some(versions.collect()),
        common_prefixes: Some(names.prefixes(&page)),
        encoding_type: input.encoding_type,
        ..Default::default()
    })
}

pub(super) async fn uploads(
    store: &Store,
    input: ListMultipartUploadsInput,
) -> S3Result<ListMultipartUploadsOutput> {
    let names = Names::new(input.encoding_type.as_ref())?;
    let mut query = query(input.prefix, input.delimiter, input.key_marker, input.max_uploads)?;
    query.after_upload = input.upload_id_marker.clone().filter(|id| !id.is_empty());
    let page = page(store.list_uploads(&input.bucket, &query).await.or_s3()?, input.max_uploads);
    let last = page.entries.last().filter(|upload| Some(&upload.key) == page.next.as_ref());
    let uploads = page.entries.iter().map(|upload| MultipartUpload {
        key: Some(names.encode(&upload.key)),
        upload_id: Some(upload.id.clone()),
        initiated: Some(upload.started.into()),
        storage_class: Some(upload.class.clone().into()),
        owner: Some(owner()),
        ..Default::default()
    });
    Ok(ListMultipartUploadsOutput {
        bucket: Some(input.bucket),
        prefix: Some(names.encode(&query.prefix)),
        key_marker: Some(names.encode(&query.after)),
        upload_id_marker: input.upload_id_marker,
        delimiter: names.delimiter(&query),
        max_uploads: input.max_uploads.or(Some(limits::PAGE as i32)),
        next_key_marker: page.next.as_deref().map(|next| names.encode(next)),
        next_upload_id_marker: last.map(|upload| upload.id.clone()),
        is_truncated: Some(page.next.is_some()),
        uploads: Some(uploads.collect()),
        common_prefixes: Some(names.prefixes(&page)),
        encoding_type: input.encoding_type,
        request_charged: None,
    })
}

/// How many entries to answer with, when a client asks for at most `asked`.
pub(super) fn page_size(asked: Option<i32>) -> S3Result<usize> {
    let asked = asked.map_or(Ok(limits::PAGE), usize::try_from);
    let asked =
        asked.map_err(|_| s3_error!(InvalidArgument, "the size of a page can't be negative"))?;
    Ok(asked.min(limits::PAGE))
}

fn query(
    prefix: Option<String>,
    delimiter: Option<String>,
    after: Option<String>,
    asked: Option<i32>,
) -> S3Result<ListQuery> {
    let mut query = ListQuery::default();
    query.prefix = prefix.unwrap_or_default();
    query.delimiter = delimiter.unwrap_or_default();
    query.after = after.unwrap_or_default();
    query.limit = page_size(asked)?.max(1);
    Ok(query)
}

/// A page of no entries is never truncated, or a client that follows pages would never stop.
fn page<T>(mut listing: Listing<T>, asked: Option<i32>) -> Listing<T> {
    if asked == Some(0) {
        listing.entries.clear();
        listing.prefixes.clear();
        listing.next = None;
    }
    listing
}

/// How keys are written. XML can't hold every character that a key can.
#[derive(Clone, Copy)]
enum Names {
    Plain,
    UrlEncoded,
}

impl Names {
    fn new(encoding: Option<&EncodingType>) -> S3Result<Self> {
        match encoding.map(EncodingType::as_str) {
            None | Some("") => Ok(Self::Plain),
            Some(EncodingType::URL) => Ok(Self::UrlEncoded),
            Some(_) => Err(s3_error!(InvalidArgument, "the only encoding-type is url")),
        }
    }

    fn encode(self, name: &str) -> String {
        match self {
            Self::Plain => name.to_owned(),
            Self::UrlEncoded => urlencoding::encode(name).replace("%2F", "/"),
        }
    }

    fn delimiter(self, query: &ListQuery) -> Option<String> {
        (!query.delimiter.is_empty()).then(|| self.encode(&query.delimiter))
    }

    fn prefixes<T>(self, page: &Listing<T>) -> Vec<CommonPrefix> {
        page.prefixes
            .iter()
            .map(|prefix| CommonPrefix { prefix: Some(self.encode(prefix)) })
            .collect()
    }

    fn objects(self, page: &Listing<ObjectInfo>, with_owner: bool) -> Vec<Object> {
        let entry = |object: &ObjectInfo| Object {
            key: Some(self.encode(&object.key)),
            size: Some(object.size as i64),
            e_tag: Some(etag(object)),
            last_modified: Some(last_modified(object)),
            storage_class: Some(object.class.clone().into()),
            owner: with_owner.then(owner),
            ..Default::default()
        };
        page.entries.iter().map(entry).collect()
    }
}
