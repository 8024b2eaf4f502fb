//! Erasure-coding S3 storage with live reliability accounting.
fn main() {}
