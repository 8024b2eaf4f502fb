//! Reliability mathematics for erasure-coded pools.
