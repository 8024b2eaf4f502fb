//! MacKay's alist format for a sparse binary matrix, whose columns are fragments and rows are checks.
//!
//! ```text
//! columns rows
//! the most ones in a column, and in a row
//! the ones in each column
//! the ones in each row
//! for each column, a line of its rows, from 1
//! for each row, a line of its columns, from 1
//! ```
//!
//! The last two parts may be padded with zeros. Only the order of the numbers matters, not their lines.

use crate::checks::{Checks, Group};
use crate::definition::MAX_GROUP_MEMBERS;
use crate::family::binary;
use crate::linear::MAX_FRAGMENTS;
use crate::name::{CodeName, Parsed, Split, require};

const MAX_ROWS: usize = 2 * MAX_FRAGMENTS;

/// A matrix that makes a code. Neither the order of a file's rows nor a repeated row changes it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Matrix {
    pub(crate) split: Split,
    /// The ascending columns of each row, in ascending order.
    rows: Vec<Vec<usize>>,
}

impl Matrix {
    pub(crate) fn parse(bytes: &[u8]) -> Parsed<Self> {
        let limit = CodeName::MAX_ALIST_BYTES;
        require(bytes.len() <= limit, &format!("is larger than the limit of {limit} bytes"))?;
        let (columns, mut rows) = read(&decode(bytes))?;
        rows.retain(|row| !row.is_empty());
        rows.sort_unstable();
        rows.dedup();
        let mut matrix = Self { split: Split { data: columns, parity: 0 }, rows };
        let checks = matrix.checks();
        if let Some(column) = checks.groups_of.iter().position(Vec::is_empty) {
            return Err(format!(
                "has no ones in column {}, so nothing protects that fragment",
                column + 1
            ));
        }
        require(
            binary::rank(&checks) < columns,
            "has as many independent checks as columns, which leaves no data: the columns must come first",
        )?;
        matrix.split = binary::from_checks(&checks)
            .ok_or("has checks that force a fragment to be zero")?
            .split();
        Ok(matrix)
    }

    pub(crate) fn checks(&self) -> Checks {
        Checks::new(self.rows.iter().cloned().map(Group::single).collect(), self.split.total())
    }

    /// Twelve hexadecimal digits. Pools compare them with stored names, so they can never change.
    pub(crate) fn digest(&self) -> String {
        let mut hasher = blake3::Hasher::new();
        for row in &self.rows {
            for &number in [row.len()].iter().chain(row) {
                hasher.update(&(number as u16).to_le_bytes());
            }
        }
        hasher.finalize().to_hex()[..12].to_owned()
    }
}

/// The text of a file in UTF-8, or in UTF-16 with a byte-order mark.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    }
}

/// The number of columns, and the ascending columns of each row.
fn read(text: &str) -> Parsed<(usize, Vec<Vec<usize>>)> {
    let text = text.replace("\r\n", "\n");
    let mut numbers = Numbers(text.split(['\n', '\r']).zip(1..).flat_map(|(line, number)| {
        line.split('#').take(1).flat_map(str::split_whitespace).map(move |word| (word, number))
    }));
    let columns = numbers.next("the number of columns", MAX_FRAGMENTS)?;
    let rows = numbers.next("the number of rows", MAX_ROWS)?;
    require(columns > 0 && rows > 0, "has no columns or no rows")?;
    let most_in_column = numbers.next("the most ones in a column", rows)?;
    let most_in_row = numbers.next("the most ones in a row", columns)?;
    let column_weights = numbers.several(columns, "the weight of a column", most_in_column)?;
    let row_weights = numbers.several(rows, "the weight of a row", most_in_row)?;
    require(
        column_weights.iter().sum::<usize>().max(row_weights.iter().sum()) <= MAX_GROUP_MEMBERS,
        &format!("has more than the limit of {MAX_GROUP_MEMBERS} ones"),
    )?;

    let mut numbers = Numbers(numbers.0.filter(|(word, _)| word.bytes().any(|byte| byte != b'0')));
    let mut by_column = vec![Vec::new(); rows];
    for (column, &weight) in column_weights.iter().enumerate() {
        for row in numbers.several(weight, &format!("a row of column {}", column + 1), rows)? {
            require(
                by_column[row - 1].last() != Some(&column),
                &format!("lists row {row} twice for column {}", column + 1),
            )?;
            by_column[row - 1].push(column);
        }
    }
    for (row, (weight, expected)) in (1..).zip(row_weights.into_iter().zip(&by_column)) {
        let mut listed = numbers.several(weight, &format!("a column of row {row}"), columns)?;
        listed.sort_unstable();
        require(
            listed.iter().map(|column| column - 1).eq(expected.iter().copied()),
            &format!("has a list for row {row} that disagrees with the lists for the columns"),
        )?;
    }
    match numbers.0.next() {
        Some((_, line)) => Err(format!("goes on after the last row, on line {line}")),
        None => Ok((columns, by_column)),
    }
}

/// Words, each with the number of its line.
struct Numbers<I>(I);

impl<'a, I: Iterator<Item = (&'a str, usize)>> Numbers<I> {
    fn next(&mut self, what: &str, limit: usize) -> Parsed<usize> {
        let (word, line) = self.0.next().ok_or_else(|| format!("ends before {what}"))?;
        let shown: String = word.chars().take(20).collect();
        if !word.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(format!(
                "has {shown:?} on line {line}, where {what} must be a whole number"
            ));
        }
        let number = word.parse().ok().filter(|&number| number <= limit);
        number.ok_or_else(|| {
            format!("has {shown} on line {line} as {what}, over the limit of {limit}")
        })
    }

    fn several(&mut self, count: usize, what: &str, limit: usize) -> Parsed<Vec<usize>> {
        (0..count).map(|_| self.next(what, limit)).collect()
    }
}

/// The file for `checks`, padded with zeros as most readers expect.
pub(crate) fn write(checks: &Checks) -> String {
    let columns: Vec<&[usize]> = checks.groups_of.iter().map(Vec::as_slice).collect();
    let rows: Vec<&[usize]> = checks.groups.iter().map(|group| &group.members[..]).collect();
    let weights =
        [&columns, &rows].map(|lists| lists.iter().map(|list| list.len()).collect::<Vec<_>>());
    let widths = weights.each_ref().map(|weights| weights.iter().copied().max().unwrap_or(0));
    let mut lines = vec![vec![columns.len(), rows.len()], widths.to_vec()];
    lines.extend(weights);
    for (lists, width) in [columns, rows].into_iter().zip(widths) {
        let padded = |list: &[usize]| {
            (0..width).map(|at| list.get(at).map_or(0, |index| index + 1)).collect()
        };
        lines.extend(lists.into_iter().map(padded));
    }
    let text =
        |line: &Vec<usize>| line.iter().map(usize::to_string).collect::<Vec<_>>().join(" ") + "\n";
    lines.iter().map(text).collect()
}
