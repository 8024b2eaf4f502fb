//! Binary codes from files.

use stripewise_codes::{Code, CodeName, Design};

use crate::stripe::{Stripe, each_subset, encode};

const LRC: &str = include_str!("../../../../config/binary-lrc.alist");
const HAMMING: &str = "7 3\n3 4\n3 2 2 2 1 1 1\n4 4 4\n1 2 3\n1 2 0\n1 3 0\n2 3 0\n1 0 0\n2 0 0\n3 0 0\n1 2 3 5\n1 2 4 6\n1 3 4 7\n";

fn load(bytes: impl AsRef<[u8]>) -> Result<CodeName, String> {
    let name: CodeName = "alist:my.alist".parse().unwrap();
    name.with_alist(bytes.as_ref()).map_err(|error| error.to_string())
}

/// Extends `columns`, which are five bits each, to the first 15 of which no three or fewer sum to zero
/// and no row has more than seven ones.
fn search(columns: &mut Vec<u8>) -> bool {
    if (0..5).any(|row| columns.iter().filter(|&column| column >> row & 1 == 1).count() > 7) {
        return false;
    }
    columns.len() == 15
        || (columns.last().map_or(1, |last| last + 1)..32).any(|next| {
            let independent = columns.iter().all(|other| !columns.contains(&(other ^ next)));
            columns.push(next);
            let found = independent && search(columns);
            if !found {
                columns.pop();
            }
            found
        })
}

#[test]
fn the_example_is_the_first_matrix_that_a_search_finds() {
    let mut found = Vec::new();
    assert!(search(&mut found));
    let column = |line: &str| -> u8 {
        line.split(' ').map(|row| 1 << row.parse::<u8>().unwrap() >> 1).sum()
    };
    assert_eq!(LRC.lines().skip(4).take(15).map(column).collect::<Vec<_>>(), found);
}

#[test]
fn the_example_has_distance_four_and_six_reads() {
    let stripe = Stripe::new(Code::new(&load(LRC).unwrap()).unwrap(), 20);
    assert_eq!((stripe.code.n(), stripe.code.k(), stripe.code.guaranteed_tolerance()), (15, 10, 3));
    each_subset(15, 3, &mut |lost| assert!(stripe.decodes(lost)));
    assert!((0..15).all(|lost| stripe.rebuild(&[lost], &[lost]) == Some(6)));
    assert_eq!(Code::from_definition(&stripe.code.definition()).unwrap(), stripe.code);
}

#[test]
fn a_systematic_matrix_keeps_its_positions() {
    let design = Design::new(&load(HAMMING).unwrap()).unwrap();
    assert_eq!(design.alist, HAMMING);
    assert_eq!(
        encode(&design.code, vec![vec![1], vec![2], vec![4], vec![8]]).concat()[4..],
        [7, 11, 13]
    );
    assert_eq!((design.girth, design.code.stopping_number()), (Some(4), Some(3)));
    assert_eq!((design.smallest_stopping_sets, design.other_checks), (Some(10), 0));
}

#[test]
fn the_name_follows_the_matrix_and_not_the_path() {
    let named: CodeName = " ALIST: Dir/My File.alist ".parse().unwrap();
    assert_eq!(named.alist_path().unwrap().to_str(), Some("Dir/My File.alist"));
    assert!(Code::new(&named).unwrap_err().to_string().contains("has not been read"));
    let loaded = named.with_alist(LRC.as_bytes()).unwrap();
    assert_eq!((loaded.alist_path(), &loaded), (None, &load(LRC).unwrap()));
    // Pools compare this with the name that they stored.
    assert_eq!(loaded.to_string(), "alist:10+5,75e98409353a");
    assert_eq!(Code::new(&loaded).unwrap().name(), loaded.to_string());

    let edited =
        HAMMING.replace("1 0 0\n2 0 0", "2 0 0\n1 0 0").replace("3 5\n1 2 4 6", "3 6\n1 2 4 5");
    assert_ne!(load(edited).unwrap().to_string(), load(HAMMING).unwrap().to_string());
    assert!("rs:4+2".parse::<CodeName>().unwrap().with_alist(LRC.as_bytes()).is_err());
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let utf16 =
        |unit: fn(u16) -> [u8; 2]| format!("\u{feff}{LRC}").encode_utf16().flat_map(unit).collect();
    let variants: [Vec<u8>; 9] = [
        LRC.replace(" 0", "").into(),
        LRC.replace('\n', "\r\n").into(),
        LRC.replace('\n', "\r").into(),
        LRC.replace(' ', "\t ").replace('\n', " \n\n").into(),
        LRC.trim_end().into(),
        format!("\u{feff}{LRC}").into(),
        [b"# caf\xe9, 2 checks\n", LRC.as_bytes()].concat(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ];
    for variant in variants {
        assert_eq!(load(variant).unwrap(), load(LRC).unwrap());
    }
}

#[test]
fn a_dependent_check_costs_no_parity() {
    let triangle = "3 3\n2 2\n2 2 2\n2 2 2\n1 2\n2 3\n1 3\n1 3\n1 2\n2 3\n";
    let code = Code::new(&load(triangle).unwrap()).unwrap();
    assert_eq!((code.k(), code.guaranteed_tolerance()), (1, 2));
}

#[test]
fn a_bad_file_gets_one_line_with_the_cause() {
    let dense = format!("512 17\n17 512\n{}\n{}", "17 ".repeat(512), "512 ".repeat(17));
    for (text, cause) in [
        ("", "ends before the number of columns"),
        ("0 0", "no columns"),
        ("PK\u{3}\u{4}", "must be a whole number"),
        ("7,3", "\"7,3\" on line 1"),
        ("513 2", "limit of 512"),
        ("7 99999999999999999999999", "limit of 1024"),
        (&dense, "limit of 8192 ones"),
        (&" ".repeat(CodeName::MAX_ALIST_BYTES + 1), "limit of 1048576 bytes"),
        (&HAMMING[..HAMMING.len() - 3], "ends before a column of row 3"),
        (&format!("{HAMMING}\n4"), "after the last row, on line 16"),
        (&HAMMING.replace("1 3 0", "1 4 0"), "4 on line 7 as a row of column 3"),
        (&HAMMING.replace("1 3 0", "1 -3 0"), "on line 7"),
        (&HAMMING.replace("1 3 0", "1 1 0"), "row 1 twice for column 3"),
        (&HAMMING.replace("1 2 4 6", "1 2 4 7"), "row 2 that disagrees"),
        ("3 1\n1 2\n1 1 0\n2\n1\n1\n0\n1 2", "no ones in column 3"),
        ("2 2\n2 2\n2 1\n2 1\n1 2\n1\n1 2\n1", "leaves no data"),
        ("3 2\n2 3\n2 2 1\n3 2\n1 2\n1 2\n1\n1 2 3\n1 2", "to be zero"),
    ] {
        let message = load(text).unwrap_err();
        assert!(
            message.starts_with("alist file \"my.alist\"") && message.contains(cause),
            "{message}"
        );
        assert!(message.len() < 200 && !message.contains('\n'), "{message}");
    }
}

#[test]
fn no_changed_byte_gives_another_code() {
    for at in 0..HAMMING.len() {
        for byte in *b"0129 \n#x" {
            let mut bytes = HAMMING.as_bytes().to_vec();
            bytes[at] = byte;
            assert!(load(bytes).ok().is_none_or(|name| name == load(HAMMING).unwrap()));
        }
    }
}
