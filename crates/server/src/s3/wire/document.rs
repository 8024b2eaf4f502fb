//! Reading an XML body. Nothing in it is skipped: what the caller does not take is an error.
//!
//! Text is kept exactly, since it may be a key to delete. That includes a bare carriage return,
//! which XML would turn into a line feed, but which s3cmd sends to mean itself.

use std::str::FromStr;

use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};

use crate::limits;
use crate::s3::{S3Error, S3Result, s3_error};

/// Namespaces and attributes carry nothing in S3's documents that their elements do not.
#[derive(Default)]
pub(crate) struct Element {
    name: String,
    text: String,
    children: Vec<Element>,
}

fn malformed(cause: impl std::fmt::Display) -> S3Error {
    s3_error!(MalformedXML, "the XML is not as this request needs it: {cause}")
}

/// Gives `read` the root element, which must have this name.
pub(crate) fn parse<T>(
    bytes: &[u8],
    root: &str,
    read: impl FnOnce(&mut Element) -> S3Result<T>,
) -> S3Result<T> {
    if bytes.is_empty() {
        return Err(s3_error!(
            MissingRequestBodyError,
            "this request needs a <{root}> as its body"
        ));
    }
    let text = str::from_utf8(bytes).map_err(|_| malformed("it is not UTF-8"))?;
    tree(text.trim_start_matches('\u{feff}'))?.read(|top| top.child(root)?.read(read))
}

/// An element with no name, whose children are the document's top elements.
fn tree(text: &str) -> S3Result<Element> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let (mut current, mut parents, mut count) = (Element::default(), Vec::new(), 0);
    loop {
        match reader.read_event().map_err(malformed)? {
            Event::Start(start) => {
                count += 1;
                if count > limits::XML_ELEMENTS || parents.len() == limits::XML_DEPTH {
                    return Err(malformed("it has too many elements, or they lie too deep"));
                }
                parents.push(std::mem::replace(&mut current, Element::open(&start)?));
            }
            Event::End(_) => {
                let parent = parents.pop().ok_or_else(|| malformed("an end tag has no start"))?;
                let child = std::mem::replace(&mut current, parent);
                current.children.push(child);
            }
            Event::Text(text) => current.text += &text.decode().map_err(malformed)?,
            Event::CData(text) => current.text += &text.decode().map_err(malformed)?,
            Event::GeneralRef(reference) => resolve(&reference, &mut current.text)?,
            Event::Decl(declaration) => {
                let encoding = declaration.encoding().transpose().map_err(malformed)?;
                let is_utf8 = encoding.is_none_or(|name| name.eq_ignore_ascii_case(b"utf-8"));
                if !is_utf8 && !text.is_ascii() {
                    return Err(malformed("it declares an encoding other than UTF-8"));
                }
            }
            Event::DocType(_) => return Err(malformed("it has a DOCTYPE")),
            Event::Comment(_) | Event::PI(_) | Event::Empty(_) => {}
            Event::Eof if parents.is_empty() => return Ok(current),
            Event::Eof => return Err(malformed(format!("<{}> has no end", current.name))),
        }
    }
}

fn resolve(reference: &BytesRef<'_>, text: &mut String) -> S3Result<()> {
    let name = reference.decode().map_err(malformed)?;
    match reference.resolve_char_ref().map_err(malformed)? {
        Some(c) => text.push(c),
        None => {
            *text += resolve_xml_entity(&name)
                .ok_or_else(|| malformed(format!("&{name}; is unknown")))?
        }
    }
    Ok(())
}

impl Element {
    fn open(start: &BytesStart<'_>) -> S3Result<Self> {
        // The search for a repeated attribute would take quadratic time.
        start
            .attributes()
            .with_checks(false)
            .try_for_each(|found| found.map(drop))
            .map_err(malformed)?;
        let name = String::from_utf8_lossy(start.local_name().as_ref()).into_owned();
        Ok(Self { name, ..Self::default() })
    }

    /// Lets `read` take the children, and fails if it leaves any.
    pub(crate) fn read<T>(mut self, read: impl FnOnce(&mut Self) -> S3Result<T>) -> S3Result<T> {
        if !self.text.trim_ascii().is_empty() {
            return Err(malformed("there is text where only elements may be"));
        }
        let value = read(&mut self)?;
        match self.children.first() {
            Some(child) => Err(malformed(format!("<{}> is not expected here", child.name))),
            None => Ok(value),
        }
    }

