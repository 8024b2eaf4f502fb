use std::path::{Path, PathBuf};
use std::time::Duration;

use bytesize::ByteSize;
use stripewise_store::{ClassOptions, ColderLevel, Target};

use super::*;
use crate::text;

const FULL: &str = r#"listen = "localhost:1"
admin_listen = "[::1]:2"
state_dir = "state"
index_dir = "/ssd/índex"
disk_timeout = "3s"
extent_size = "4 MiB"
disks = ["../pools/./d 0/", { path = "/d1", domain = "shelf", capacity = "4TB", mttf = "9h", fast = true }]
[classes.archive]
code = "LRC:12+2+2"
min_tolerance = 3
target = "9 nines"
hot = true
colder = [{ code = "RS:20+4", after = "30d" }]
[classes.planned]
target = 1e-11
[buckets."my.films"]
class = "Archive"
[tiering]
hot_budget = "100 GB"
[moves]
rate = "7 MiB/s"
rebalance = false
recode_to_target = "True"
[repair]
grace = "1h 30m"
rate = "5MB/s"
[scrub]
interval = "6d"
rate = 0
[reliability]
disk_mttf = "1y"
repair_time = "7h"
domain_mttf = "10h"
replacement_wait = "8h"
unreadable_bit_rate = 1e-14
[encryption]
key_file = "new.key"
previous_key_file = "/old.key"
all_objects = false
key_is_lost = true

[cluster]
catalog = "postgres://me:hidden@db/pool"
host = "a"
listen = "0.0.0.0:3"
advertise = "a.lan:3"
tls = true
lease = "30s"
snapshot_interval = "2h"
"#;

fn parse(bytes: &[u8]) -> Result<Config> {
    keys::parse(&text::decode(bytes)?, Path::new("/etc/pools/a.toml"))
}

#[test]
fn every_key_reaches_its_setting() {
    let hours = |count: u64| Duration::from_secs(count * 3600);
    let Config { listen, admin_listen, state, store, s3: _, encryption } =
        parse(FULL.as_bytes()).unwrap();
    assert_eq!(
        format!("{:?}", encryption.unwrap()),
        "EncryptionSettings { key_file: \"/etc/pools/new.key\", previous_key_file: \
         Some(\"/old.key\"), all_objects: false, key_is_lost: true }"
    );
    assert_eq!(format!("{listen} {admin_listen}"), "127.0.0.1:1 [::1]:2");
    assert_eq!(state.0, Path::new("/etc/pools/state"));
    assert_eq!(store.index_dir, Some(PathBuf::from("/ssd/índex")));
    assert_eq!((store.disk_timeout.as_secs(), store.extent_size), (3, ByteSize::mib(4)));
    assert_eq!(store.disks[0].path.as_os_str(), "/etc/pools/d 0");
    assert_eq!(store.disks[1].domain.as_deref(), Some("shelf"));
    assert_eq!(store.disks[1].capacity, Some(ByteSize::tb(4)));
    assert_eq!(store.classes["ARCHIVE"].code.to_string(), "lrc:12+2+2");
    assert_eq!(store.classes["ARCHIVE"].min_tolerance, Some(3));
    assert_eq!((store.repair_grace.as_secs(), store.repair_rate), (5400, ByteSize::mb(5)));
    assert_eq!((store.scrub_interval, store.scrub_rate), (hours(6 * 24), ByteSize(0)));
    let archive = &store.classes["ARCHIVE"];
    assert_eq!((archive.target, archive.hot), (Target::new(1e-9), true));
    assert_eq!(archive.colder, [ColderLevel::new("rs:20+4".parse().unwrap(), hours(30 * 24))]);
    assert_eq!(store.classes["PLANNED"], ClassOptions::for_target(Target::new(1e-11).unwrap()));
    assert_eq!(store.bucket_classes["my.films"], "ARCHIVE");
    assert_eq!((store.hot_budget, store.move_rate), (ByteSize::gb(100), ByteSize::mib(7)));
    assert!(!store.disks[0].fast && store.disks[1].fast);
    assert!(!store.rebalance && store.recode_to_target);
    let cluster = store.cluster.unwrap();
    assert!(cluster.tls && !format!("{cluster:?}").contains("hidden"));
    assert_eq!((&cluster.catalog[..], &cluster.host[..]), ("postgres://me:hidden@db/pool", "a"));
    assert_eq!((cluster.listen.port(), cluster.advertise.as_deref()), (3, Some("a.lan:3")));
    assert_eq!((cluster.lease.as_secs(), cluster.snapshot_interval), (30, hours(2)));
    let inputs = store.reliability;
    assert_eq!((store.disks[1].mttf, inputs.domain_mttf), (Some(hours(9)), Some(hours(10))));
    assert_eq!((inputs.disk_mttf, inputs.repair_time), (Some(hours(8760)), Some(hours(7))));
    assert_eq!(
        (inputs.replacement_wait, inputs.unreadable_bit_rate),
        (Some(hours(8)), Some(1e-14))
    );
}

