//! Decodes `multipart/form-data` as it arrives. Only the part named `file` may be large.

use bytes::{Buf, Bytes, BytesMut};
use memchr::memmem::{self, Finder};

use crate::limits;
use crate::s3::{S3Error, S3Result, s3_error};

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Item {
    /// Its name is in lower case.
    Field {
        name: String,
        value: String,
    },
    /// The file starts. This is its name on the client, or empty.
    File(String),
    Data(Bytes),
}

pub(crate) struct FormData {
    delimiter: Finder<'static>,
    buffer: BytesMut,
    place: Place,
    /// Bytes that have been taken and were not the file's.
    overhead: usize,
}

enum Place {
    Preamble,
    /// Just after a delimiter.
    Head,
    Field(String),
    File,
    Epilogue,
}

fn malformed(cause: &str) -> S3Error {
    s3_error!(MalformedPOSTRequest, "the form is not well-formed multipart/form-data: {cause}")
}

impl FormData {
    pub(crate) fn new(content_type: &str) -> S3Result<Self> {
        let kind = content_type.split(';').next().unwrap_or_default();
        if !kind.trim().eq_ignore_ascii_case("multipart/form-data") {
            return Err(s3_error!(
                PreconditionFailed,
                "a POST to a bucket must be multipart/form-data"
            ));
        }
        let boundary =
            parameter(content_type, "boundary").filter(|text| (1..=200).contains(&text.len()));
        let delimiter =
            format!("\r\n--{}", boundary.ok_or_else(|| malformed("it has no boundary"))?);
        Ok(Self {
            delimiter: Finder::new(&delimiter).into_owned(),
            // The first delimiter need have no line break before it.
            buffer: "\r\n".into(),
            place: Place::Preamble,
            overhead: 0,
        })
    }

    /// Takes the next item from `input`. `None` means that `input` is used up.
    pub(crate) fn decode(&mut self, input: &mut Bytes) -> S3Result<Option<Item>> {
        self.buffer.extend_from_slice(&std::mem::take(input));
        loop {
            let end = match self.place {
                Place::Head if self.buffer.starts_with(b"--") => {
                    self.place = Place::Epilogue;
                    None
                }
                Place::Head => memmem::find(&self.buffer, b"\r\n\r\n"),
                Place::Epilogue => None,
                _ => self.delimiter.find(&self.buffer),
            };
            let delimiter_bytes = self.delimiter.needle().len();
            if let Place::File = self.place {
                // The last bytes may turn out to start a delimiter.
                match end.unwrap_or(self.buffer.len().saturating_sub(delimiter_bytes)) {
                    0 if end.is_none() => return Ok(None),
                    0 => {}
                    sure => return Ok(Some(Item::Data(self.buffer.split_to(sure).freeze()))),
                }
            }
            let Some(end) = end else {
                return self.check_overhead(self.buffer.len()).map(|()| None);
            };
            let skipped = if let Place::Head = self.place { 4 } else { delimiter_bytes };
            self.overhead += end + skipped;
            self.check_overhead(0)?;
            let taken = self.buffer.split_to(end);
            self.buffer.advance(skipped);
            let text = || str::from_utf8(&taken).map_err(|_| malformed("a field is not UTF-8"));
            match std::mem::replace(&mut self.place, Place::Head) {
                Place::Head => match disposition(text()?)? {
                    (name, file) if name == "file" => {
                        self.place = Place::File;
                        return Ok(Some(Item::File(file)));
                    }
                    (name, _) => self.place = Place::Field(name),
                },
                Place::Field(name) => return Ok(Some(Item::Field { name, value: text()?.into() })),
                _ => {}
            }
        }
    }

    fn check_overhead(&self, waiting: usize) -> S3Result<()> {
        let limit = limits::FORM_BYTES;
        (self.overhead + waiting <= limit).then_some(()).ok_or_else(|| {
            let rule = format!("a form may hold {limit} bytes besides its field named file");
            s3_error!(MaxPostPreDataLengthExceededError, "{rule}")
                .with("MaxPostPreDataLengthBytes", limit)
        })
    }

    /// Call this at the body's end.
    pub(crate) fn finish(&self) -> S3Result<()> {
        matches!(self.place, Place::Epilogue)
            .then_some(())
            .ok_or_else(|| malformed("it ends early"))
    }
}

