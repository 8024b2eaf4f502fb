//! A self-repairing object store over a set of disks.
