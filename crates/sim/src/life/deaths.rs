//! When disks die.

use std::time::Duration;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::LifeTest;

/// Points at which the mean of a Weibull distribution is summed.
const POINTS: u32 = 20_000;

pub(super) struct Deaths {
    pub(super) rng: ChaCha8Rng,
    shape: f64,
    scale_seconds: f64,
    correlation: f64,
    contagion: Duration,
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
        Self {
            rng,
            shape: test.weibull_shape,
            scale_seconds: test.disk_mttf.as_secs_f64() / (1.0 - test.correlation) / unit_mean,
            correlation: test.correlation,
            contagion: test.rebuild_time,
        }
    }

    pub(super) fn life(&mut self) -> Duration {
        let exponential = -(1.0 - self.rng.random::<f64>()).ln();
        Duration::from_secs_f64(self.scale_seconds * exponential.powf(self.shape.recip()))
    }

    /// How long after a death it takes another disk, if it does.
    pub(super) fn follower(&mut self) -> Option<Duration> {
        self.rng.random_bool(self.correlation).then(|| self.contagion.mul_f64(self.rng.random()))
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
            let mean = (0..100_000).map(|_| deaths.life()).sum::<Duration>() / 100_000;
            assert!((mean.div_duration_f64(test.disk_mttf) - 1.0).abs() < 0.02, "{mean:?}");
        }
    }
}
