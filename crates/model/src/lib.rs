//! Reliability mathematics for erasure-coded pools.
//!
//! Every figure comes in two steps. First the decoder is asked what share of the failures of `i`
//! disks is fatal, for each `i`: [`Exposure`] does so for the placements of a pool, and [`Stripe`] for
//! one stripe. Those shares and the [`Inputs`] then make a Markov chain, which is cheap to solve.
//!
//! Results are deterministic, finite and, where they cannot be exact, pessimistic.

mod chain;
mod exposure;
mod inputs;
mod layout;
mod placement;
mod shape;
mod shares;
mod stripe;

pub use exposure::Exposure;
pub use inputs::{Inputs, Repair};
pub use placement::{Basis, Fragment, Placement};
pub use stripe::Stripe;
