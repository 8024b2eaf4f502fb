//! The key that signs S3 requests and opens the admin API.

use std::fmt;

use hex_simd::{AsciiCase, encode_to_string};

/// An access key and its secret. `Debug` does not show the secret.
#[derive(Clone)]
pub struct Credentials {
    access_key: String,
    secret_key: String,
}

impl fmt::Debug for Credentials {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = formatter.debug_struct("Credentials");
        shown.field("access_key", &self.access_key).finish_non_exhaustive()
    }
}

/// Why a key can't be used. The message never holds the key.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidCredentials(&'static str);

impl Credentials {
    /// Checks that both halves can travel in an `Authorization` header.
    pub fn new(access_key: &str, secret_key: &str) -> Result<Self, InvalidCredentials> {
        let printable = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_graphic());
        if !printable(access_key) || access_key.contains(['/', ',', ':']) {
            return Err(InvalidCredentials(
                "the access key must be printable ASCII, with no space, slash, comma or colon",
            ));
        }
        if !printable(secret_key) {
            return Err(InvalidCredentials(
                "the secret key must be printable ASCII, with no space",
            ));
        }
        Ok(Self { access_key: access_key.to_owned(), secret_key: secret_key.into() })
    }

    /// A new key with a secret of 160 bits, from the operating system's randomness.
    pub fn generate() -> std::io::Result<Self> {
        let mut random = [0; 29];
        getrandom::fill(&mut random).map_err(std::io::Error::other)?;
        let (access, secret) = random.split_at(9);
        Ok(Self {
            access_key: format!("SW{}", encode_to_string(access, AsciiCase::Upper)),
            secret_key: encode_to_string(secret, AsciiCase::Lower),
        })
    }

    /// The public half.
    pub fn access_key(&self) -> &str {
        &self.access_key
    }

    /// The secret half.
    pub fn secret_key(&self) -> &str {
        &self.secret_key
    }

    /// The value of the `Authorization` header that the admin API asks for. It holds the secret.
    pub fn admin_authorization(&self) -> String {
        format!("Bearer {}:{}", self.access_key, self.secret_key())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn debug_output_hides_the_secret() {
        let shown = format!("{:?}", Credentials::new("name", "hunter2").unwrap());
        assert!(shown.contains("name") && !shown.contains("hunter2"), "{shown}");
    }

    #[test]
    fn keys_that_no_client_could_send_are_refused() {
        for (access, secret) in [("", "s"), ("a/b", "s"), ("a", ""), ("a", "s\r"), ("é", "s")] {
            assert!(Credentials::new(access, secret).is_err(), "{access:?} {secret:?}");
        }
    }
}
