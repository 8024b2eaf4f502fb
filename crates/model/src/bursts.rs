//! How disks die together.

use std::time::Duration;

/// Closer to one, a burst would never end.
const MAX_GROWTH: f64 = 0.99;

/// Deaths that bring on further deaths. There are as many deaths in all as without them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bursts {
    /// The chance that a death which comes by itself takes a second disk with it.
    pub chance: f64,
    /// The chance that a burst then goes on to each further disk.
    pub growth: f64,
    /// The mean time from one death of a burst to the next.
    pub gap: Duration,
}

impl Bursts {
    /// Counted from the SSD tickets that Alibaba published with Han and others, *An In-Depth Study of
    /// Correlated Failures in Production SSD-Based Data Centers* (FAST 2021). Tickets of one host
    /// within 30 minutes of each other make one event. Of 16,724 events 705 were bursts, and 1,663
    /// tickets followed another.
    pub const FIELD: Self =
        Self::new(705.0 / 16_724.0, 1.0 - 705.0 / 1663.0, Duration::from_secs(93));

    /// Chances are held between 0 and 1, and the growth to at most 0.99.
    pub const fn new(chance: f64, growth: f64, gap: Duration) -> Self {
        Self { chance, growth, gap }
    }

    /// The chance and the growth, within their limits. NaN counts as the highest.
    pub(crate) fn chances(&self) -> (f64, f64) {
        let within =
            |chance: f64, most| if chance.is_nan() { most } else { chance.clamp(0.0, most) };
        (within(self.chance, 1.0), within(self.growth, MAX_GROWTH))
    }
}
