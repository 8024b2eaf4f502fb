//! Tavory, Dreizin and Gal, *Reliability in Large-Capacity Bandwidth-Limited Storage Systems*.

use std::f64::consts::LN_2;
use std::time::Duration;

use super::{finite_hours, ln_gamma};
use crate::Inputs;
use crate::inputs::hours;

/// The logarithm of `X^(n-1) / L^n`, where deaths are looked for once in each `detection`.
fn ln_mirror(copies: usize, inputs: &Inputs, detection: Duration) -> f64 {
    let outage = inputs.repairs_per_hour().recip() + hours(detection) / 2.0;
    -(copies as f64 - 1.0) * outage.ln() - copies as f64 * inputs.failures_per_hour().ln()
}

/// Formula (172): a mirror's MTTDL is about this or more, since each death restarts the rebuild.
pub fn mirror_mttdl_least_hours(copies: usize, inputs: &Inputs, detection: Duration) -> f64 {
    finite_hours(ln_mirror(copies, inputs, detection) - ln_gamma(copies as f64 + 1.0))
}

/// Formula (198): a mirror's MTTDL, with its disks taken as nested pairs.
pub fn mirror_mttdl_hours(copies: usize, inputs: &Inputs, detection: Duration) -> f64 {
    finite_hours(ln_mirror(copies, inputs, detection) - (copies as f64 - 1.0) * LN_2)
}

/// A disk, as the bounds on capacity see it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Device {
    /// What it holds.
    pub bytes: f64,
    /// How fast it is read or written.
    pub bytes_per_second: f64,
    /// Its mean life.
    pub mttf: Duration,
}

impl Device {
    fn bytes_per_life(&self) -> f64 {
        self.bytes_per_second * self.mttf.as_secs_f64()
    }

    /// Theorem 1, for many disks: no code keeps more on each than can be read before it dies.
    pub fn reliable_bytes(&self) -> f64 {
        -self.bytes_per_life() * (-self.bytes / self.bytes_per_life()).exp_m1()
    }

    /// Theorem 2: however large a disk is, it keeps no more than can be read in two half-lives.
    pub fn most_reliable_bytes(&self) -> f64 {
        2.0 * LN_2 * self.bytes_per_life()
    }

    /// Theorem 3: the share of a disk's time that recovery takes, if it moves `bytes_moved` for each
    /// byte that is lost. From one up, rebuilds can't keep up with failures.
    pub fn recovery_load(&self, bytes_moved: f64) -> f64 {
        self.bytes * bytes_moved / self.bytes_per_life()
    }
}
