//! The store on real directories, put through what goes wrong for operators.

mod absent_disks;
mod damage;
mod fixtures;
mod harness;
mod index;
mod objects;
mod repair;
mod space;
