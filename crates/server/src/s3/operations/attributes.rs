//! GetObjectAttributes.

use std::collections::BTreeSet;

use stripewise_store::ObjectInfo;

use super::conditions::{self, Verdict};
use super::listing::page_size;
use super::{Answer, encryption, versioning, whole_checksum};
use crate::policy::Action;
use crate::s3::body::checksum;
use crate::s3::call::Call;
use crate::s3::wire::response::{Response, WithHeaders};
use crate::s3::wire::xml::Xml;
use crate::s3::{S3Error, s3_error};

const NAMES: &str = "x-amz-object-attributes";

pub(super) async fn get(call: &Call<'_>) -> Answer {
    let (request, object) = (&call.request, call.object(Action::GetObject).await?);
    encryption::unlock(request, encryption::OWN, object.encryption.as_ref())?;
    let names =
        request.header(NAMES).ok_or_else(|| s3_error!(InvalidRequest, "{NAMES} is missing"))?;
    let limit = page_size(request.numeric_header("x-amz-max-parts")?);
    let after = request.numeric_header("x-amz-part-number-marker")?.unwrap_or(0);
    if let Verdict::Failed(condition) = conditions::judge(request, "", &object) {
        return Err(conditions::failed(condition));
    }
    let metadata = &object.attributes.metadata;
    let mut xml = Xml::new("GetObjectAttributesResponse");
    for name in names.split(',').map(str::trim).collect::<BTreeSet<_>>() {
        xml = match name {
            // In this answer alone it has no quotes.
            "ETag" => xml.text(name, &object.attributes.etag),
            "ObjectSize" => xml.text(name, object.size),
            "StorageClass" => xml.text(name, &object.class),
            "Checksum" if checksum::stored(metadata).next().is_none() => xml,
            "Checksum" => xml.element(name, |xml| whole_checksum::write(xml, metadata)),
            "ObjectParts" if object.part_sizes.is_empty() => xml,
            "ObjectParts" => xml.element(name, |xml| parts(xml, &object, after, limit)),
            _ => {
                return Err(S3Error::argument(NAMES, name, "names an attribute that objects lack"));
            }
        };
    }
    let modified = httpdate::fmt_http_date(conditions::last_modified(&object));
    Ok(Response::from(xml)
        .with("last-modified", modified)
        .with_all(versioning::header(call, &object)))
}

/// The parts of a finished object are numbered from 1, whatever they were uploaded as.
fn parts(xml: Xml, object: &ObjectInfo, after: usize, limit: usize) -> Xml {
    let total = object.part_sizes.len();
    let (start, end) = (total.min(after), total.min(after.saturating_add(limit)));
    xml.text("PartsCount", total)
        .text("PartNumberMarker", after)
        .text("NextPartNumberMarker", end)
        .text("MaxParts", limit)
        .text("IsTruncated", limit > 0 && end < total)
        .each("Part", start..end, |xml, index| {
            let xml = xml.text("PartNumber", index + 1).text("Size", object.part_sizes[index]);
            checksum::write_stored(xml, &whole_checksum::of_part(object, index))
        })
}
