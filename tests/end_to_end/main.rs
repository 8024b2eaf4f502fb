//! The real `stripewise` binary on real directories, driven over loopback as users drive it.
//!
//! These are modules of one test binary, since each binary costs a link. `harness` explains how to
//! write another.

mod bad_bodies;
mod bad_starts;
mod commands;
mod harness;
mod metrics;
mod multipart;
mod objects;
mod refusals;
mod repair;
mod restarts;
mod simulated_pool;
