//! How long the reliability figures take to follow a disk's death.

use std::time::Instant;

use stripewise_codes::Code;
use stripewise_model::{Exposure, Fragment, Placement};

const RUNS: usize = 5;
const FOUR_CODES: &[&str] = &["rs:4+2", "lrc:12+2+2", "hlrc:2+1/2+1", "ldpc:40+20"];

/// Random even placements of the codes in turn, with disk 0 dead.
fn pool(names: &[&str], disks: usize, extents: usize) -> Vec<Placement> {
    let mut rng = fastrand::Rng::with_seed(1);
    let codes: Vec<Code> = names
        .iter()
        .map(|name| Code::new(&name.parse().expect("a valid name")).expect("a valid code"))
        .collect();
    let mut order: Vec<usize> = (0..disks).collect();
    let placements = codes.iter().cycle().take(extents).map(|code| {
        rng.shuffle(&mut order);
        let homes = order.iter().cycle().take(code.n());
        let mut fragments: Vec<Fragment> =
            homes.map(|&disk| Fragment { disk: Some(disk), present: disk > 0 }).collect();
        rng.shuffle(&mut fragments);
        Placement::coded(code.clone(), fragments)
    });
    placements.collect()
}

fn main() {
    println!("| Codes | Disks | Extents | Tolerance | Exact | Median |\n|---|---|---|---|---|---|");
    let alone = FOUR_CODES.chunks(1).map(|name| (name, 18, 100));
    let mixed = [(18, 400), (40, 4000), (100, 100_000)]
        .map(|(disks, extents)| (FOUR_CODES, disks, extents));
    for (names, disks, extents) in alone.chain(mixed).chain([(&["rs:10+4"][..], 100, 100_000)]) {
        let placements = pool(names, disks, extents);
        let mut runs = [(); RUNS].map(|()| {
            let start = Instant::now();
            (Exposure::new(&placements), start.elapsed())
        });
        runs.sort_by_key(|&(_, elapsed)| elapsed);
        let (exposure, median) = &runs[RUNS / 2];
        println!(
            "| {} | {disks} | {extents} | {} | {} | {:.1} ms |",
            if let [name] = names { format!("`{name}`") } else { "all four".into() },
            exposure.tolerance().map_or("lost".into(), |disks| disks.to_string()),
            if exposure.is_exact() { "yes" } else { "no" },
            median.as_secs_f64() * 1e3,
        );
    }
}
