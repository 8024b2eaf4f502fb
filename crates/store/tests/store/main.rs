//! The store on real directories, put through what goes wrong for operators.

mod absent_disks;
mod ailing;
mod calendar;
mod cluster;
mod damage;
mod domains;
mod faulty;
mod fixtures;
mod full;
mod growing;
mod harness;
mod histories;
mod hosts;
mod index;
mod objects;
mod on_postgres;
mod postgres;
mod recoding;
mod repair;
mod restoring;
mod settings;
mod space;
mod tiering;
mod upgrade;
mod workers;
mod wrong_blocks;
