//! Text for a terminal, in which nothing that a user named can act as a control sequence.

use std::io::{self, Write};

use anyhow::{Context, Result};

/// Spells out control characters, and those that reorder the text around them.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    escaped
}

/// One word for a POSIX shell.
pub(crate) fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-:".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

/// Lines that are escaped as they are added.
#[derive(Default)]
pub(crate) struct Report(String);

impl Report {
    pub(crate) fn line(&mut self, text: impl AsRef<str>) -> &mut Self {
        self.0 += escape(text.as_ref()).trim_end();
        self.0.push('\n');
        self
    }

    pub(crate) fn json_line(&mut self, value: &impl serde::Serialize) -> Result<&mut Self> {
        self.0 += &serde_json::to_string(value)?;
        self.0.push('\n');
        Ok(self)
    }

    /// Aligned columns, after a blank line if anything precedes them.
    pub(crate) fn table<const N: usize>(
        &mut self,
        titles: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> &mut Self {
        let mut cells = vec![titles.map(escape)];
        cells.extend(rows.into_iter().map(|row| row.map(|cell| escape(&cell))));
        let widths: [usize; N] = std::array::from_fn(|column| {
            cells.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
        });
        if !self.0.is_empty() {
            self.line("");
        }
        for row in cells {
            let padded: Vec<_> =
                row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
            self.line(padded.join("  "));
        }
        self
    }

    pub(crate) fn print(&self) -> Result<()> {
        print(&self.0)
    }
}

pub(crate) fn say(text: impl AsRef<str>) -> Result<()> {
    Report::default().line(text).print()
}

/// A line on standard error, which may be closed.
pub(crate) fn remark(text: &str) {
    writeln!(io::stderr(), "{}", escape(text)).ok();
}

pub(crate) fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(&(serde_json::to_string_pretty(value)? + "\n"))
}

/// A reader that has gone away, as `head` does, is no failure.
pub(crate) fn print(text: &str) -> Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_cannot_drive_the_terminal() {
        let mut report = Report::default();
        report.table(["KEY", "N"], [["é\x1b[2J\n\u{202e}".to_owned(), "1".to_owned()]]);
        assert_eq!(report.0, "KEY                   N\né\\u{1b}[2J\\n\\u{202e}  1\n");
    }

    #[test]
    fn a_path_stays_one_word_in_a_shell() {
        assert_eq!(shell_word("/srv/pool"), "/srv/pool");
        assert_eq!(shell_word("/it's $HOME"), r"'/it'\''s $HOME'");
    }
}
