//! Reliability mathematics for erasure-coded pools.
//!
//! Every figure comes in two steps. First the decoder is asked what share of the failures of `i`
//! disks is fatal, for each `i`: [`Exposure`] does so for the placements of a pool, and [`Stripe`] for
//! one stripe. Those shares and the [`Inputs`] then make a Markov chain, which is cheap to solve.
//! A [`Queue`] adds what a store gains by rebuilding the riskiest extents first, and [`papers`] has
//! the published models, for comparison.
//!
//! Results are deterministic, finite and, where they cannot be exact, pessimistic.

mod bursts;
mod chain;
mod domains;
mod exposure;
mod fleet;
mod inputs;
mod layout;
pub mod papers;
mod placement;
mod profile;
mod queue;
mod shape;
mod shares;
mod stripe;

pub use bursts::Bursts;
pub use exposure::Exposure;
pub use fleet::Fleet;
pub use inputs::{Inputs, Repair, Stages};
pub use placement::{Basis, Fragment, Placement, Size};
pub use queue::Queue;
pub use stripe::Stripe;
