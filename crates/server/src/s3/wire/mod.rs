//! The forms that S3's requests, answers and errors take in HTTP and XML.

pub(super) mod document;
pub(super) mod errors;
pub(super) mod hosts;
pub(super) mod request;
pub(super) mod response;
pub(super) mod xml;
