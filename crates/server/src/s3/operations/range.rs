//! One range of bytes, as the `Range` header writes it.

use std::ops::Range;

#[derive(Clone, Copy)]
pub(super) enum ByteRange {
    From { first: u64, last: Option<u64> },
    Suffix { length: u64 },
}

impl ByteRange {
    /// `None` for other units, several ranges or a malformed one. A read ignores those.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (_, range) =
            text.split_once('=').filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"))?;
        let number = |digits: &str| {
            let is_number = !digits.is_empty() && digits.bytes().all(|b| b.is_ascii_digit());
            is_number.then(|| digits.parse().unwrap_or(u64::MAX))
        };
        match range.trim_matches([' ', '\t', ',']).split_once('-')? {
            ("", length) => Some(Self::Suffix { length: number(length)? }),
            (first, "") => Some(Self::From { first: number(first)?, last: None }),
            (first, last) => {
                let (first, last) = (number(first)?, number(last)?);
                (first <= last).then_some(Self::From { first, last: Some(last) })
            }
        }
    }

    /// `None` if it selects no byte of an object of this size.
    pub(super) fn within(self, size: u64) -> Option<Range<u64>> {
        let range = match self {
            Self::From { first, last } => {
                first..last.map_or(size, |last| size.min(last.saturating_add(1)))
            }
            Self::Suffix { length } => size.saturating_sub(length)..size,
        };
        (!range.is_empty()).then_some(range)
    }
}
