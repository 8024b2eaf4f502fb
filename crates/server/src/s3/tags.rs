//! Tags of objects and of buckets.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::metadata::Metadata;
use super::wire::document::{self, Element};
use super::wire::request::{Request, decode_pairs};
use super::wire::xml::Xml;
use super::{S3Error, S3Result, s3_error};
use crate::buckets::lifecycle::STORED_TAGS as STORED;
use crate::limits;

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Tags(BTreeMap<String, String>);

impl Tags {
    fn new(pairs: Vec<(String, String)>, limit: usize) -> S3Result<Self> {
        let mut tags = BTreeMap::new();
        for (name, value) in pairs {
            let fits = |text: &str, most| {
                text.encode_utf16().count() <= most && !text.contains(char::is_control)
            };
            if name.is_empty() || !fits(&name, 128) || !fits(&value, 256) {
                return Err(s3_error!(
                    InvalidTag,
                    "a tag has a key of 1 to 128 printable characters, and a value of up to 256"
                ));
            }
            if tags.insert(name, value).is_some() {
                return Err(s3_error!(InvalidTag, "two tags have the same key"));
            }
            if tags.len() > limit {
                return Err(s3_error!(InvalidTag, "there may be at most {limit} tags"));
            }
        }
        Ok(Self(tags))
    }

    pub(super) fn from_xml(xml: &[u8], limit: usize) -> S3Result<Self> {
        document::parse(xml, "Tagging", |tagging| Self::from_set(tagging.child("TagSet")?, limit))
    }

    /// From an element that holds a `Tag` for each.
    pub(super) fn from_set(set: Element, limit: usize) -> S3Result<Self> {
        let pair = |tag: &mut Element| {
            Ok((tag.text("Key")?, tag.optional_text("Value")?.unwrap_or_default()))
        };
        Self::new(set.read(|set| set.each("Tag", pair))?, limit)
    }

    pub(super) fn from_headers(request: &Request) -> S3Result<Self> {
        const HEADER: &str = "x-amz-tagging";
        let text = request.header(HEADER).unwrap_or_default();
        let invalid = || S3Error::argument(HEADER, &text, "must be UTF-8 in percent-encoding");
        Self::new(decode_pairs(&text).ok_or_else(invalid)?, limits::OBJECT_TAGS)
    }

    pub(super) fn to_header(&self) -> String {
        form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.0).finish()
    }

    /// A library user may have stored something else under the name, which then is not tags.
    pub(super) fn stored(metadata: &Metadata) -> Self {
        metadata.get(STORED).and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default()
    }

    pub(super) fn store_in(&self, metadata: &mut Metadata) {
        if self.0.is_empty() {
            metadata.remove(STORED);
        } else {
            metadata.insert(
                STORED.into(),
                serde_json::to_string(self).expect("tags are named by strings"),
            );
        }
    }

    pub(super) fn count(&self) -> usize {
        self.0.len()
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    pub(super) fn to_xml(&self) -> Xml {
        let tag = |xml: Xml, (key, value)| xml.text("Key", key).text("Value", value);
        Xml::new("Tagging").element("TagSet", |xml| xml.each("Tag", &self.0, tag))
    }
}
