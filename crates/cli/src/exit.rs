//! The exit statuses that tell a script more than "it failed". Clap's, for a wrong command line, is 2.

use std::fmt;
use std::process::ExitCode;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exit {
    Degraded = 3,
    Unreadable = 4,
    NotFound = 5,
}

#[derive(Debug)]
struct Failure(Exit, String);

impl Exit {
    pub(crate) fn because(self, sentence: impl Into<String>) -> anyhow::Error {
        anyhow::Error::new(Failure(self, sentence.into()))
    }

    pub(crate) fn of(error: &anyhow::Error) -> Option<Self> {
        error.downcast_ref::<Failure>().map(|failure| failure.0)
    }
}

pub(crate) fn code(error: &anyhow::Error) -> ExitCode {
    Exit::of(error).map_or(ExitCode::FAILURE, |exit| (exit as u8).into())
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.1)
    }
}

impl std::error::Error for Failure {}
