//! The store's M-Landlord against the usual ways to run a hot level, on seeded, skewed traces.
//!
//! No disk is touched: each policy is charged the traffic that the store reckons for the same moves.

mod policies;

use stripewise_codes::Code;
use stripewise_store::landlord::Terms;

use self::policies::{Cost, Object, Request};

const OBJECTS: usize = 20_000;
const REQUESTS: usize = 300_000;
/// Each class's code, and its share of the objects. The last is the most protected.
const CLASSES: [(&str, f64); 3] = [("rs:8+1", 0.3), ("rs:8+2", 0.6), ("rs:6+4", 0.1)];
/// The fixed shares of the budget that are tried are multiples of one in this many.
const STEPS: u64 = 10;

struct Workload {
    /// The exponent of Zipf's law.
    skew: f64,
    writes: f64,
    /// The budget, as a share of the bytes of all objects.
    budget: f64,
    /// Whether each class in turn has a spell in which the others get a tenth of their requests.
    takes_turns: bool,
}

impl Workload {
    /// Objects are drawn without regard to their rank, which is their number.
    fn trace(&self, classes: &[usize], rng: &mut fastrand::Rng) -> Vec<Request> {
        let add = |sum: &mut f64, rank: usize| {
            *sum += (rank as f64).powf(-self.skew);
            Some(*sum)
        };
        let sums: Vec<f64> = (1..=OBJECTS).scan(0.0, add).collect();
        let request = |turn: usize| loop {
            let drawn = rng.f64() * sums[OBJECTS - 1];
            let object = sums.partition_point(|&sum| sum < drawn);
            let is_busy = classes[object] == turn * CLASSES.len() / REQUESTS;
            if !self.takes_turns || is_busy || rng.f64() < 0.1 {
                break Request { object, is_write: rng.f64() < self.writes };
            }
        };
        (0..REQUESTS).map(request).collect()
    }
}

/// Sizes are spread evenly over the powers of two from 4 KiB to 16 MiB.
fn sizes_and_classes(rng: &mut fastrand::Rng) -> Vec<(u64, usize)> {
    let object = |_| {
        let mut drawn = rng.f64();
        let class = CLASSES.iter().position(|(_, share)| {
            drawn -= share;
            drawn < 0.0
        });
        ((12.0 + 12.0 * rng.f64()).exp2() as u64, class.unwrap_or(0))
    };
    (0..OBJECTS).map(object).collect()
}

fn requests_of(class: usize, objects: &[Object], trace: &[Request]) -> Vec<Request> {
    trace.iter().copied().filter(|request| objects[request.object].class == class).collect()
}

/// LRU with each class's share in proportion to the room that its objects would take.
fn shares_by_size(objects: &[Object], trace: &[Request], budget: u64) -> Cost {
    let sizes = [0, 1, 2].map(|class| {
        let own = objects.iter().filter(|object| object.class == class);
        own.map(|object| object.terms.size as f64).sum::<f64>()
    });
    let [one, two, three] = [0, 1, 2].map(|class| {
        let room = budget as f64 * sizes[class] / sizes.iter().sum::<f64>();
        policies::lru(objects, &requests_of(class, objects, trace), room as u64)
    });
    one + two + three
}

/// LRU with the shares that turn out to be best for this very trace.
fn best_fixed_shares(objects: &[Object], trace: &[Request], budget: u64) -> Cost {
    let costs = [0, 1, 2].map(|class| {
        let own = requests_of(class, objects, trace);
        Vec::from_iter(
            (0..=STEPS).map(|steps| policies::lru(objects, &own, budget * steps / STEPS)),
        )
    });
    let all = STEPS as usize;
    let splits =
        (0..=all).flat_map(|one| (0..=all - one).map(move |two| [one, two, all - one - two]));
    let totals = splits.map(|split| costs[0][split[0]] + costs[1][split[1]] + costs[2][split[2]]);
    totals.min_by(|a, b| a.below.total_cmp(&b.below)).expect("there are splits")
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut codes = Vec::new();
    for (name, _) in CLASSES {
        codes.push(Code::new(&name.parse()?)?);
    }
    println!("Traffic over M-Landlord's: below the hot level (and with the hot level's own)\n");
    println!(
        "| Load | Skew | Writes | Budget | Hits | LRU, shares by size | LRU, best shares | All at the highest level | One LRU |"
    );
    println!("|---|---|---|---|---|---|---|---|---|");
    let mixes = [
        (0.8, 0.1, 0.1),
        (0.8, 0.5, 0.1),
        (1.0, 0.1, 0.02),
        (1.0, 0.5, 0.1),
        (1.0, 0.3, 0.5),
        (1.2, 0.3, 0.1),
    ];
    let workloads = [false, true].into_iter().flat_map(|takes_turns| {
        mixes.map(|(skew, writes, budget)| Workload { skew, writes, budget, takes_turns })
    });
    for workload in workloads {
        let mut rng = fastrand::Rng::with_seed(1);
        let drawn = sizes_and_classes(&mut rng);
        let trace =
            workload.trace(&Vec::from_iter(drawn.iter().map(|&(_, class)| class)), &mut rng);
        let room =
            (workload.budget * drawn.iter().map(|&(bytes, _)| bytes as f64).sum::<f64>()) as u64;
        let object = |bytes, class: usize| {
            let code = &codes[class];
            Object { bytes, class, terms: Terms::new(bytes, code.guaranteed_tolerance() + 1, code) }
        };
        let objects: Vec<_> = drawn.iter().map(|&(bytes, class)| object(bytes, class)).collect();
        let highest: Vec<_> =
            drawn.iter().map(|&(bytes, _)| object(bytes, codes.len() - 1)).collect();

        let ours = policies::landlord(&objects, &trace, room);
        let [by_size, best, highest, shared] = [
            shares_by_size(&objects, &trace, room),
            best_fixed_shares(&objects, &trace, room),
            policies::landlord(&highest, &trace, room),
            policies::lru(&objects, &trace, room),
        ]
        .map(|cost| {
            let in_all = (cost.below + cost.hot) / (ours.below + ours.hot);
            format!("{:.2} ({in_all:.2})", cost.below / ours.below)
        });
        let reads = trace.iter().filter(|request| !request.is_write).count();
        let [writes, budget, hits] =
            [workload.writes, workload.budget, ours.hits as f64 / reads as f64]
                .map(|share| 100.0 * share);
        let (skew, load) =
            (workload.skew, if workload.takes_turns { "In turns" } else { "Steady" });
        println!(
            "| {load} | {skew:.1} | {writes:.0}% | {budget:.0}% | {hits:.0}% | {by_size} | {best} | {highest} | {shared} |"
        );
    }
    Ok(())
}
