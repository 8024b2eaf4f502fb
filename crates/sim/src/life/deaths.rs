//! When disks die, and when their sectors go bad.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use stripewise_devices::{Report, Verdict, rates};
use stripewise_store::ReliabilityOptions;

use super::{LifeTest, Trace};

/// Points at which the mean of a Weibull distribution is summed.
const POINTS: u32 = 20_000;

/// How often drives fail that have as many reallocated sectors as an ailing one of the test.
fn ailing_failures_a_year() -> Option<f64> {
    rates::look_up(rates::REALLOCATED, 100)
}

pub(super) fn ailing_report() -> Report {
    let (findings, failures_a_year) = (vec!["it is worn out".into()], ailing_failures_a_year());
    Report { verdict: Verdict::Ailing, findings, failures_a_year, ..Report::default() }
}

/// A death that does not follow from a disk's own age.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Shock {
    AnyDisk,
    Domain(usize),
    /// The end of one pass over the trace, at which the next is drawn.
    Replay,
}

pub(super) struct Deaths {
    pub(super) rng: ChaCha8Rng,
    shape: f64,
    scale: Duration,
    correlation: f64,
    contagion: Duration,
    domain_mttf: Option<Duration>,
    mttf: Duration,
    ailing: f64,
    /// A trace, and the length of a pass that gives disks their mean life.
    trace: Option<(Arc<Trace>, Duration)>,
    /// By the time since disks began to die.
    shocks: BinaryHeap<Reverse<(Duration, Shock)>>,
}

impl Deaths {
    pub(super) fn new(test: &LifeTest, rng: ChaCha8Rng) -> Self {
        // The gamma function at 1 + 1/shape, by the midpoint rule.
        let step = 40.0 / f64::from(POINTS);
        let density = |point: u32| {
            let x = (f64::from(point) + 0.5) * step;
            x.powf(test.weibull_shape.recip()) * (-x).exp() * step
        };
        let unit_mean: f64 = (0..POINTS).map(density).sum();
        let pass =
            |trace: &Trace| test.disk_mttf.mul_f64(trace.failures() as f64 / test.disks as f64);
        let mut deaths = Self {
            rng,
            shape: test.weibull_shape,
            scale: test.disk_mttf.div_f64((1.0 - test.correlation) * unit_mean),
            correlation: test.correlation,
            contagion: test.rebuild_time,
            domain_mttf: test.domain_mttf,
            mttf: test.disk_mttf,
            ailing: test.ailing,
            trace: test.trace.as_ref().map(|trace| (trace.clone(), pass(trace))),
            shocks: BinaryHeap::new(),
        };
        let domains = (0..test.domains.unwrap_or(0)).map(Shock::Domain);
        domains.chain([Shock::Replay]).for_each(|shock| deaths.renew(shock, Duration::ZERO));
        deaths
    }

    /// A draw with a mean of one.
    pub(super) fn exponential(&mut self) -> f64 {
        -(1.0 - self.rng.random::<f64>()).ln()
    }

    /// `None` if only a trace kills disks.
    pub(super) fn life(&mut self) -> Option<Duration> {
        self.trace
            .is_none()
            .then(|| self.scale.mul_f64(self.exponential().powf(self.shape.recip())))
    }

    /// When a new disk turns ailing, and when it then dies of that.
    pub(super) fn decline(&mut self) -> Option<(Duration, Duration)> {
        let onset = self.mttf.as_secs_f64() / Some(self.ailing).filter(|&rate| rate > 0.0)?;
        let onset = Duration::try_from_secs_f64(onset * self.exponential()).ok()?;
        let rate = ailing_failures_a_year()?;
        // Its usual rate of death goes on beside this one.
        let further = rate / ReliabilityOptions::PRIOR_FAILURES_A_YEAR - 1.0;
        Some((onset, onset.checked_add(self.mttf.mul_f64(self.exponential() / further))?))
    }

    /// Lets a death at this time take another disk with it, by chance.
    pub(super) fn spread(&mut self, at: Duration) {
        if self.rng.random_bool(self.correlation) {
            let delay = self.contagion.mul_f64(self.rng.random());
            self.shocks.push(Reverse((at + delay, Shock::AnyDisk)));
        }
    }

    pub(super) fn next_shock(&self) -> Option<Duration> {
        self.shocks.peek().map(|&Reverse((at, _))| at)
    }

    pub(super) fn take_shock(&mut self) -> Option<Shock> {
        let Reverse((at, shock)) = self.shocks.pop()?;
        self.renew(shock, at);
        Some(shock)
    }

    /// Draws the next shock of a kind that recurs.
    fn renew(&mut self, shock: Shock, now: Duration) {
        match (shock, self.domain_mttf, &self.trace) {
            (Shock::Domain(_), Some(mttf), _) => {
                let at = now + mttf.mul_f64(self.exponential());
                self.shocks.push(Reverse((at, shock)));
            }
            (Shock::Replay, _, Some((trace, pass))) => {
                let deaths = trace.replay(*pass, &mut self.rng).into_iter();
                self.shocks.extend(deaths.map(|at| Reverse((now + at, Shock::AnyDisk))));
                self.shocks.push(Reverse((now + *pass, shock)));
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn every_shape_has_the_same_mean_life() {
        for weibull_shape in [0.7, 1.0, 3.0] {
            let code = "mirror:2".parse().unwrap();
            let test = LifeTest { weibull_shape, ..LifeTest::new(code, 2).unwrap() };
            let mut deaths = Deaths::new(&test, ChaCha8Rng::seed_from_u64(1));
            let mean = (0..100_000).map(|_| deaths.life().unwrap()).sum::<Duration>() / 100_000;
            assert!((mean.div_duration_f64(test.disk_mttf) - 1.0).abs() < 0.02, "{mean:?}");
        }
    }
}
