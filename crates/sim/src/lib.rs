//! Runs the shipped store on in-memory disks in virtual time, and tries to break its promises.
//!
//! One seed decides the pool, the clients' work, every fault and every delay, so a failure replays
//! exactly. This crate is a tool for working on Stripewise, and its API may change in any release.

mod accidents;
mod backend;
mod bay;
mod campaign;
mod clients;
mod configuration;
mod faults;
mod filesystem;
mod hazard;
pub mod life;
mod machine;
mod moves;
mod operator;
mod oracle;
mod proof;
mod run;
mod schedule;
mod setup;
#[cfg(test)]
mod steps;
mod vault;
mod wait;
mod world;

pub use campaign::{Failure, Summary, campaign, campaign_on, describe, run};
