//! Runs the shipped store on in-memory disks in virtual time, and tries to break its promises.
//!
//! One seed decides the pool, the clients' work, every fault and every delay, so a failure replays
//! exactly. This crate is a tool for working on Stripewise, and its API may change in any release.

mod backend;
mod clients;
mod faults;
mod filesystem;
pub mod life;
mod machine;
mod moves;
mod operator;
mod oracle;
mod run;
mod setup;
#[cfg(test)]
mod steps;
mod world;

pub use run::{Failure, Summary, campaign, run};
