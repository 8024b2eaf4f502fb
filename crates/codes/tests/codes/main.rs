//! The public behaviour of every family, judged by arithmetic that shares nothing with the crate.

mod alist;
mod decoding;
mod definitions;
mod designs;
mod families;
mod ldgm;
mod names;
mod piggyback;
mod stripe;
