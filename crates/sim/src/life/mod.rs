//! An accelerated life test: the shipped store runs on disks that die at random, with its own
//! detection and repair, until it loses data. Many such lives test what its model had predicted.
//!
//! Time is virtual, and is skipped wherever the store would only be polling. So a disk can live for
//! hours, and the store's half-second reactions weigh as little as they do in a real pool.

mod deaths;
mod drives;
mod pool;
mod rack;
mod run;
mod trace;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use stripewise_codes::{Code, CodeError, CodeName};

pub use self::trace::Trace;

const MOST_STORED_BYTES: usize = 256 << 20;
const MOST_DISKS: usize = 100;
const MOST_EXTENTS: usize = 2000;
const LOSSES: std::ops::RangeInclusive<u64> = 10..=100_000;
/// Shorter steps would drown in the store's own polling, and longer ones overflow its timers.
const TIMES: std::ops::RangeInclusive<Duration> =
    Duration::from_secs(60)..=Duration::from_hours(8760);
/// Standard errors on each side of a 95% interval.
const SIGMAS: f64 = 1.96;

/// A pool, and how its disks fail.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LifeTest {
    /// The code of the pool's one class.
    name: CodeName,
    code: Code,
    /// Disks in the pool. Each dead one is replaced.
    pub disks: usize,
    /// Extents stored.
    pub extents: usize,
    /// A disk's mean life.
    pub disk_mttf: Duration,
    /// The time that it takes to write an average disk's fragments.
    pub rebuild_time: Duration,
    /// The store's grace period.
    pub grace: Duration,
    /// From a disk's death until the operator adds another.
    pub replacement_wait: Duration,
    /// Whether each disk writes at the full speed, so that an extent's fragments are all rebuilt in
    /// the time of one. Otherwise the disks share that speed.
    pub parallel_writes: bool,
    /// The shape of the Weibull distribution of lives: 1 is a constant rate, and more is wearing out.
    pub weibull_shape: f64,
    /// The chance that a death takes another disk with it, within one rebuild time. Other deaths
    /// are made rarer, so that there are as many in all.
    pub correlation: f64,
    /// Failures to replay, in place of drawn lives. They come as often as `disk_mttf` says.
    pub trace: Option<Arc<Trace>>,
    /// The unreadable sectors that a rebuild would meet on one disk, on average.
    pub bad_sectors: f64,
    /// The time between scrubs, which are run only if there are bad sectors to find.
    pub scrub_interval: Duration,
    /// Failure domains that the disks are spread over evenly.
    pub domains: Option<usize>,
    /// The mean time until a domain loses all of its disks at once.
    pub domain_mttf: Option<Duration>,
    /// How often a disk turns ailing, as a multiple of how often a sound one dies. The store is then
    /// given its SMART report, and it dies as soon as such disks do.
    pub ailing: f64,
    /// Lives to run, each until it loses data.
    pub losses: u64,
    /// One seed always gives the same report.
    pub seed: u64,
}

/// What a life test found.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// Disks that died, in all lives.
    pub deaths: u64,
    /// The mean time to loss.
    pub observed_hours: f64,
    /// Its 95% interval.
    pub interval_hours: [f64; 2],
    /// The MTTDL that the store's status gave while the pool was whole, averaged as a rate. The
    /// store is told the disks' mean life, and measures the speed of repair itself.
    pub predicted_hours: f64,
    /// The same for its figure with bursts, if disks died in bursts. The store is told their rates.
    pub predicted_with_bursts_hours: Option<f64>,
    /// The mean of the repair times in that status.
    pub repair_hours: f64,
}

impl LifeTest {
    /// Disks that live 40 hours and are rebuilt in one, with no grace and no wait.
    pub fn new(name: CodeName, disks: usize) -> Result<Self, CodeError> {
        Ok(Self {
            code: Code::new(&name)?,
            name,
            disks,
            extents: 32,
            disk_mttf: Duration::from_hours(40),
            rebuild_time: Duration::from_hours(1),
            grace: Duration::ZERO,
            replacement_wait: Duration::ZERO,
            parallel_writes: false,
            weibull_shape: 1.0,
            correlation: 0.0,
            trace: None,
            bad_sectors: 0.0,
            scrub_interval: Duration::from_hours(2),
            domains: None,
            domain_mttf: None,
            ailing: 0.0,
            losses: 200,
            seed: 1,
        })
    }

