//! The daemon's log, on standard error.

use clap::{Args, ValueEnum};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(Args)]
pub(crate) struct Log {
    /// The form of the log's lines
    #[arg(long, value_name = "FORMAT", value_enum, ignore_case = true)]
    #[arg(env = "STRIPEWISE_LOG_FORMAT", default_value_t = Format::Text)]
    log_format: Format,
    /// The least that is logged
    #[arg(long, value_name = "LEVEL", value_enum, ignore_case = true)]
    #[arg(env = "STRIPEWISE_LOG_LEVEL", default_value_t = Level::Info)]
    log_level: Level,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(Clone, Copy, ValueEnum)]
enum Level {
    Error,
    Warn,
    Info,
    Debug,
}

impl Log {
    pub(crate) fn is_json(&self) -> bool {
        matches!(self.log_format, Format::Json)
    }

    /// Logs our own events only, since a library may log parts of a request.
    pub(crate) fn start(&self) {
        let lines = tracing_subscriber::fmt::layer()
            .with_target(false)
            .with_writer(std::io::stderr)
            // Otherwise a closed standard error is reported to standard error, which panics.
            .log_internal_errors(false);
        let lines = match self.log_format {
            Format::Text => lines.boxed(),
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        let level = match self.log_level {
            Level::Error => LevelFilter::ERROR,
            Level::Warn => LevelFilter::WARN,
            Level::Info => LevelFilter::INFO,
            Level::Debug => LevelFilter::DEBUG,
        };
        let ours = Targets::new().with_target("stripewise", level);
        tracing_subscriber::registry().with(lines).with(ours).init();
    }
}
