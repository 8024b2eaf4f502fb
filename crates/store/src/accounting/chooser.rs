//! Chooses a code, and a rate of scrubbing, for some disks. Every advice on codes comes from here.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::time::Duration;

use bytesize::ByteSize;
use stripewise_codes::{Code, CodeName};

use super::candidates::{WIDEST, candidate_codes};
use super::forecast::{Filled, Outlook};
use super::inputs::USUAL_SCRUB_PERIOD;
use super::speed::{HARD_DISK_SEEK, Speed};
use crate::api::{self, Forecast, Options, Target};
use crate::classes::resolve::default_code;
use crate::environment::PLANNED_FILL;
use crate::placement::Draw;

const MAX_PARITIES: usize = 12;
/// The times for a scrub that are tried, slowest first, in multiples of the one that gains most.
const SCRUB_PERIODS: [u32; 3] = [4, 2, 1];
/// The most of the disks' speed that a scrub is offered.
const MAX_SCRUB_SHARE: f64 = 0.1;
const SCRUB_RATE_STEP: ByteSize = ByteSize::mib(10);
/// A faster scrub is worth its cost if it divides the chance of loss by this much.
const MIN_GAIN: f64 = 1.1;

/// Chooses a code for disks that need not be a pool yet. It touches no disk.
#[non_exhaustive]
pub struct Chooser {
    options: Options,
    /// What a running pool has measured. Its scrubs are its operator's to set.
    measured: Option<Outlook>,
    /// How fast a disk is read or written. Default: 200 MB a second.
    pub disk_speed: ByteSize,
    /// The time that a disk takes to get to another place. Default: 12 ms, as for a hard disk.
    pub seek_time: Duration,
    /// The bytes that repair rebuilds in a second, if that is known. Otherwise it follows from the
    /// two above.
    pub repair_speed: Option<ByteSize>,
    /// How full the disks will be, above 0 and up to 1. Default: 0.8.
    pub fill: f64,
    /// With none, the aim is [`USUAL_TARGET`](Self::USUAL_TARGET), as far as the room of
    /// [`default_code`] allows.
    pub target: Option<Target>,
}

/// How a code would do.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Choice {
    /// The code.
    pub code: Code,
    /// Its figures, at the `scrub_rate` if there is one.
    pub forecast: Forecast,
    /// The rate that scrubs need for those figures, if that is more than the options give.
    pub scrub_rate: Option<ByteSize>,
    /// Whether one failure domain is fatal, which the figures leave out.
    pub dies_with_a_domain: bool,
    /// Whether the chance of loss is within the target, no domain is fatal, and rebuilds keep up.
    pub meets_target: bool,
}

impl Choice {
    fn risk(&self) -> f64 {
        self.forecast.durability.loss_probability_1y
    }

    fn overhead(&self) -> f64 {
        overhead(&self.code)
    }
}

fn overhead(code: &Code) -> f64 {
    code.n() as f64 / code.k() as f64
}

fn build(name: &str) -> Option<Code> {
    Code::new(&name.parse::<CodeName>().ok()?).ok()
}

fn plain_code(data: usize, parities: usize) -> Option<Code> {
    build(&if data == 1 {
        format!("mirror:{}", parities + 1)
    } else {
        format!("rs:{data}+{parities}")
    })
}

impl Chooser {
    /// The chance of any loss in a year that is aimed at when no target is given.
    pub const USUAL_TARGET: f64 = 1e-11;

    /// For the disks of these options, each of which needs a capacity.
    pub fn new(options: Options) -> Self {
        Self {
            options,
            measured: None,
            disk_speed: ByteSize::mb(200),
            seek_time: HARD_DISK_SEEK,
            repair_speed: None,
            fill: PLANNED_FILL,
            target: None,
        }
    }

    pub(super) fn of_pool(options: Options, measured: Outlook, target: Target) -> Self {
        Self { measured: Some(measured), target: Some(target), ..Self::new(options) }
    }

    /// How one code would do, with the slowest scrub that lets it meet the target, or else the
    /// options' own. It is `None` if the code would not survive the loss of one disk.
    pub fn assess(&self, code: &Code) -> Result<Option<Choice>, api::Error> {
        self.check()?;
        Ok(self.weigh(code, false))
    }

    /// The code that meets the target in the least room, if any does. With no target, the safest in
    /// the room that is allowed stands in where none does.
    pub fn choose(&self) -> Result<Option<Choice>, api::Error> {
        self.check()?;
        if self.target.is_some() {
            return Ok(self.cheapest(1));
        }
        let usual = Code::new(&default_code(self.options.disks.len())).expect("its name is valid");
        // Surviving a domain takes at least that domain's share of the room.
        let for_domains = self.domains().map_or(1.0, |count| count as f64 / (count - 1) as f64);
        let (most, parities) =
            (overhead(&usual).max(for_domains), usual.guaranteed_tolerance().min(2));
        Ok(self.cheapest_within(parities, most).or_else(|| self.safest_within(parities, most)))
    }

    pub(crate) fn meets(&self, code: &Code) -> bool {
        self.meeting(code).is_some()
    }

    pub(crate) fn cheapest(&self, min_tolerance: usize) -> Option<Choice> {
        self.cheapest_within(min_tolerance, f64::INFINITY)
    }

    fn check(&self) -> Result<(), api::Error> {
        let speed = self.repair_speed.map_or(self.disk_speed, |speed| speed.min(self.disk_speed));
        self.options.check_forecast(speed, self.fill)
    }

    /// How many failure domains there are, if that is enough to spread over.
    fn domains(&self) -> Option<usize> {
        let named = self.options.disks.iter().filter_map(|disk| disk.domain.as_ref());
        Some(BTreeSet::from_iter(named).len()).filter(|&count| count > 1)
    }

