//! The S3 operations that the commands use.

use std::io::Read;

use anyhow::{Context, Result, ensure};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use super::{Call, Client, read_xml};
use crate::exit::Exit;
use crate::units::size;

/// A part is held in memory, so that it can be signed and sent again.
const PART_BYTES: u64 = 16 << 20;
const MOST_PARTS: u64 = 10_000;

/// The names that it is serialised with, here and below, are those of `ls --json`.
#[derive(Deserialize, Serialize)]
pub(crate) struct Bucket {
    #[serde(rename(deserialize = "Name"))]
    pub(crate) bucket: String,
    #[serde(rename(deserialize = "CreationDate"))]
    pub(crate) created: String,
}

#[derive(Deserialize, Serialize)]
pub(crate) struct Object {
    #[serde(rename(deserialize = "Key"), deserialize_with = "unescape")]
    pub(crate) key: String,
    #[serde(rename(deserialize = "Size"))]
    pub(crate) bytes: u64,
    #[serde(rename(deserialize = "LastModified"))]
    pub(crate) modified: String,
    #[serde(rename(deserialize = "StorageClass"))]
    pub(crate) class: String,
}

#[derive(Deserialize, Serialize)]
pub(crate) struct Folder {
    #[serde(rename(deserialize = "Prefix"), deserialize_with = "unescape")]
    pub(crate) prefix: String,
}

#[derive(Deserialize)]
pub(crate) struct Page {
    #[serde(rename = "Contents", default)]
    pub(crate) objects: Vec<Object>,
    #[serde(rename = "CommonPrefixes", default)]
    pub(crate) folders: Vec<Folder>,
    #[serde(rename = "NextContinuationToken")]
    next: Option<String>,
}

/// Keys are listed in URL encoding, since XML can't carry every character.
pub(super) fn unescape<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let escaped = String::deserialize(deserializer)?.replace('+', " ");
    Ok(urlencoding::decode(&escaped).map_err(Error::custom)?.into_owned())
}

impl Client {
    pub(crate) fn buckets(&self) -> Result<Vec<Bucket>> {
        #[derive(Deserialize)]
        struct Answer {
            #[serde(rename = "Buckets")]
            list: List,
        }
        #[derive(Deserialize)]
        struct List {
            #[serde(rename = "Bucket", default)]
            buckets: Vec<Bucket>,
        }
        let mut response = self.send(&Call { method: "GET", ..Call::default() })?;
        Ok(read_xml::<Answer>(&mut response)?.list.buckets)
    }

    /// An empty key names the bucket, here and in [`delete`](Self::delete).
    pub(crate) fn exists(&self, bucket: &str, key: &str) -> Result<bool> {
        // The refusal of a HEAD gives no reason, so a bucket is asked something else.
        let (method, query) =
            if key.is_empty() { ("GET", &[("location", "")][..]) } else { ("HEAD", &[][..]) };
        match self.send(&Call { method, bucket, key, query, ..Call::default() }) {
            Err(error) if Exit::of(&error) == Some(Exit::NotFound) => Ok(false),
            answer => answer.map(|_| true),
        }
    }

    pub(crate) fn make_bucket(&self, bucket: &str) -> Result<()> {
        self.send(&Call { method: "PUT", bucket, ..Call::default() }).map(drop)
    }

    pub(crate) fn delete(&self, bucket: &str, key: &str) -> Result<()> {
        self.send(&Call { method: "DELETE", bucket, key, ..Call::default() }).map(drop)
    }

    /// Hands each page to `visit`. With an empty `delimiter` there are no folders.
    pub(crate) fn list(
        &self,
        bucket: &str,
        prefix: &str,
        delimiter: &str,
        mut visit: impl FnMut(Page) -> Result<()>,
    ) -> Result<()> {
        let mut token = Some(String::new());
        while let Some(after) = token {
            let query = &[
                ("list-type", "2"),
                ("encoding-type", "url"),
                ("prefix", prefix),
                ("delimiter", delimiter),
                ("continuation-token", &after),
            ];
            let call = Call { method: "GET", bucket, query, ..Call::default() };
            let mut page: Page = read_xml(&mut self.send(&call)?)?;
            token = page.next.take();
            visit(page)?;
        }
        Ok(())
    }

    /// The object's length, and its bytes.
    pub(crate) fn download(&self, bucket: &str, key: &str) -> Result<(u64, impl Read + use<>)> {
        let response = self.send(&Call { method: "GET", bucket, key, ..Call::default() })?;
        let length =
            response.headers().get("content-length").context("the daemon gave no length")?;
        Ok((length.to_str()?.parse()?, response.into_body().into_reader()))
    }

    /// Stores all that `source` gives, or nothing. `expected_bytes` only sizes the parts, and
    /// `sent` hears of each.
    pub(crate) fn upload(
        &self,
        (bucket, key): (&str, &str),
        class: Option<&str>,
        (mut source, expected_bytes): (impl Read, u64),
        sent: impl Fn(u64),
    ) -> Result<()> {
        let part_bytes = PART_BYTES.max(expected_bytes.div_ceil(MOST_PARTS));
        let mut read_part = |part: &mut Vec<u8>| {
            part.clear();
            source.by_ref().take(part_bytes).read_to_end(part)
        };
        let call = |method| Call { method, bucket, key, ..Call::default() };
        let mut part = Vec::new();
        if (read_part(&mut part)? as u64) < part_bytes {
            self.send(&Call { class, body: &part, ..call("PUT") })?;
            sent(part.len() as u64);
            return Ok(());
        }

        #[derive(Deserialize)]
        struct Started {
            #[serde(rename = "UploadId")]
            id: String,
        }
        let start = Call { class, query: &[("uploads", "")], ..call("POST") };
        let Started { id } = read_xml(&mut self.send(&start)?)?;
        let upload = ("uploadId", id.as_str());
        let mut send_parts = || {
            let (mut parts, mut number) = (String::new(), 0);
            while !part.is_empty() {
                number += 1;
                let most = size(MOST_PARTS * part_bytes);
                ensure!(number <= MOST_PARTS, "more than {most} must come from a file at rest");
                let query = &[upload, ("partNumber", &number.to_string())];
                let response = self.send(&Call { query, body: &part, ..call("PUT") })?;
                let etag =
                    response.headers().get("etag").context("a part got no ETag")?.to_str()?;
                parts +=
                    &format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>");
                sent(part.len() as u64);
                read_part(&mut part)?;
            }
            let list = format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>");
            let completion = Call { query: &[upload], body: list.as_bytes(), ..call("POST") };
            // S3 may answer 200 and then report a failure, which has no ETag.
            let answer = self.send(&completion)?.body_mut().read_to_string()?;
            ensure!(answer.contains("<ETag>"), "the upload was not completed: {answer}");
            Ok(())
        };
        // If this fails too, the daemon expires the upload.
        send_parts().inspect_err(|_| _ = self.send(&Call { query: &[upload], ..call("DELETE") }))
    }
}
