//! The real `stripewise` binary on real directories, driven over loopback as users drive it.
//!
//! These are modules of one test binary, since each binary costs a link. `harness` explains how to
//! write another.

mod addressing;
mod ailing;
mod bad_bodies;
mod bad_starts;
mod calendar;
mod cluster;
mod commands;
mod figures;
mod first_release;
mod full_journal;
mod harness;
mod imports;
mod init;
mod keys;
mod kills;
mod levels;
mod metrics;
mod multipart;
mod objects;
mod operating;
mod pauses;
mod power_cut;
mod presigned;
mod process;
mod real_faults;
mod refusals;
mod reliability;
mod repair;
mod restarts;
mod s3;
mod settings;
mod simulated_pool;
mod system_drive;
mod tags;
mod transfers;