/// A part's name and file name, from the rest of its delimiter's line and its headers.
fn disposition(head: &str) -> S3Result<(String, String)> {
    let mut lines = head.split("\r\n");
    if lines.next().is_some_and(|padding| !padding.trim_ascii().is_empty()) {
        return Err(malformed("its boundary occurs inside a part"));
    }
    let mut found = None;
    for line in lines {
        let (name, value) =
            line.split_once(':').ok_or_else(|| malformed("a header has no colon"))?;
        let is_plain = || ["binary", "8bit", "7bit"].contains(&&*value.trim().to_ascii_lowercase());
        match &*name.to_ascii_lowercase() {
            "content-disposition" => found = Some(value),
            "content-transfer-encoding" if !is_plain() => {
                return Err(malformed("a part is encoded"));
            }
            _ => {}
        }
    }
    let value = found.unwrap_or_default();
    let name = parameter(value, "name").ok_or_else(|| malformed("a part has no name"))?;
    let extended = parameter(value, "filename*").and_then(|text| {
        let (charset, rest) = text.split_once('\'')?;
        let decoded = urlencoding::decode(rest.split_once('\'')?.1).ok()?;
        charset.eq_ignore_ascii_case("utf-8").then(|| decoded.into_owned())
    });
    let file = extended.or_else(|| parameter(value, "filename"));
    Ok((name.to_ascii_lowercase(), file.unwrap_or_default()))
}

/// A parameter of a header such as `kind; a=b; c="d"`. A backslash escapes only a quote that does
/// not end the value, since browsers send a name's backslashes bare.
fn parameter(header: &str, wanted: &str) -> Option<String> {
    let mut rest = header.split_once(';')?.1;
    loop {
        let (name, after) = rest.split_once('=')?;
        let (value, after) = match after.trim_start().strip_prefix('"') {
            Some(quoted) => {
                let is_end = |&(at, _): &(usize, &str)| {
                    !quoted[..at].ends_with('\\') || at + 1 == quoted.len()
                };
                let (end, _) = quoted.match_indices('"').find(is_end)?;
                (quoted[..end].replace("\\\"", "\""), &quoted[end + 1..])
            }
            None => {
                let (value, after) = after.split_at(after.find(';').unwrap_or(after.len()));
                (value.trim().to_owned(), after)
            }
        };
        if name.trim().eq_ignore_ascii_case(wanted) {
            return Some(value);
        }
        rest = after.split_once(';')?.1;
    }
}

#[cfg(any(test, fuzzing))]
impl FormData {
    /// Every item of a body that arrives `step` bytes at a time, with the file's data joined.
    pub(crate) fn items(mut self, body: &[u8], step: usize) -> S3Result<Vec<Item>> {
        let mut items = Vec::new();
        for mut input in body.chunks(step).map(Bytes::copy_from_slice) {
            while let Some(item) = self.decode(&mut input)? {
                match (items.last_mut(), item) {
                    (Some(Item::Data(data)), Item::Data(more)) => {
                        *data = [&data[..], &more].concat().into()
                    }
                    (_, item) => items.push(item),
                }
            }
        }
        self.finish().map(|()| items)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BODY: &[u8] = b"before\r\n--a;b\r\ncontent-disposition: form-data; name=Key\r\n\r\nv\r\n\
        --a;b \r\nContent-Disposition: form-data; filename=\"C:\\x; name=\\\"y\"; name=\"file\"\r\n\
        Content-Type: text/plain\r\n\r\n\r\n--a;\xff\r\n\r\n--a;b--";

    fn items(body: &[u8], step: usize) -> S3Result<Vec<Item>> {
        FormData::new("Multipart/Form-Data; charset=utf-8; Boundary=\"a;b\"")?.items(body, step)
    }

    #[test]
    fn a_form_reads_the_same_however_it_is_split() {
        for step in 1..=BODY.len() {
            let expected = [
                Item::Field { name: "key".into(), value: "v".into() },
                Item::File("C:\\x; name=\"y".into()),
                Item::Data(Bytes::from_static(b"\r\n--a;\xff\r\n")),
            ];
            assert_eq!(items(BODY, step).unwrap(), expected, "{step}");
        }
    }

    #[test]
    fn a_form_cut_anywhere_fails() {
        for end in 0..BODY.len() {
            assert!(items(&BODY[..end], 7).is_err(), "cut at {end}");
        }
    }
}
