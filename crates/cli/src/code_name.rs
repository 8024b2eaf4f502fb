//! A code's name as a user gives it, with the matrix loaded if it names an alist file.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use stripewise_codes::CodeName;

/// A relative alist path is taken from `folder`.
pub(crate) fn load(text: &str, folder: &Path) -> Result<CodeName> {
    let name: CodeName = text.parse()?;
    let Some(path) = name.alist_path().map(|path| folder.join(path)) else { return Ok(name) };
    let read = || {
        // Opening a pipe or a device could wait for ever.
        ensure!(path.metadata()?.is_file(), "it is not a file");
        let mut bytes = Vec::new();
        // One byte past the limit is enough for the parser to refuse it.
        File::open(&path)?.take(CodeName::MAX_ALIST_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    let bytes = read().with_context(|| format!("cannot read {}", path.display()))?;
    Ok(name.with_alist(&bytes)?)
}
