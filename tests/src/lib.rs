//! End-to-end tests of the stripewise binary.
