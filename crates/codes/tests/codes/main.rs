//! The public behaviour of every family, judged by arithmetic that shares nothing with the crate.

mod decoding;
mod definitions;
mod families;
mod names;
mod piggyback;
mod stripe;
