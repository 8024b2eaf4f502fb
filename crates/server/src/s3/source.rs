//! Which object `x-amz-copy-source` names.

use stripewise_store::{Error, Store, VersionId};

use super::wire::request::{Request, check_names, parse_version};
use super::{S3Error, S3Result, s3_error};

pub(super) const HEADER: &str = "x-amz-copy-source";

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Source {
    pub(super) bucket: String,
    pub(super) key: String,
    pub(super) version: Option<VersionId>,
}

impl Source {
    /// A bare `+` is a space, as on AWS. Some clients mean it as itself, so it is taken that way if
    /// no object has the name with spaces.
    pub(super) async fn find(request: &Request, store: &Store) -> S3Result<Self> {
        if request.headers.get_all(HEADER).iter().count() > 1 {
            return Err(s3_error!(InvalidArgument, "{HEADER} is given twice"));
        }
        let text = request.header(HEADER).unwrap_or_default();
        let (spaced, literal) = (Self::parse(&text.replace('+', " "))?, Self::parse(&text)?);
        if spaced == literal {
            return Ok(spaced);
        }
        let is_absent = async |Self { bucket, key, version }: &Self| match store
            .version(bucket, key, *version)
            .await
        {
            Ok(found) => Ok(found.is_delete_marker),
            Err(Error::NoSuchKey | Error::NoSuchVersion | Error::NoSuchBucket) => Ok(true),
            Err(error) => Err(error),
        };
        Ok(if is_absent(&spaced).await? && !is_absent(&literal).await? { literal } else { spaced })
    }

    fn parse(text: &str) -> S3Result<Self> {
        if text.starts_with("arn:") {
            return Err(s3_error!(
                NotImplemented,
                "copying from an access point is not implemented"
            ));
        }
        // Any other `?` is part of the key: cutting there would name another object.
        let (path, version) =
            text.split_once("?versionId=").map_or((text, None), |(a, b)| (a, Some(b)));
        let version = version.map(parse_version).transpose()?;
        let invalid =
            || S3Error::argument(HEADER, text, "must be BUCKET/KEY, as UTF-8 in percent-encoding");
        let path = urlencoding::decode(path).map_err(|_| invalid())?;
        let named = path.strip_prefix('/').unwrap_or(&path).split_once('/');
        let (bucket, key) = named.filter(|(_, key)| !key.is_empty()).ok_or_else(invalid)?;
        check_names(bucket, key)?;
        Ok(Self { bucket: bucket.into(), key: key.into(), version })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_is_decoded_once_and_never_cut_short() {
        for (text, key) in [
            ("/data/a%2520b", "a%20b"),
            ("%2Fdata%2Fa%2Fb", "a/b"),
            ("data//a/../b/", "/a/../b/"),
            ("data/a?b#c", "a?b#c"),
            ("data/a%3FversionId%3Dnull", "a?versionId=null"),
            ("data/a?versionId=null", "a"),
            ("data/é 100%", "é 100%"),
        ] {
            assert_eq!(Source::parse(text).unwrap().key, key);
        }
        for text in ["", "data", "data/", "//data/a", "data/%E9", "data/a?versionId=null&b"] {
            assert!(Source::parse(text).is_err(), "{text}");
        }
    }
}
