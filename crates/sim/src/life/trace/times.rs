//! Reads the times of a trace, in the forms that spreadsheets write.

use std::time::UNIX_EPOCH;

use super::table::Row;

/// A smaller number is likelier a spreadsheet's count of days than of seconds since 1970.
const MIN_UNIX_SECONDS: u64 = 100_000_000;

/// Each row's time, in seconds since 1970.
///
/// Whether the day or the month comes first in `01/02/2019` is settled by the rest of the file.
pub(super) fn seconds(rows: &[Row]) -> Result<Vec<u64>, String> {
    let has_clock = |row: &Row| row.time.contains(':') || row.time.parse::<u64>().is_ok();
    let [by_day, by_month] = [true, false].map(|day_first| {
        rows.iter().map(|row| parse(&row.time, day_first).ok_or(row)).collect::<Result<Vec<_>, _>>()
    });
    let advise = |row: &Row, problem: &str| {
        let time: String = row.time.chars().take(40).collect();
        format!("line {}: {time:?} {problem}: write times as in 2019-02-01 14:30:00", row.line)
    };
    match (by_day, by_month) {
        (Err(one), Err(other)) => {
            Err(advise(if one.line > other.line { one } else { other }, "is not a time"))
        }
        (Ok(one), Ok(other))
            if let Some(row) = (0..rows.len()).find(|&at| one[at] != other[at]) =>
        {
            Err(advise(&rows[row], "may have the day or the month first"))
        }
        _ if !rows.is_empty() && !rows.iter().any(has_clock) => {
            Err(advise(&rows[0], "has no time of day, so bursts can't be told"))
        }
        (Ok(times), _) | (_, Ok(times)) => Ok(times),
    }
}

fn parse(text: &str, day_first: bool) -> Option<u64> {
    if let Ok(seconds) = text.parse::<u64>() {
        return Some(seconds)
            .filter(|seconds| (MIN_UNIX_SECONDS..100 * MIN_UNIX_SECONDS).contains(seconds));
    }
    let (date, clock) = text.split_once([' ', 't']).unwrap_or((text, "0:00"));
    let [year, month, day] = match numbers(date, &['-', '/', '.'])?[..] {
        [year @ 1000..=9999, month, day] => [year, month, day],
        [day, month, year @ 1000..=9999] if day_first || date.contains('.') => [year, month, day],
        [month, day, year @ 1000..=9999] => [year, month, day],
        _ => return None,
    };
    let midnight =
        humantime::parse_rfc3339(&format!("{year}-{month:02}-{day:02}T00:00:00Z")).ok()?;
    midnight.duration_since(UNIX_EPOCH).ok()?.as_secs().checked_add_signed(time_of_day(clock)?)
}

/// Seconds since midnight in UTC, which a zone can make negative.
fn time_of_day(text: &str) -> Option<i64> {
    let text = text.trim().trim_end_matches('z').trim_end_matches("utc");
    let (clock, zone) = text.split_at(text.find(['+', '-']).unwrap_or(text.len()));
    let east = match (zone.get(..1), numbers(zone.get(1..).unwrap_or("0"), &[':'])?.as_slice()) {
        (sign, &[hours @ ..24, minutes @ ..60]) => (sign, 60 * hours + minutes),
        (sign, &[hours @ ..24]) if zone.len() <= 3 => (sign, 60 * hours),
        (sign, &[both @ ..2400]) => (sign, 60 * (both / 100) + both % 100),
        _ => return None,
    };
    let east = 60 * i64::from(east.1) * if east.0 == Some("-") { -1 } else { 1 };
    let (clock, half) =
        match (clock.trim_end().strip_suffix("am"), clock.trim_end().strip_suffix("pm")) {
            (Some(clock), _) => (clock, Some(0)),
            (_, Some(clock)) => (clock, Some(12)),
            _ => (clock, None),
        };
    let (hour, minute, second) = match numbers(clock, &[':', '.', ','])?[..] {
        [hour @ ..24, minute @ ..60] => (hour, minute, 0),
        [hour @ ..24, minute @ ..60, second @ ..=60]
        | [hour @ ..24, minute @ ..60, second @ ..=60, _] => (hour, minute, second),
        _ => return None,
    };
    let hour = half.map_or(hour, |half| hour % 12 + half);
    Some(i64::from(3600 * hour + 60 * minute + second) - east)
}

fn numbers(text: &str, separators: &[char]) -> Option<Vec<u32>> {
    text.split(separators).map(|number| number.trim().parse().ok()).collect()
}
