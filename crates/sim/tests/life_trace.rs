//! Failure traces, as people and spreadsheets save them.

use std::time::Duration;

use stripewise_sim::life::Trace;

const PLAIN: &str = "time,model,host\n\
    2021-03-04 23:50:00,A,web-1\n\
    2021-03-05 00:10:00,A,web-1\n\
    2021-03-05 00:15:00,B,web-2\n\
    2021-03-05 00:20:00,A,web-1\n\
    2021-03-25 13:05:00,A,web-1\n";

#[test]
fn failures_of_one_host_within_half_an_hour_are_a_burst() {
    let trace = Trace::parse(PLAIN).unwrap();
    let bursts = trace.bursts();
    assert_eq!((trace.failures(), bursts.chance, bursts.growth), (5, 1.0 / 3.0, 0.5));
    assert_eq!(bursts.gap, Duration::from_mins(15));
}

#[test]
fn file_reads_the_same_as_a_spreadsheet_saves_it() {
    let with_times = |times: [&str; 5]| {
        let hosts = ["web-1", "WEB-1 ", "web-2", "web-1", "web-1"];
        let rows = times.iter().zip(hosts).rev().map(|(time, host)| format!("{host},\"{time}\"\n"));
        format!("Node ID,Failure Time\n{}", String::from_iter(rows))
    };
    for text in [
        format!("\u{feff}{}", PLAIN.replace('\n', "\r\n")),
        format!("sep=;\nFailures, 2021;;\n\n{};;\n", PLAIN.replace(',', ";")),
        PLAIN.replace(',', "\t").replace("2021-03-", "2021/3/"),
        PLAIN.replace(' ', "T").replace(":00,", ":00.000Z,"),
        PLAIN.replace("2021-03-25 13:05:00", "2021-03-25 18:35:00+05:30"),
        with_times([
            "3/4/2021 11:50 PM",
            "3/5/2021 12:10 AM",
            "3/5/2021 0:15",
            "3/5/2021 0:20",
            "3/25/2021 1:05 PM",
        ]),
        with_times([
            "04/03/2021 23:50",
            "05/03/2021 00:10",
            "05/03/2021 00:15",
            "05/03/2021 00:20",
            "25/03/2021 13:05",
        ]),
        with_times(["1614901800", "1614903000", "1614903300", "1614903600", "1616677500"]),
    ] {
        assert_eq!(Trace::parse(&text), Trace::parse(PLAIN), "{text}");
    }
}

#[test]
fn error_names_the_line_and_the_cause() {
    for (text, words) in [
        (PLAIN.replace("time", "when"), "line 1: no header"),
        (PLAIN.replace("03-25", "02-30"), "line 6: \"2021-02-30 13:05:00\" is not a time"),
        (PLAIN.replace("\n2021-03-05 00:15:00", "\n\n\n44260.01"), "line 6: \"44260.01\""),
        (PLAIN.replace("web-2", "").replace('\n', "\r\n"), "line 4 has no host"),
        (PLAIN.replace(",B,", ",B,2,"), "line 4 has more fields"),
        (PLAIN.replace("web-2", "\"web-2"), "line 4 has a quotation mark"),
        (
            "time\n1/1/2021 9:00\n1/2/2021 9:00\n".into(),
            "line 3: \"1/2/2021 9:00\" may have the day or",
        ),
        ("time\n2021-01-01\n2021-01-02\n".into(), "line 2: \"2021-01-01\" has no time of day"),
        ("time,host\n".into(), "at least two failures"),
    ] {
        let error = Trace::parse(&text).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}
