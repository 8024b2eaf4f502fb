//! The stored forms of versions, locks and encryption. Only a pool of format 2 has any of them.
//!
//! The order and types of these fields are the stored format.

use serde::{Deserialize, Serialize};

/// What follows the other fields of an object or a part, if it has any of this.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Protection {
    /// `None` if it was written before its bucket had versions. It is then the oldest, and null.
    pub(crate) version: Option<VersionRow>,
    pub(crate) lock: LockRow,
    /// One for each part, or for the whole if it has no parts. Empty if it is not encrypted.
    pub(crate) streams: Vec<StreamRow>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct VersionRow {
    /// Rises from each version of a key to the next. Its low half is random, so that the id of a
    /// deleted version is never given out again.
    pub(crate) position: u128,
    pub(crate) is_null: bool,
    pub(crate) is_delete_marker: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LockRow {
    pub(crate) retention: Option<RetentionRow>,
    pub(crate) legal_hold: bool,
}

/// It ends when both clocks have passed their marks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RetentionRow {
    pub(crate) is_compliance: bool,
    pub(crate) until_calendar_millis: u64,
    pub(crate) until_service_millis: u64,
}

/// Bytes that are encrypted under one data key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct StreamRow {
    /// Before encryption.
    pub(crate) length: u64,
    pub(crate) key: Sealed,
}

/// A small value, encrypted.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sealed {
    /// The master key's place in the keyring, or `None` for a customer's key.
    pub(crate) generation: Option<u32>,
    pub(crate) bytes: Vec<u8>,
}

/// The master keys, the oldest first, each sealed under the pool's key.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct KeyringRow {
    pub(crate) masters: Vec<Vec<u8>>,
    /// Recorded, so that a start without the key refuses writes and does not store them plain.
    pub(crate) encrypts_all: bool,
}

/// What follows a bucket's settings, if it has ever had versions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct BucketProtection {
    /// `Some(false)` while it is suspended.
    pub(crate) versioning: Option<bool>,
    pub(crate) has_object_lock: bool,
    pub(crate) default_retention: Option<DefaultRetentionRow>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DefaultRetentionRow {
    pub(crate) is_compliance: bool,
    pub(crate) count: u32,
    pub(crate) is_in_years: bool,
}

/// The last field of a row, which is left out at its default. A byte 1 says that it is there, and
/// it must then be whole.
pub(crate) mod trailing {
    use std::marker::PhantomData;

    use serde::de::{Error, SeqAccess, Visitor};
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    const PRESENT: u8 = 1;

    pub(crate) fn serialize<T, S>(field: &T, serializer: S) -> Result<S::Ok, S::Error>
    where
        T: Serialize + Default + PartialEq,
        S: Serializer,
    {
        if *field == T::default() {
            serializer.serialize_unit()
        } else {
            (PRESENT, field).serialize(serializer)
        }
    }

    /// Takes it from the fields that are left of a row.
    pub(crate) fn read<'de, T, A>(mut fields: A) -> Result<T, A::Error>
    where
        T: Deserialize<'de> + Default,
        A: SeqAccess<'de>,
    {
        match fields.next_element() {
            Ok(Some(PRESENT)) => {
                fields.next_element()?.ok_or_else(|| Error::custom("the row is cut short"))
            }
            _ => Ok(T::default()),
        }
    }

    pub(crate) fn deserialize<'de, T, D>(deserializer: D) -> Result<T, D::Error>
    where
        T: Deserialize<'de> + Default,
        D: Deserializer<'de>,
    {
        struct Field<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de> + Default> Visitor<'de> for Field<T> {
            type Value = T;

            fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.write_str("a trailing field")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, fields: A) -> Result<T, A::Error> {
                read(fields)
            }
        }

        deserializer.deserialize_tuple(2, Field(PhantomData))
    }
}

#[cfg(test)]
mod tests {
    use crate::catalog::rows::{ContentRow, decode, encode};

    #[test]
    fn a_plain_row_is_as_in_format_1_and_a_lock_is_never_cut_off() {
        let mut row = ContentRow { modified_millis: 7, ..ContentRow::default() };
        let plain = encode(&row);
        assert_eq!(plain[..], [1, 7, 0, 0, 0, 0, 0]);
        assert_eq!(decode::<ContentRow>(&plain).unwrap().protection, row.protection);
        row.protection.lock.legal_hold = true;
        let locked = encode(&row);
        assert_eq!(decode::<ContentRow>(&locked).unwrap().protection, row.protection);
        for end in plain.len() + 1..locked.len() {
            assert!(decode::<ContentRow>(&locked[..end]).is_err(), "cut at {end}");
        }
    }
}
