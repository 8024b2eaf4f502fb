//! The physical devices under a pool: which ones hold a directory, and what they say of their health.
//!
//! This crate serves Stripewise alone, and its API may change in any release.

pub mod rates;
mod report;
mod topology;

pub use report::{Report, Verdict};
pub use topology::Topology;
