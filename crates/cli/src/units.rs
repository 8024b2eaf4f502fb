//! Times, sizes, addresses and names, as people type them and as we print them.
//!
//! A parser's error completes the sentence "this value is wrong: ...".

use std::net::SocketAddr;
use std::time::Duration;

use bytesize::ByteSize;

pub(crate) const HOUR_SECONDS: f64 = 3600.0;
const DAY_SECONDS: f64 = 24.0 * HOUR_SECONDS;
/// 8,760 hours, as in the reliability model. The `humantime` crate's year is six hours longer.
pub(crate) const YEAR_SECONDS: f64 = 365.0 * DAY_SECONDS;
/// Past this, adding a time to a clock could overflow.
const LONGEST_SECONDS: f64 = 1e6 * YEAR_SECONDS;
/// A bare number below this is likelier a forgotten unit than a count of bytes.
const LEAST_BARE_BYTES: f64 = 65_536.0;

/// Reads `90m`, `1h 30m`, `1.5 hours` and the like.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    let hint = || "write a time with units, such as 90s, 1h 30m, 14d or 2y".to_owned();
    let mut rest = text.trim();
    if rest == "0" {
        return Ok(Duration::ZERO);
    }
    let mut seconds = 0.0;
    loop {
        let (number, after) = split_while(rest, |c| c.is_ascii_digit() || c == '.');
        let (unit, after) = split_while(after.trim_start(), char::is_alphabetic);
        if unit == "M" {
            return Err("M could mean minutes or months, so write m or a number of days".into());
        }
        seconds +=
            number.parse::<f64>().map_err(|_| hint())? * unit_seconds(unit).ok_or_else(hint)?;
        rest = after.trim_start();
        if rest.is_empty() {
            break;
        }
    }
    if seconds > LONGEST_SECONDS {
        return Err("it is more than a million years".into());
    }
    Ok(Duration::from_secs_f64(seconds))
}

pub(crate) fn parse_positive_duration(text: &str) -> Result<Duration, String> {
    Some(parse_duration(text)?).filter(|time| !time.is_zero()).ok_or_else(must_be_positive)
}

fn split_while(text: &str, belongs: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !belongs(c)).unwrap_or(text.len()))
}

fn unit_seconds(unit: &str) -> Option<f64> {
    Some(match unit.to_ascii_lowercase().as_str() {
        "ms" => 0.001,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hrs" | "hour" | "hours" => HOUR_SECONDS,
        "d" | "day" | "days" => DAY_SECONDS,
        "w" | "week" | "weeks" => 7.0 * DAY_SECONDS,
        "y" | "yr" | "yrs" | "year" | "years" => YEAR_SECONDS,
        _ => return None,
    })
}

/// Reads `4TB` (decimal), `4 TiB` (binary) and the like.
pub(crate) fn parse_size(text: &str) -> Result<ByteSize, String> {
    let compact = text.split_whitespace().collect::<Vec<_>>().join(" ");
    let forgot_unit =
        compact.parse::<f64>().is_ok_and(|bytes| bytes != 0.0 && bytes < LEAST_BARE_BYTES);
    // A float that is too large saturates.
    let size = compact.parse::<ByteSize>().ok().filter(|size| !forgot_unit && size.0 < u64::MAX);
    size.ok_or_else(|| "write a size with a unit, such as 4TB or 256 MiB".into())
}

pub(crate) fn parse_positive_size(text: &str) -> Result<ByteSize, String> {
    Some(parse_size(text)?).filter(|size| size.0 > 0).ok_or_else(must_be_positive)
}

/// Reads bytes a second: a size, with or without `/s`.
pub(crate) fn parse_rate(text: &str) -> Result<ByteSize, String> {
    let text = text.trim().to_ascii_lowercase();
    parse_size(text.strip_suffix("/s").unwrap_or(&text))
}

pub(crate) fn parse_speed(text: &str) -> Result<ByteSize, String> {
    Some(parse_rate(text)?).filter(|rate| rate.0 > 0).ok_or_else(must_be_positive)
}

/// Reads a chance of loss, a number of nines, or a percentage that is kept.
pub(crate) fn parse_target(text: &str) -> Result<f64, &'static str> {
    const WORDS: &str = "one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen";
    let text = text.trim().to_ascii_lowercase();
    let nines = |count: &str| {
        let spelled = WORDS.split(' ').zip(1..).find(|(word, _)| *word == count);
        format!("1e-{}", spelled.map(|(_, count)| count).or(count.parse::<u8>().ok())?).parse().ok()
    };
    let chance = match (text.strip_suffix("nines"), text.strip_suffix('%')) {
        (Some(count), _) => nines(count.trim_end().trim_end_matches('-')),
        // Subtracting from 100 would leave only rounding, so the digits are complemented.
        (_, Some(percent)) => percent.trim().strip_prefix("99.").and_then(|digits| {
            let (kept, places) = (digits.parse::<u128>().ok()?, digits.len() as u32);
            format!("{}e-{}", 10_u128.checked_pow(places)? - kept, places + 2).parse().ok()
        }),
        _ => nines(&text).or(text.parse().ok()),
    };
    // Nobody aims to lose data half of the time: such a number is a share to keep.
    chance
        .filter(|&chance| chance > 0.0 && chance < 0.5)
        .ok_or("write a chance of loss such as 1e-11, or \"11 nines\"")
}

