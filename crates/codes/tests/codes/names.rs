use stripewise_codes::{Code, CodeName};

#[test]
fn names_are_read_in_any_case_and_shown_in_one() {
    for (text, canonical) in [
        (" Mirror:3\n", "mirror:3"),
        ("RS : 010 + 4", "rs:10+4"),
        ("LRC:12+2+2", "lrc:12+2+2"),
        ("hLRC:2+1 / 2+1/3+2", "hlrc:2+1/2+1/3+2"),
        ("ldpc:40+20", "ldpc:40+20"),
        ("LDPC:40+20, DC = 7", "ldpc:40+20,dc=7"),
        ("Xorbas:10+4+2", "xorbas:10+4+2"),
        ("piggyback:10+4", "piggyback:10+4"),
        ("ldgm:100+50,q=4", "ldgm:100+50"),
        ("ldgm:100+50,q=5,a=12,Augmented", "ldgm:100+50,augmented,a=12,q=5"),
    ] {
        let name: CodeName = text.parse().unwrap();
        assert_eq!(name.to_string(), canonical);
        assert_eq!(canonical.parse(), Ok(name.clone()));
        assert_eq!(Code::new(&name).unwrap().name(), canonical);
    }
}

#[test]
fn a_bad_name_gets_one_line_with_the_cause_and_a_valid_form() {
    let long = format!("rs:{}+1", "9".repeat(10_000));
    for (text, cause) in [
        ("", "no known family"),
        ("raid:5", "no known family"),
        ("r\ns:4+2", "no known family"),
        ("rs", "lacks a number"),
        ("rs:4", "lacks a number"),
        ("rs:4+", "lacks a number"),
        ("rs:4+2+1", "too many numbers"),
        ("rs:-4+2", "not a whole number"),
        ("rs:4.5+2", "not a whole number"),
        ("rs:４+2", "not a whole number"),
        ("rs:0+2", "one data fragment"),
        ("rs:4+0", "one parity fragment"),
        ("rs:4000+97", "limit of 4096"),
        ("rs:18446744073709551615+1", "limit of 4096"),
        (&long, "limit of 4096"),
        ("mirror:1", "two copies"),
        ("mirror:256", "limit of 255"),
        ("lrc:12+0+2", "one local and one global"),
        ("lrc:12+2+0", "one local and one global"),
        ("lrc:2+3+1", "for each local parity"),
        ("lrc:250+4+2", "limit of 255"),
        ("hlrc:2+1", "two tiers"),
        ("hlrc:2+1/", "lacks a number"),
        ("hlrc:2+1/2+0", "one parity fragment"),
        ("hlrc:20+4/20+4", "limit of 512"),
        ("hlrc:255+1/1+1", "tier of more than 255"),
        ("ldpc:40+1", "two parity"),
        ("ldpc:4+9", "two parities for each"),
        ("ldpc:400+200", "limit of 512"),
        ("ldpc:160+80,dc=5", "dc from 6 to 24"),
        ("ldpc:160+80,dc=25", "dc from 6 to 24"),
        ("ldpc:160+80,dc", "dc from 6 to 24"),
        ("ldpc:160+80,dc=7,dc=8", "option twice"),
        ("ldpc:160+80,dv=3", "unknown option"),
        ("ldpc:9+3,dc=8", "too few parities"),
        ("xorbas:2+4+3", "for each local parity"),
        ("piggyback:10+1", "two parity"),
        ("piggyback:120+9", "limit of 128"),
        ("ldgm:10+4", "one sparse level"),
        ("ldgm:100+50,a=4", "one sparse level"),
        ("ldgm:100+50,a=2", "a from 3 to 255"),
        ("ldgm:100+50,q=17", "q from 3 to 16"),
        ("ldgm:100+50,augmented=no", "value to augmented"),
        ("ldgm:1000+900,a=40", "limit of 255"),
        ("ldgm:20000+1", "limit of 20000"),
        ("alist: ", "lacks a path"),
    ] {
        let message = text.parse::<CodeName>().unwrap_err().to_string();
        assert!(message.contains(cause) && message.contains(": write "), "{message}");
        assert!(message.len() < 200 && !message.contains('\n'), "{message}");
    }
}
