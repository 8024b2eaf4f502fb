//! Writing XML.

use std::fmt::{Display, Write};
use std::time::SystemTime;

pub(crate) const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;

/// A root element, with what has been put in it so far.
#[must_use]
pub(crate) struct Xml {
    text: String,
    root: &'static str,
}

impl Xml {
    pub(crate) fn new(root: &'static str) -> Self {
        Self { text: format!(r#"<{root} xmlns="http://s3.amazonaws.com/doc/2006-03-01/">"#), root }
    }

    pub(crate) fn without_namespace(root: &'static str) -> Self {
        Self { text: format!("<{root}>"), root }
    }

    /// `start` is the element's name, and any attributes after a space.
    pub(crate) fn element(mut self, start: &str, fill: impl FnOnce(Self) -> Self) -> Self {
        self.text.extend(["<", start, ">"]);
        self = fill(self);
        self.text.extend(["</", start.split_once(' ').map_or(start, |(name, _)| name), ">"]);
        self
    }

    pub(crate) fn each<T>(
        self,
        name: &str,
        items: impl IntoIterator<Item = T>,
        fill: impl Fn(Self, T) -> Self,
    ) -> Self {
        items.into_iter().fold(self, |xml, item| xml.element(name, |xml| fill(xml, item)))
    }

    pub(crate) fn text(self, name: &str, value: impl Display) -> Self {
        self.element(name, |xml| xml.content(value))
    }

    /// An element for each of the values, of which an `Option` has one or none.
    pub(crate) fn texts(self, name: &str, values: impl IntoIterator<Item = impl Display>) -> Self {
        self.each(name, values, Self::content)
    }

    pub(crate) fn time(self, name: &str, time: SystemTime) -> Self {
        self.text(name, humantime::format_rfc3339_millis(time))
    }

    pub(crate) fn etag(self, etag: &str) -> Self {
        self.element("ETag", |mut xml| {
            xml.text.push('"');
            xml = xml.content(etag);
            xml.text.push('"');
            xml
        })
    }

    pub(crate) fn content(mut self, value: impl Display) -> Self {
        write!(Escaped(&mut self.text), "{value}").expect("a string takes any text");
        self
    }

    pub(crate) fn into_element(mut self) -> String {
        self.text.extend(["</", self.root, ">"]);
        self.text
    }

    pub(crate) fn into_document(self) -> String {
        [DECLARATION, &self.into_element()].concat()
    }
}

/// XML 1.0 has no way to write these. As on S3 they get a reference, which only some parsers take.
pub(crate) fn is_forbidden(c: char) -> bool {
    matches!(c, '\0'..='\x08' | '\x0b' | '\x0c' | '\x0e'..='\x1f' | '\u{fffe}' | '\u{ffff}')
}

struct Escaped<'a>(&'a mut String);

impl Write for Escaped<'_> {
    fn write_str(&mut self, text: &str) -> std::fmt::Result {
        for c in text.chars() {
            match c {
                '&' => self.0.push_str("&amp;"),
                '<' => self.0.push_str("&lt;"),
                '>' => self.0.push_str("&gt;"),
                '"' => self.0.push_str("&quot;"),
                '\'' => self.0.push_str("&apos;"),
                // Parsers turn a bare one of these into a line feed.
                '\r' | '\u{85}' | '\u{2028}' => write!(self.0, "&#{};", u32::from(c))?,
                _ if is_forbidden(c) => write!(self.0, "&#{};", u32::from(c))?,
                _ => self.0.push(c),
            }
        }
        Ok(())
    }
}