/// Reads a chance that is short of certain, as `0.05` or `5%`.
pub(crate) fn parse_share(text: &str) -> Result<f64, &'static str> {
    let share = match text.trim().strip_suffix('%') {
        Some(percent) => percent.trim().parse::<f64>().map(|percent| percent / 100.0),
        None => text.trim().parse(),
    };
    let share = share.ok().filter(|share| (0.0..=0.99).contains(share));
    share.ok_or("write a chance from 0 to 0.99, such as 0.05 or \"5%\"")
}

fn must_be_positive() -> String {
    "it must be more than zero".into()
}

pub(crate) fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let numeric = text.trim().to_ascii_lowercase().replace("localhost:", "127.0.0.1:");
    numeric.parse().map_err(|_| "write an IP address and a port, such as 127.0.0.1:9000".into())
}

/// A stray space must not make two domains of one, which would overstate durability.
pub(crate) fn parse_domain(text: &str) -> Result<String, &'static str> {
    Some(text.trim().to_owned())
        .filter(|name| !name.is_empty())
        .ok_or("write a name, or leave it out")
}

/// About three significant figures, in scientific notation when far from 1.
pub(crate) fn figure(value: f64) -> String {
    let size = value.abs();
    if size != 0.0 && !(0.01..1e6).contains(&size) {
        return format!("{value:.2e}");
    }
    let decimals = [100.0, 10.0, 1.0, 0.1].iter().filter(|&&step| size < step).count();
    let digits = format!("{value:.decimals$}");
    if decimals == 0 {
        digits
    } else {
        digits.trim_end_matches('0').trim_end_matches('.').to_owned()
    }
}

/// A time in the largest unit that leaves at least two of it.
pub(crate) fn time(seconds: f64) -> String {
    let units =
        [(YEAR_SECONDS, "years"), (DAY_SECONDS, "days"), (HOUR_SECONDS, "h"), (60.0, "min")];
    let (length, unit) =
        units.into_iter().find(|(length, _)| seconds >= 2.0 * length).unwrap_or((1.0, "s"));
    format!("{} {unit}", figure(seconds / length))
}

pub(crate) fn size(bytes: u64) -> String {
    ByteSize(bytes).display().iec().to_string()
}

/// `1 disk`, `2 disks`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Bytes over bytes, to two decimals, or a dash while there is nothing to divide by.
pub(crate) fn ratio(bytes: u64, per_bytes: u64) -> String {
    if per_bytes == 0 { "-".into() } else { format!("{:.2}", bytes as f64 / per_bytes as f64) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_read_the_same_however_they_are_spelled() {
        for text in ["90m", "1h 30m", "1h30m", "1.5 Hours", " 5400 s", "90\u{a0}MIN"] {
            assert_eq!(parse_duration(text), Ok(Duration::from_secs(5400)), "{text}");
        }
        assert_eq!(parse_duration("1y"), parse_duration("8760h"));
    }

    #[test]
    fn unclear_times_are_refused() {
        for text in
            ["", "15", "h", "-1h", "1,5h", "200,000h", "200 000h", "1M", "1h 30", "99999999y"]
        {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_are_decimal_or_binary_as_written() {
        assert_eq!(parse_size("4TB"), Ok(ByteSize(4_000_000_000_000)));
        assert_eq!(parse_size("4\u{a0}tib"), Ok(ByteSize(4 << 40)));
        assert_eq!(parse_rate("1.5 MiB/s"), Ok(ByteSize(3 << 19)));
        for text in ["", "4", "4.5", "-4TB", "1,5TB", "4 000 GB", "4 parsecs", "99999999 PB"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_target_reads_the_same_however_it_is_spelled() {
        for text in
            ["1e-11", "11", "11 nines", "Eleven-Nines", "11nines", "11\u{a0}nines", "99.999999999%"]
        {
            assert_eq!(parse_target(text), Ok(1e-11), "{text}");
        }
        assert_eq!(parse_target("99.95 %"), Ok(5e-4));
        for text in
            ["", "0", "-1", "nan", "inf", "0.99999", "11.5", "100%", "0 nines", "many nines"]
        {
            assert!(parse_target(text).is_err(), "{text}");
        }
    }

    #[test]
    fn figures_keep_their_magnitude() {
        let shown = [0.0, 0.0123, 0.5, 10.0, 22.83, 1200.0, 1.158e11, 2.5e-9].map(figure);
        assert_eq!(shown, ["0", "0.0123", "0.5", "10", "22.8", "1200", "1.16e11", "2.50e-9"]);
    }
}
