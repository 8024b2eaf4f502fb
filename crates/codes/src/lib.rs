//! Erasure codes, their decoding and their repair plans.
