//! The store on real directories, put through what goes wrong for operators.

mod absent_disks;
mod damage;
mod fixtures;
mod growing;
mod harness;
mod index;
mod objects;
mod recoding;
mod repair;
mod space;
mod tiering;
