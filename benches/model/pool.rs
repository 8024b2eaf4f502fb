//! A real pool of 100 disks and 100,000 extents: how soon `/metrics` follows a disk's death, and how
//! long a scrape takes meanwhile.
//!
//! It makes 600,000 small files, so point `TMPDIR` at a tmpfs. An argument gives another code.

use std::error::Error;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::path::Path;
use std::time::{Duration, Instant};

use bytes::Bytes;
use bytesize::ByteSize;
use futures::future::try_join_all;
use stripewise_server::{Credentials, Listeners};
use stripewise_store::{
    Attributes, ClassOptions, DEFAULT_CLASS, DiskOptions, Options, Precondition, Store,
};

const DISKS: usize = 100;
const EXTENTS: u64 = 100_000;
const WRITERS: usize = 8;
const OBJECT_BYTES: usize = 2 << 20;
const DEATHS: usize = 5;
const SCRAPE_PERIOD: Duration = Duration::from_millis(20);

type Outcome<T> = Result<T, Box<dyn Error>>;

async fn fill(store: &Store) -> Outcome<()> {
    store.create_bucket("bench").await?;
    for round in 0.. {
        let put = async |number: usize| {
            let mut writer = store.writer(DEFAULT_CLASS).await?;
            writer.write(Bytes::from(vec![1; OBJECT_BYTES])).await?;
            let key = format!("{round}/{number}");
            writer.finish_object("bench", &key, Attributes::default(), Precondition::None).await
        };
        try_join_all((0..WRITERS).map(put)).await?;
        if store.status().classes[0].extents >= EXTENTS {
            break;
        }
    }
    Ok(())
}

/// Scrapes until the pool's tolerance is `wanted`, and adds each scrape's time to `scrapes`.
fn wait_for(admin: SocketAddr, wanted: usize, scrapes: &mut Vec<Duration>) -> Outcome<()> {
    let line = format!("stripewise_disk_tolerance{{class=\"STANDARD\"}} {wanted}\n");
    loop {
        let (started, mut page) = (Instant::now(), String::new());
        let mut stream = TcpStream::connect(admin)?;
        stream
            .write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")?;
        stream.read_to_string(&mut page)?;
        scrapes.push(started.elapsed());
        if page.contains(&line) {
            return Ok(());
        }
        std::thread::sleep(SCRAPE_PERIOD);
    }
}

fn measure(admin: SocketAddr, folder: &Path, tolerance: usize) -> Outcome<()> {
    let (mut follows, mut scrapes) = (Vec::new(), Vec::new());
    for disk in 0..DEATHS {
        // Lets the figures catch up with the filling, or with the last disk's return.
        std::thread::sleep(Duration::from_secs(10));
        let (home, grave) = (folder.join(disk.to_string()), folder.join("grave"));
        let died = Instant::now();
        std::fs::rename(&home, &grave)?;
        wait_for(admin, tolerance - 1, &mut scrapes)?;
        follows.push(died.elapsed());
        std::fs::rename(&grave, &home)?;
        wait_for(admin, tolerance, &mut scrapes)?;
    }
    println!("| Time | Runs | Median | Longest |\n|---|---|---|---|");
    for (name, mut times) in [("From a death to the new figures", follows), ("A scrape", scrapes)] {
        times.sort();
        let (runs, median, longest) = (times.len(), times[times.len() / 2], times[times.len() - 1]);
        println!("| {name} | {runs} | {median:.2?} | {longest:.2?} |");
    }
    Ok(())
}

fn main() -> Outcome<()> {
    let code = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let (folder, runtime) = (tempfile::tempdir()?, tokio::runtime::Runtime::new()?);
    let paths: Vec<_> = (0..DISKS).map(|disk| folder.path().join(disk.to_string())).collect();
    paths.iter().try_for_each(std::fs::create_dir)?;
    let mut options = Options::new(paths.iter().map(DiskOptions::new));
    let class = ClassOptions::new(code.as_deref().unwrap_or("rs:4+2").parse()?);
    options.classes.insert(DEFAULT_CLASS.into(), class);
    options.extent_size = ByteSize::kib(4);

    let store = runtime.block_on(Store::open(options))?;
    runtime.block_on(fill(&store))?;
    let class = store.status().classes.remove(0);
    println!("{} extents of {} on {DISKS} disks\n", class.extents, class.code);
    let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
    let listeners = runtime.block_on(Listeners::bind(any_port, any_port))?;
    let admin = listeners.admin_address();
    let secret = format!("{:032x}", fastrand::u128(..));
    let credentials = Credentials::new("bench", &secret)?;
    runtime.spawn(listeners.serve(store.clone(), credentials, std::future::pending()));
    measure(admin, folder.path(), class.promised_tolerance)?;
    runtime.block_on(store.close());
    Ok(())
}
