//! A walk over TOML in which every error names its line and its key.

use std::fmt::Display;

use anyhow::{Error, Result, anyhow};
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

use crate::text::line_at;

pub(super) struct Document<'a> {
    text: &'a str,
    root: Spanned<DeValue<'a>>,
}

/// A value, and where it stands.
#[derive(Clone)]
pub(super) struct Field<'a> {
    text: &'a str,
    /// The keys that lead to it, such as `repair.grace`.
    name: String,
    value: &'a Spanned<DeValue<'a>>,
}

/// A table whose keys are all known.
pub(super) struct Section<'a> {
    whole: Field<'a>,
    entries: Vec<(&'a str, Field<'a>)>,
}

impl<'a> Document<'a> {
    pub(super) fn parse(text: &'a str) -> Result<Self> {
        let table = DeTable::parse(text).map_err(|error| {
            let line = line_at(text.as_bytes(), error.span().map_or(0, |span| span.start));
            // Text pasted from a web page or a word processor looks right, and is not.
            let cause = match text.lines().nth(line - 1).unwrap_or_default() {
                line if line.contains(['“', '”', '‘', '’']) => {
                    "quotes must be straight, not curly"
                }
                line if line.contains('\u{a0}') => "it holds a non-breaking space",
                line if line.starts_with("```") => "remove the Markdown fence around the text",
                _ => error.message(),
            };
            anyhow!("line {line} is not valid TOML: {}", cause.replace('\n', "; "))
        })?;
        Ok(Self { text, root: Spanned::new(table.span(), DeValue::Table(table.into_inner())) })
    }

    pub(super) fn root(&self) -> Field<'_> {
        Field { text: self.text, name: String::new(), value: &self.root }
    }
}

impl<'a> Field<'a> {
    /// `complaint` follows the key's name.
    pub(super) fn error(&self, complaint: impl Display) -> Error {
        anyhow!(
            "line {}: {} {complaint}",
            line_at(self.text.as_bytes(), self.value.span().start),
            self.name
        )
    }

    pub(super) fn is_table(&self) -> bool {
        self.value.get_ref().is_table()
    }

    /// A table's keys and values, in the order of the file.
    pub(super) fn entries(&self) -> Result<Vec<(&'a str, Field<'a>)>> {
        let table =
            self.value.get_ref().as_table().ok_or_else(|| self.error("must be a table of keys"))?;
        let mut entries = Vec::new();
        for (key, value) in table {
            let key: &str = key.get_ref();
            let name =
                if self.name.is_empty() { key.to_owned() } else { format!("{}.{key}", self.name) };
            entries.push((key, Field { text: self.text, name, value }));
        }
        entries.sort_by_key(|(_, field)| field.value.span().start);
        Ok(entries)
    }

    /// A table with no key but those `known`. `top_level` keys get their own hint, since a key
    /// typed at the end of the file lands in the last section.
    pub(super) fn section(&self, known: &[&str], top_level: &[&str]) -> Result<Section<'a>> {
        let entries = self.entries()?;
        let Some((key, field)) = entries.iter().find(|(key, _)| !known.contains(key)) else {
            return Ok(Section { whole: self.clone(), entries });
        };
        if top_level.contains(key) {
            return Err(field.error(format!("is not a key: move {key} above the first [section]")));
        }
        let likeness =
            |known: &&&str| (strsim::jaro_winkler(&key.to_lowercase(), known) * 1e3) as u32;
        let nearest = known.iter().max_by_key(likeness).expect("every section has keys");
        Err(field.error(format!("is not a key: the nearest is {nearest}")))
    }

    pub(super) fn list(&self) -> Result<Vec<Field<'a>>> {
        let items = self
            .value
            .get_ref()
            .as_array()
            .ok_or_else(|| self.error("must be a list in [brackets]"))?;
        Ok(items.iter().map(|value| Field { value, ..self.clone() }).collect())
    }

    /// Reads a whole table with serde.
    pub(super) fn deserialize<T: DeserializeOwned>(&self) -> Result<T> {
        T::deserialize(ValueDeserializer::from(self.value.clone())).map_err(|error| {
            let at = error.span().unwrap_or(self.value.span()).start;
            let line = line_at(self.text.as_bytes(), at);
            anyhow!("line {line}: in [{}], {}", self.name, error.message())
        })
    }

    /// Reads a string or a number with `parse`.
    pub(super) fn read<T, E: Display>(
        &self,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T> {
        let text = match self.value.get_ref() {
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(number) => number.to_string(),
            DeValue::Float(number) => number.to_string(),
            other => {
                return Err(self
                    .error(format!("must be one value in quotes, not this {}", other.type_str())));
            }
        };
        parse(&text).map_err(|cause| self.error(format!("can't be {text:?}: {cause}")))
    }
}

impl<'a> Section<'a> {
    pub(super) fn get(&self, key: &str) -> Option<&Field<'a>> {
        self.entries.iter().find(|(given, _)| *given == key).map(|(_, field)| field)
    }

    pub(super) fn require(&self, key: &str) -> Result<&Field<'a>> {
        self.get(key).ok_or_else(|| self.whole.error(format!("needs a {key}")))
    }

    pub(super) fn read<T, E: Display>(
        &self,
        key: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>> {
        self.get(key).map(|field| field.read(parse)).transpose()
    }

    /// Reads a key that has no default, which `false` takes away.
    pub(super) fn read_unless_false<T, E: Display>(
        &self,
        key: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>> {
        let Some(field) = self.get(key) else { return Ok(None) };
        let value = field.value.get_ref();
        let is_false = value.as_bool() == Some(false)
            || value.as_str().is_some_and(|text| text.trim().eq_ignore_ascii_case("false"));
        // In quotes it may be a value, such as the name of a domain.
        field.read(parse).map(Some).or_else(|error| if is_false { Ok(None) } else { Err(error) })
    }

    /// Those of the settings whose keys are given. The pool must not keep its own record of them.
    pub(super) fn stated<S, const N: usize>(&self, settings: [(&str, S); N]) -> Vec<S> {
        let given = settings.into_iter().filter(|(key, _)| self.get(key).is_some());
        given.map(|(_, setting)| setting).collect()
    }

    pub(super) fn set_flag(&self, setting: &mut bool, key: &str) -> Result<()> {
        let Some(field) = self.get(key) else { return Ok(()) };
        let quoted = |text: &str| {
            text.trim().to_ascii_lowercase().parse().map_err(|_| "write true or false")
        };
        *setting = field.value.get_ref().as_bool().map_or_else(|| field.read(quoted), Ok)?;
        Ok(())
    }

    /// Replaces the default in `setting` if the key is given.
    pub(super) fn set<T, E: Display>(
        &self,
        setting: &mut T,
        key: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<()> {
        if let Some(value) = self.read(key, parse)? {
            *setting = value;
        }
        Ok(())
    }
}