    fn into_text(self) -> S3Result<String> {
        match self.children.first() {
            Some(child) => Err(malformed(format!("<{}> holds <{}>", self.name, child.name))),
            None => Ok(self.text),
        }
    }

    fn take(&mut self, name: &str) -> Vec<Self> {
        self.children.extract_if(.., |child| child.name == name).collect()
    }

    pub(crate) fn each<T>(
        &mut self,
        name: &str,
        read: impl Fn(&mut Self) -> S3Result<T>,
    ) -> S3Result<Vec<T>> {
        self.take(name).into_iter().map(|child| child.read(&read)).collect()
    }

    pub(crate) fn optional_child(&mut self, name: &str) -> S3Result<Option<Self>> {
        let mut found = self.take(name);
        if found.len() > 1 {
            return Err(malformed(format!("<{name}> is given twice")));
        }
        Ok(found.pop())
    }

    pub(crate) fn child(&mut self, name: &str) -> S3Result<Self> {
        self.optional_child(name)?.ok_or_else(|| malformed(format!("<{name}> is missing")))
    }

    pub(crate) fn texts(&mut self, name: &str) -> S3Result<Vec<String>> {
        self.take(name).into_iter().map(Self::into_text).collect()
    }

    pub(crate) fn optional_text(&mut self, name: &str) -> S3Result<Option<String>> {
        self.optional_child(name)?.map(Self::into_text).transpose()
    }

    pub(crate) fn text(&mut self, name: &str) -> S3Result<String> {
        self.child(name)?.into_text()
    }

    /// A number or a boolean, around which space does not count.
    pub(crate) fn value<T: FromStr>(&mut self, name: &str) -> S3Result<Option<T>> {
        let parse = |text: String| {
            let value = text.trim_ascii().to_ascii_lowercase().parse();
            value.map_err(|_| malformed(format!("<{name}> can't be {text:?}")))
        };
        self.optional_text(name)?.map(parse).transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::super::xml::Xml;
    use super::*;

    fn key(document: &str) -> S3Result<String> {
        parse(document.as_bytes(), "Object", |object| object.text("Key"))
    }

    #[test]
    fn text_is_the_same_however_it_is_spelled() {
        for (spelled, text) in [
            ("a<![CDATA[b]]>", "ab"),
            ("<![CDATA[&amp;<]]]]><![CDATA[>]]>", "&amp;<]]>"),
            ("a<!-- - -->b<?pi c?>c", "abc"),
            ("&amp;lt;&#x1F980;&#129408;&#13;&#1;", "&lt;🦀🦀\r\x01"),
            (" a\r\n\t", " a\r\n\t"),
            ("\u{feff}a", "\u{feff}a"),
        ] {
            assert_eq!(key(&format!("<Object><Key>{spelled}</Key></Object>")).unwrap(), text);
            assert_eq!(key(&Xml::new("Object").text("Key", text).into_document()).unwrap(), text);
        }
        let saved = "\u{feff}<?xml version='1.0' encoding='utf-8'?>\r\n\
            <s:Object xmlns:s='a'>\r\n  <s:Key>é</s:Key>\r\n</s:Object>\r\n";
        assert_eq!(key(saved).unwrap(), "é");
    }

    #[test]
    fn a_document_that_could_be_read_two_ways_is_refused() {
        for document in [
            "<Object><Key>a<b/>c</Key></Object>",
            "<Object><Key>a</Key><Key>b</Key></Object>",
            "<Object><Key>a</Key><Other/></Object>",
            "<Object><Key>a</Key>b</Object>",
            "<Object><Key>a&b;</Key></Object>",
            "<Object><Key>a&b</Key></Object>",
            "<Object><Key>a&#xD800;</Key></Object>",
            "<Object><Key>a</Key>",
            "<Object><Key>a</Key></Object><Object/>",
            "<!DOCTYPE Object [<!ENTITY amp 'b'>]><Object><Key>&amp;</Key></Object>",
            "<?xml version='1.0' encoding='ISO-8859-1'?><Object><Key>é</Key></Object>",
            &"<Object>".repeat(100_000),
        ] {
            assert_eq!(key(document).unwrap_err().code, crate::s3::Code::MalformedXML);
        }
    }
}
