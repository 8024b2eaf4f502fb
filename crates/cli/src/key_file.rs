//! The file that holds a pool's encryption key: 64 hexadecimal digits, and any lines of comment.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use hex_simd::AsciiCase;
use stripewise_store::EncryptionKey;

use crate::text::read_text;

/// The file is durable before anyone is told of it, since data may soon depend on it.
pub(crate) fn create(path: &Path) -> Result<()> {
    let mut key = [0; 32];
    getrandom::fill(&mut key).map_err(|error| anyhow!("cannot make a key: {error}"))?;
    let text = format!(
        "# A Stripewise encryption key. If it is lost, so is all that it encrypts.\n{}\n",
        hex_simd::encode_to_string(key, AsciiCase::Lower)
    );
    let failure = || format!("cannot write {}", path.display());
    let mut file = match File::options().write(true).create_new(true).mode(0o600).open(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            bail!("{} exists, and data may depend on it: name a new file", path.display())
        }
        opened => opened.with_context(failure)?,
    };
    let mut write = || {
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        File::open(path.parent().unwrap_or(path))?.sync_all()
    };
    write().inspect_err(|_| _ = fs::remove_file(path)).with_context(failure)
}

pub(crate) fn read(path: &Path) -> Result<EncryptionKey> {
    let key = parse(&read_text(path)?).map(EncryptionKey::from);
    key.with_context(|| format!("{} does not hold a key of 64 hexadecimal digits", path.display()))
}

fn parse(text: &str) -> Option<[u8; 32]> {
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default());
    let digits: String = lines.flat_map(str::split_whitespace).collect();
    hex_simd::decode_to_vec(digits).ok()?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_reads_the_same_however_it_was_typed_back_in_and_never_in_part() {
        let half = "aB".repeat(16);
        for text in [format!("{half}{half}"), format!(" # é\n\n\t{half} # 00\n {half}\u{a0}\n")] {
            assert_eq!(parse(&text), Some([0xab; 32]));
        }
        for text in ["", &half, &half.repeat(3), &format!("{half}{}", half.replace('a', "g"))] {
            assert_eq!(parse(text), None);
        }
    }
}