    fn check(&self) -> Result<(), String> {
        let require =
            |holds: bool, sentence: &str| holds.then_some(()).ok_or_else(|| sentence.to_owned());
        require((2..=MOST_DISKS).contains(&self.disks), "a life test has 2 to 100 disks")?;
        require(
            (1..=MOST_EXTENTS).contains(&self.extents),
            "a life test stores 1 to 2,000 extents",
        )?;
        require(
            self.stored_bytes() <= MOST_STORED_BYTES,
            "so many extents of so wide a code would pass the limit of 256 MiB",
        )?;
        require(LOSSES.contains(&self.losses), "a life test runs for 10 to 100,000 losses")?;
        require(
            TIMES.contains(&self.disk_mttf),
            "in a life test a disk lives from a minute to a year",
        )?;
        require(TIMES.contains(&self.rebuild_time), "a rebuild takes from a minute to a year")?;
        require(
            self.grace.max(self.replacement_wait) <= *TIMES.end(),
            "the grace period and the wait for a replacement are at most a year",
        )?;
        require(self.rebuild_time < self.disk_mttf, "a disk must outlive its rebuild")?;
        require((0.0..=0.5).contains(&self.bad_sectors), "a disk has 0 to 0.5 bad sectors")?;
        require(TIMES.contains(&self.scrub_interval), "scrubs are a minute to a year apart")?;
        require(
            self.domains.is_none_or(|domains| (1..=self.disks).contains(&domains)),
            "there is at least one domain, and at most one for each disk",
        )?;
        require(
            self.domain_mttf.is_none_or(|mttf| self.domains.is_some() && TIMES.contains(&mttf)),
            "a domain's life needs domains, and is from a minute to a year",
        )?;
        require(
            self.trace.is_none()
                || (self.correlation + self.ailing == 0.0 && self.weibull_shape == 1.0),
            "a trace decides every death, so it can't go with a Weibull shape, a correlation or ailing disks",
        )?;
        require((0.0..=10.0).contains(&self.ailing), "the rate of ailing is from 0 to 10")?;
        require((0.3..=10.0).contains(&self.weibull_shape), "the Weibull shape is from 0.3 to 10")?;
        require((0.0..=0.9).contains(&self.correlation), "the correlation is from 0 to 0.9")
    }

    /// Runs the lives on every core, and calls `lost` at the end of each. The error is a sentence.
    pub fn run(&self, lost: impl Fn() + Sync) -> Result<Report, String> {
        self.check()?;
        let (next, failed, lives) =
            (AtomicU64::new(0), AtomicBool::new(false), Mutex::new(Vec::new()));
        let work = || {
            while !failed.load(Relaxed)
                && let Some(number) =
                    Some(next.fetch_add(1, Relaxed)).filter(|&number| number < self.losses)
            {
                let life = run::live(self, number);
                failed.fetch_or(life.is_err(), Relaxed);
                lives.lock().push((number, life));
                lost();
            }
        };
        std::thread::scope(|scope| {
            for _ in 0..std::thread::available_parallelism().map_or(1, Into::into) {
                scope.spawn(work);
            }
        });
        let mut lives = lives.into_inner();
        lives.sort_by_key(|&(number, _)| number);
        let lives: Result<Vec<_>, _> = lives.into_iter().map(|(_, life)| life).collect();
        Ok(Report::of(&lives?, self.bursts().is_some()))
    }
}

impl Report {
    fn of(lives: &[run::Life], has_bursts: bool) -> Self {
        let total = |of: &dyn Fn(&run::Life) -> f64| lives.iter().map(of).sum::<f64>();
        let (count, hours) = (lives.len() as f64, total(&|life| life.hours));
        let mean = hours / count;
        let deviation = (total(&|life| (life.hours - mean).powi(2)) / (count - 1.0)).sqrt();
        // Times to loss are skewed, so the interval is taken on a logarithmic scale.
        let factor = (SIGMAS * deviation / mean / count.sqrt()).exp();
        Self {
            deaths: lives.iter().map(|life| life.deaths).sum(),
            observed_hours: mean,
            interval_hours: [mean / factor, mean * factor],
            predicted_hours: hours / total(&|life| life.predicted_losses),
            predicted_with_bursts_hours: has_bursts
                .then(|| hours / total(&|life| life.burst_losses)),
            repair_hours: total(&|life| life.repair_hours_by_hours) / hours,
        }
    }
}
