//! One table of all the families, in Markdown. Codes named as arguments replace the usual ones.

#[path = "../codec/blocks.rs"]
mod blocks;
mod pool;

use std::error::Error;
use std::time::Duration;

use blocks::Blocks;
use stripewise_benches::race;
use stripewise_codes::{Code, CodeName, kernel_name};
use stripewise_model::{Inputs, Repair, Stripe};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const CODES: [&str; 13] = [
    "mirror:3",
    "rs:4+2",
    "rs:10+4",
    "piggyback:10+4",
    "lrc:12+2+2",
    "xorbas:10+4+2",
    "hlrc:2+1/2+1",
    "alist:config/binary-lrc.alist",
    "ldpc:40+20",
    "ldpc:100+50",
    "ldpc:140+70",
    "ldpc:160+80,dc=7",
    "ldgm:100+50",
];
/// Data in the stripe that is timed.
const STRIPE_BYTES: usize = 512 << 10;

#[tokio::main]
async fn main() -> Result<()> {
    let mut texts: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    if texts.is_empty() {
        texts = CODES.map(String::from).into();
    }
    println!("Kernel: {}\n", kernel_name());
    println!(
        "| Code | Overhead | Tolerance | Repair traffic | Encode, GB/s | MTTDL, days | Fewest disks |"
    );
    println!("|---|---|---|---|---|---|---|");
    for text in texts {
        let name = load(&text)?;
        let code = Code::new(&name)?;
        let stripe = Stripe::new(&code);
        println!(
            "| `{text}` | {:.2} | {} | {:.2} | {:.1} | {:.1e} | {} |",
            code.n() as f64 / code.k() as f64,
            stripe.tolerance(),
            pool::repair_traffic(&name, code.n()).await?,
            encode_speed(&code.piecewise()) / 1e9,
            parks_mttdl_days(&stripe, code.n()),
            pool::fewest_disks(&name, code.n())
                .await?
                .map_or("-".into(), |disks| disks.to_string()),
        );
    }
    Ok(())
}

/// An alist path is taken from the root of the repository.
fn load(text: &str) -> Result<CodeName> {
    let name: CodeName = text.parse()?;
    let Some(path) = name.alist_path() else { return Ok(name) };
    let bytes =
        std::fs::read(std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path))?;
    Ok(name.with_alist(&bytes)?)
}

/// Bytes of data a second.
fn encode_speed(code: &Code) -> f64 {
    let len = (STRIPE_BYTES / code.k()).next_multiple_of(1024);
    let (data, mut parity) =
        (Blocks::random(code.k(), len), Blocks::random(code.n() - code.k(), len));
    let (data, mut parity) = (data.slices(), parity.slices_mut());
    let [seconds] = race([&mut || code.encode(&data, &mut parity)]);
    (code.k() * len) as f64 / seconds
}

/// Table II of Park, Lee and Moon: 40 PB in blocks of 256 MB, on 2,000 disks of 20 TB at 1 Gbit/s.
fn parks_mttdl_days(stripe: &Stripe, n: usize) -> f64 {
    let download = Duration::from_secs_f64(20e12 * 8.0 * stripe.repair_reads() / (1999.0 * 1e9));
    let inputs = Inputs::new(Duration::from_hours(8760), Duration::from_mins(15) + download);
    stripe.mttdl_hours(&inputs, Repair::OneAtATime) / 24.0 * n as f64 * 256e6 / 40e15
}
