//! Finds the rows of a trace in a CSV file, however a spreadsheet has saved it.

use csv::{ReaderBuilder, StringRecord, Trim};

/// The names that a column may have, with all but letters left out. Earlier ones are preferred.
const TIME: [&str; 5] = ["time", "failuretime", "timestamp", "datetime", "date"];
const HOST: [&str; 6] = ["host", "hostname", "hostid", "node", "nodeid", "machineid"];
/// Lines that may come before the header, such as a title.
const MAX_PREAMBLE: usize = 20;

pub(super) struct Row {
    pub(super) line: usize,
    pub(super) time: String,
    /// Empty if the file has no such column.
    pub(super) host: String,
}

pub(super) fn rows(text: &str) -> Result<Vec<Row>, String> {
    let text = text.trim_start_matches('\u{feff}');
    let has_header = |&delimiter: &u8| {
        let mut first = records(text, delimiter).take(MAX_PREAMBLE);
        first.any(|(_, record)| column(&record, &TIME).is_some())
    };
    let delimiter = [b',', b';', b'\t', b'|'].into_iter().find(has_header).ok_or(
        "line 1: no header names a column `time`: a trace has one, and may have a column `host`",
    )?;
    let mut records = records(text, delimiter);
    let header =
        records.by_ref().map(|(_, record)| record).find(|row| column(row, &TIME).is_some());
    let header = header.unwrap_or_default();
    let (time, host) = (column(&header, &TIME), column(&header, &HOST));
    let row = |(line, record): (usize, StringRecord)| {
        if record.iter().skip(header.len()).any(|field| !field.is_empty()) {
            return Err(format!("line {line} has more fields than the header"));
        }
        let field = |column: Option<usize>, name: &str| match column.map(|at| record.get(at)) {
            None => Ok(String::new()),
            Some(None | Some("")) => Err(format!("line {line} has no {name}")),
            Some(Some(field)) if field.contains('\n') => {
                Err(format!("line {line} has a quotation mark that is not closed"))
            }
            Some(Some(field)) => Ok(field.trim().to_lowercase()),
        };
        Ok(Row { line, time: field(time, "time")?, host: field(host, "host")? })
    };
    records.map(row).collect()
}

/// The records that hold anything, each with its line.
fn records(text: &str, delimiter: u8) -> impl Iterator<Item = (usize, StringRecord)> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(Trim::All);
    // A flexible reader of valid text has no errors.
    let records = builder.from_reader(text.as_bytes()).into_records().flatten();
    records.filter(|record| record.iter().any(|field| !field.is_empty())).map(move |record| {
        // A record's position is the end of the one before, ahead of any empty lines.
        let (line, byte) = record.position().map_or((1, 0), |at| (at.line(), at.byte()));
        let skipped = text.bytes().skip(byte as usize).take_while(|byte| b"\r\n".contains(byte));
        (line as usize + skipped.filter(|&byte| byte == b'\n').count(), record)
    })
}

fn column(header: &StringRecord, names: &[&str]) -> Option<usize> {
    let plain =
        |field: &str| field.to_lowercase().replace(|letter: char| !letter.is_alphabetic(), "");
    names.iter().find_map(|name| header.iter().position(|field| plain(field) == *name))
}