#[test]
fn setting_is_dropped_by_false_or_its_default_and_not_by_silence() {
    let silent =
        parse(b"disks = [{ path = 'a' }]\n[classes.a]\ncode = 'rs:2+1'\n[repair]").unwrap();
    assert!(silent.store.resets.is_empty() && silent.store.disks[0].resets.is_empty());
    let text = "disks = [{ path = 'a', domain = false, capacity = 'False', mttf = false, fast = false },
                         { path = 'b', domain = 'false' }]
        classes.a = { code = 'rs:2+1', target = false, min_tolerance = false, hot = false, colder = [] }
        buckets.b.class = false
        tiering.hot_budget = 0
        moves.recode_to_target = false
        repair = { grace = '15m', rate = '200 MiB/s' }
        scrub = { interval = '14d', rate = '50 MiB/s' }
        [reliability]
        disk_mttf = false
        repair_time = false
        unreadable_bit_rate = false
        replacement_wait = false
        domain_mttf = false";
    let store = parse(text.as_bytes()).unwrap().store;
    assert_eq!((store.resets.len(), store.disks[0].resets.len()), (15, 4));
    assert_eq!((&store.disks[0].domain, store.disks[0].capacity), (&None, None));
    assert_eq!(store.disks[1].domain.as_deref(), Some("false"));
    assert_eq!(
        (store.classes, store.reliability),
        (silent.store.classes, silent.store.reliability)
    );
    assert_eq!(store.bucket_classes["b"], "STANDARD");
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let clean = format!("{:?}", parse(FULL.as_bytes()).unwrap());
    for (mark, line_end) in [("", "\r\n"), ("\u{feff}", "\r\n"), ("\u{feff}", "\r")] {
        let text = format!("{mark}{}", FULL.replace('\n', line_end));
        let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            assert_eq!(format!("{:?}", parse(&bytes).unwrap()), clean);
        }
    }
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (mistake, message) in [
        (&b"listn = 1"[..], "line 2: listn is not a key: the nearest is listen"),
        (b"[repair]\nGrace = 1", "line 3: repair.Grace is not a key: the nearest is grace"),
        (b"[repair]\nlisten = 1", "line 3: repair.listen is not a key: move listen above"),
        (b"[repair]\ngrace = 15", "line 3: repair.grace can't be \"15\": write a time with units"),
        (b"[cluster]\nhost = 'a'", "line 2: cluster needs a catalog"),
        (b"[classes.A]", "line 2: classes.A needs a code"),
        (
            b"[classes.a]\ncode = 'rs:2+1'\n[classes.A]\ncode = 'rs:2+1'",
            "line 4: classes.A is given twice",
        ),
        (
            b"[reliability]\nunreadable_bit_rate = nan",
            "line 3: reliability.unreadable_bit_rate can't be",
        ),
        (b"index_dir = '~/index'", "line 2: index_dir can't be \"~/index\": ~ and variables"),
        (b"index_dir = 'x'\nstate_dir = 'x/y'", "line 2: index_dir holds state_dir"),
        (b"[classes.A]\ntarget = 0.99999", "line 3: classes.A.target can't be"),
        (b"[moves]\nrebalance = 'maybe'", "line 3: moves.rebalance can't be \"maybe\": write true"),
        (b"[buckets.Films]\nclass = 'A'", "line 2: buckets.Films must be named with small"),
        (b"[buckets.my.films]\nclass = 'A'", "line 2: buckets.my has a dot in its name"),
        (b"listen = ", "line 2 is not valid TOML"),
        (b"listen\xc2\xa0= 1", "line 2 is not valid TOML: it holds a non-breaking space"),
        (b"```toml", "line 2 is not valid TOML: remove the Markdown fence"),
        (b"# caf\xe9", "line 2 is in a legacy encoding"),
    ] {
        let error = parse(&[b"disks = ['a', 'b']\n", mistake].concat()).unwrap_err().to_string();
        assert!(error.starts_with(message), "{error}");
    }
}

#[test]
fn pools_configured_in_one_folder_keep_their_state_apart() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["a", "b"] {
        let config =
            keys::parse("disks = ['d']", &folder.path().join(format!("{name}.toml"))).unwrap();
        assert_eq!(config.state.0, folder.path().join(format!("{name}.toml.state")));
        assert_eq!(config.store.index_dir, Some(config.state.0.join("index")));
    }
}