    fn widest(&self) -> usize {
        self.options.disks.len().min(WIDEST)
    }

    fn parities(&self, least: usize) -> RangeInclusive<usize> {
        least..=MAX_PARITIES.max(least).min(self.widest().saturating_sub(1))
    }

    /// The fewest data fragments that make an overhead which `is_lean`, and fit beside the parities.
    fn least_data(&self, parities: usize, is_lean: impl Fn(f64) -> bool) -> Option<usize> {
        (1..=self.widest() - parities).find(|&data| is_lean((data + parities) as f64 / data as f64))
    }

    /// Of codes that take the same room, it gives the narrowest, and a plain one before any other.
    fn cheapest_within(&self, min_tolerance: usize, most: f64) -> Option<Choice> {
        let mut best = None::<Choice>;
        let gains = |best: &Option<Choice>, overhead: f64| {
            overhead <= most && best.as_ref().is_none_or(|best| overhead < best.overhead())
        };
        // With as many parities, a narrower stripe is never less safe. So each count takes one try
        // of the narrowest stripe that would gain, and a bisection if that will do.
        for parities in self.parities(min_tolerance) {
            let Some(least) = self.least_data(parities, |overhead| gains(&best, overhead)) else {
                break;
            };
            let (mut low, mut high, mut data) = (least, self.widest() - parities, least);
            while low <= high {
                match plain_code(data, parities).and_then(|code| self.meeting(&code)) {
                    Some(choice) => (best, low) = (Some(choice), data + 1),
                    None => high = data - 1,
                }
                data = low.midpoint(high);
            }
        }
        // Another family can get by on less room only by repairing faster.
        let disks = self.options.disks.len();
        let names = candidate_codes(disks, self.domains()).into_iter();
        let is_other =
            |name: &String| ["piggyback", "lrc", "xorbas"].iter().any(|it| name.starts_with(it));
        for code in names.filter(is_other).filter_map(|name| build(&name)) {
            if code.n() <= disks
                && code.guaranteed_tolerance() >= min_tolerance
                && gains(&best, overhead(&code))
            {
                best = self.meeting(&code).or(best);
            }
        }
        best
    }

    fn safest_within(&self, min_tolerance: usize, most: f64) -> Option<Choice> {
        let narrowest =
            |parities| plain_code(self.least_data(parities, |it| it <= most)?, parities);
        let choices =
            self.parities(min_tolerance).filter_map(|count| self.weigh(&narrowest(count)?, true));
        choices.min_by(|a, b| {
            a.dies_with_a_domain.cmp(&b.dies_with_a_domain).then(a.risk().total_cmp(&b.risk()))
        })
    }

    fn meeting(&self, code: &Code) -> Option<Choice> {
        self.weigh(code, false).filter(|choice| choice.meets_target)
    }

    /// With `is_last_resort`, a faster scrub is taken for its gain, even if it misses the target too.
    fn weigh(&self, code: &Code, is_last_resort: bool) -> Option<Choice> {
        let filled = Filled::new(&self.options, code, self.fill, Draw::Scattered)?;
        let outlook = self.measured.clone().unwrap_or_else(|| Outlook::new(self.speed()));
        let at = |scrub_rate: Option<ByteSize>| {
            let mut options = self.options.clone();
            options.scrub_rate = scrub_rate.unwrap_or(options.scrub_rate);
            let forecast = filled.forecast(&options, &outlook);
            let dies_with_a_domain = !forecast.fatal_domains.is_empty()
                && forecast.inputs.domain_mttf_seconds.is_none()
                && self.domains().is_some();
            let target = self.target.map_or(Self::USUAL_TARGET, Target::loss_probability_1y);
            let meets_target = forecast.durability.loss_probability_1y <= target
                && forecast.inputs.repair_load.value < 1.0
                && !dies_with_a_domain;
            Choice { code: code.clone(), forecast, scrub_rate, dies_with_a_domain, meets_target }
        };
        let usual = at(None);
        if usual.meets_target {
            return Some(usual);
        }
        let mut faster = Vec::from_iter(self.scrub_rates(filled.stored_bytes()).map(Some).map(at));
        Some(match faster.iter().position(|choice| choice.meets_target) {
            Some(slowest) => faster.swap_remove(slowest),
            None => {
                let gains = |fastest: &Choice| fastest.risk() * MIN_GAIN <= usual.risk();
                faster.pop().filter(|fastest| is_last_resort && gains(fastest)).unwrap_or(usual)
            }
        })
    }

    fn speed(&self) -> Speed {
        match self.repair_speed {
            Some(speed) => {
                Speed::Rebuild { bytes_per_second: speed.0 as f64, reads: f64::INFINITY }
            }
            None => {
                Speed::Disk { bytes_per_second: self.disk_speed.0 as f64, seek: self.seek_time }
            }
        }
    }

    /// Rates above the options' own, slowest first.
    fn scrub_rates(&self, stored_bytes: u64) -> impl Iterator<Item = ByteSize> {
        let most = MAX_SCRUB_SHARE * self.disk_speed.0 as f64 * self.options.disks.len() as f64;
        let rate = move |times: u32| {
            let rate = stored_bytes as f64 / (USUAL_SCRUB_PERIOD * times).as_secs_f64();
            ByteSize((rate.min(most) as u64).next_multiple_of(SCRUB_RATE_STEP.0))
        };
        let own = self.options.scrub_rate;
        let is_faster = move |rate: &ByteSize| own.0 > 0 && *rate > own && self.measured.is_none();
        SCRUB_PERIODS.into_iter().map(rate).filter(is_faster)
    }
}
