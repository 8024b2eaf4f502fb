//! Entry points for the fuzzers in `fuzz/`. Each checks what must hold of any input that its parser
//! accepts.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::body::chunks::Chunks;
use super::body::form_data::{FormData, Item};
use super::form::policy::FormPolicy;
use super::tags::Tags;
use super::wire::document;
use super::wire::xml::Xml;
use crate::policy::{Action, Policy, Query};

/// Parses a bucket policy, stores it, and asks it about an anonymous request.
pub fn policy(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let Ok(policy) = Policy::try_from(text.to_string()) else { return };
    let _ = policy.check("data", |name| name == "app");
    let stored = serde_json::to_string(&policy).unwrap();
    assert_eq!(serde_json::from_str::<Policy>(&stored).unwrap().text(), text);
    for value in [None, Some("10.1.2.3"), Some("true"), Some("5")] {
        let facts = |_: &_| value.map(String::from);
        let actions = &[Action::GetObject.name()];
        let query = Query { caller: None, actions, resource: "data/a/é", facts: &facts };
        policy.denies(&query);
        assert!(policy.allows(&query, false) || !policy.allows(&query, true));
        assert!(value.is_some() || !policy.allows(&query, false) || policy.admits_anonymous(false));
    }
}

/// Parses a form, whole and in pieces, and checks its fields against any policy among them.
pub fn form(input: &[u8]) {
    let _ = FormData::new(&String::from_utf8_lossy(input));
    let read =
        |step| FormData::new("multipart/form-data; boundary=B").unwrap().items(input, step).ok();
    let items = read(input.len().max(1));
    assert_eq!(items, read(1 + input.len() % 7));
    let mut fields = BTreeMap::new();
    for item in items.into_iter().flatten() {
        if let Item::Field { name, value } = item {
            fields.insert(name, value);
        }
    }
    // No fuzzer would get far through base64.
    if let Ok(policy) = FormPolicy::parse(fields.get("policy").map_or(input, String::as_bytes)) {
        let _ = policy.check(&fields, "key");
    }
}

/// Parses XML, and reads the input back from a document that has it as text.
pub fn xml(input: &[u8]) {
    if let Ok(tags) = Tags::from_xml(input, 10) {
        let again = Tags::from_xml(tags.to_xml().into_document().as_bytes(), 10).unwrap();
        assert_eq!(again.to_header(), tags.to_header());
    }
    let _ = document::parse(input, "Delete", |delete| {
        delete.value::<bool>("Quiet")?;
        delete.each("Object", |object| object.text("Key"))
    });
    // XML has no way at all to write NUL.
    let text = String::from_utf8_lossy(input).replace('\0', "");
    let read = |xml: String| document::parse(xml.as_bytes(), "A", |a| a.text("Key")).unwrap();
    assert_eq!(read(Xml::new("A").text("Key", &text).into_document()), text);
    let sections = text.replace("]]>", "]]]]><![CDATA[>");
    assert_eq!(read(format!("<A><Key><![CDATA[{sections}]]></Key></A>")), text);
}

/// Decodes an aws-chunked body, whole and in pieces. The first byte is its declared length.
pub fn chunks(input: &[u8]) {
    let Some((&length, body)) = input.split_first() else { return };
    let read = |step| {
        let (mut chunks, mut payload) = (Chunks::new(length.into(), None), Vec::new());
        for mut piece in body.chunks(step).map(Bytes::copy_from_slice) {
            while let Some(data) = chunks.decode(&mut piece).ok()? {
                payload.extend(data);
            }
        }
        Some((payload, chunks.finish().ok()?))
    };
    let whole = read(input.len());
    assert_eq!(whole, read(1 + input.len() % 7));
    assert!(whole.is_none_or(|(payload, _)| payload.len() == usize::from(length)));
}
