//! `stripewise serve`.
//!
//! Whatever can be found wrong without writing is checked first, so that a failed start leaves
//! nothing behind. A system drive that is full or has failed does not stop a pool from being served.

use std::net::SocketAddr;

use anyhow::{Context, Error, Result};
use clap::Args;
use sd_notify::NotifyState;
use stripewise_server::{Credentials, Listeners};
use stripewise_store::{Status, Store};

use super::init::LABEL;
use crate::admin::reachable;
use crate::arguments::Pool;
use crate::config::{self, Config, simulated};
use crate::log::Log;
use crate::runtime::{self, StopSignals};
use crate::state::{
    ACCESS_KEY_VARIABLE, KeySource, Listener, PROFILE, SECRET_KEY_VARIABLE, is_drive_fault,
};
use crate::terminal::{Report, shell_word};
use crate::{fstab, smartctl, units};

const KEPT: &str = "pool keeps these settings, which the configuration leaves out";

#[derive(Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    pool: Pool,
    /// Where to serve S3, in place of the configuration's address; port 0 takes a free port
    #[arg(long, value_name = "ADDRESS", value_parser = units::parse_address)]
    listen: Option<SocketAddr>,
    /// Where to serve the status page, metrics and the admin API, likewise
    #[arg(long, value_name = "ADDRESS", value_parser = units::parse_address)]
    admin_listen: Option<SocketAddr>,
    /// Serve, read-only, whatever the readable part of a broken journal names
    #[arg(long)]
    salvage: bool,
    #[command(flatten)]
    log: Log,
}

/// A start that has passed every check that needs no disk.
struct Start {
    config: Config,
    is_simulated: bool,
    /// A log collector takes both streams, and must find only JSON in them.
    is_read_by_a_program: bool,
    key: Credentials,
    key_source: KeySource,
    listeners: Listeners,
    s3_scheme: &'static str,
    warnings: Vec<String>,
}

pub(super) async fn run(arguments: Serve) -> Result<()> {
    let start = Start::check(&arguments).await?;
    if start.is_simulated {
        simulated::lay_out(&start.config)?;
    }
    arguments.log.start();
    runtime::ignore_stray_signals()?;
    // Until the pool is open a stop signal simply ends the process, which the store survives.
    let store = Store::open(start.config.store.clone()).await?;
    let served = start.serve(&store).await;
    store.close().await;
    tracing::info!("stopped");
    served
}

/// Tells systemd, if that started us.
fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!(%error, "cannot notify the service manager");
    }
}

/// Passes an error on, unless it is the system drive's and there is a pool to serve in spite of it.
fn excuse(error: Error, config: &Config) -> Result<Error> {
    let holds_pool = || config.store.disks.iter().any(|disk| disk.path.join(LABEL).exists());
    if is_drive_fault(&error) && holds_pool() { Ok(error) } else { Err(error) }
}

fn keyless(cause: Error) -> String {
    format!(
        "there is no root key, and only named keys work ({cause:#}): mend that, or set \
         {ACCESS_KEY_VARIABLE} and {SECRET_KEY_VARIABLE}, and restart"
    )
}

impl Start {
    async fn check(arguments: &Serve) -> Result<Self> {
        let file = config::find(arguments.pool.config.as_deref());
        let mut config = Config::load(file)?;
        config.store.salvage = arguments.salvage;
        config::add_secrets(&mut config.store)?;
        if let Some(encryption) = &config.encryption {
            config.store.encryption = Some(encryption.options(&config.store.disks)?);
        }
        let new_key = || Credentials::generate().context("cannot make a key");
        let mut warnings = Vec::new();
        let (key, key_source) = match config.state.find_key() {
            Ok(Some(found)) => found,
            Ok(None) => (new_key()?, KeySource::Generated),
            Err(error) => {
                warnings.push(keyless(excuse(error, &config)?));
                (new_key()?, KeySource::Unsaved)
            }
        };
        let options = config.s3.options()?;
        let s3_scheme = if options.tls.is_some() { "https" } else { "http" };
        let listeners = Listeners::bind(
            arguments.listen.unwrap_or(config.listen),
            arguments.admin_listen.unwrap_or(config.admin_listen),
        )
        .await?
        .with_options(options);
        let start = Self {
            config,
            is_simulated: file.is_none(),
            is_read_by_a_program: arguments.log.is_json(),
            key,
            key_source,
            listeners,
            s3_scheme,
            warnings,
        };
        if key_source == KeySource::Generated || !start.unusual_addresses().is_empty() {
            let writable = start.config.state.check_writable();
            writable.or_else(|error| excuse(error, &start.config).map(drop))?;
        }
        Ok(start)
    }

    /// Those that other commands would not find in the configuration.
    fn unusual_addresses(&self) -> Vec<(Listener, SocketAddr)> {
        let both = [
            (Listener::S3, self.listeners.s3_address(), self.config.listen),
            (Listener::Admin, self.listeners.admin_address(), self.config.admin_listen),
        ];
        let unusual = both.into_iter().filter(|(_, bound, configured)| bound != configured);
        unusual.map(|(listener, bound, _)| (listener, bound)).collect()
    }

    /// Writes what other commands need in order to find the daemon.
    fn save_state(&mut self) -> Result<()> {
        let state = &self.config.state;
        if self.key_source == KeySource::Generated
            && let Err(error) = state.save_key(&self.key)
        {
            self.warnings.push(keyless(excuse(error, &self.config)?));
            self.key_source = KeySource::Unsaved;
        }
        state.forget_addresses();
        for (listener, address) in self.unusual_addresses() {
            if let Err(error) = state.save_address(listener, address) {
                let cause = excuse(error, &self.config)?;
                self.warnings.push(format!("other commands will not find {address} ({cause:#})"));
            }
        }
        Ok(())
    }

    async fn serve(mut self, store: &Store) -> Result<()> {
        self.save_state()?;
        let (mut signals, mut status) = (StopSignals::catch()?, store.status());
        status.warnings.append(&mut self.warnings);
        status.warnings.extend(config::secret_warning(&self.config.store));
        status.warnings.extend(runtime::open_files_warning(self.config.store.disks.len()));
        if std::env::var_os("NOTIFY_SOCKET").is_some() {
            status.warnings.extend(fstab::warning(&self.config.store.disks));
        }
        let kept = Vec::from_iter(store.kept_settings().iter().map(ToString::to_string)).join(", ");
        if self.is_read_by_a_program {
            let (s3, admin) = (self.listeners.s3_address(), self.listeners.admin_address());
            tracing::info!(version = env!("CARGO_PKG_VERSION"), pool = status.pool, %s3, %admin, "serving");
            if !kept.is_empty() {
                tracing::info!(settings = kept, "the {KEPT}");
            }
            status.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        } else if let Err(error) = self.greeting(&status, &kept).print() {
            tracing::warn!("{error:#}");
        }
        notify(NotifyState::Ready);
        let stop = async {
            signals.received().await;
            notify(NotifyState::Stopping);
            tracing::info!("stopping");
        };
        tokio::select! {
            () = self.listeners.serve(store.clone(), self.key, stop) => {}
            () = smartctl::follow(store), if !self.is_simulated => {}
        }
        self.config.state.forget_addresses();
        Ok(())
    }

    /// It never holds the secret, since it often ends up in a log.
    fn greeting(&self, status: &Status, kept: &str) -> Report {
        let mut report = Report::default();
        let (version, disks) = (env!("CARGO_PKG_VERSION"), status.disks.len());
        report.line(format!(
            "Stripewise {version} is serving {disks} disks with the {} kernel.",
            status.kernel
        ));
        if let Some(cluster) = &status.cluster {
            report.line(format!(
                "This is host {} of a cluster, whose catalog is at {}.",
                cluster.host, cluster.catalog
            ));
        }
        if self.is_simulated {
            let grace = units::time(self.config.store.repair_grace.as_secs_f64());
            report
                .line(format!("The pool is simulated: its disks are directories in {}.", self.config.state.0.display()))
                .line("They share one device and would die together, so keep nothing here that you need.")
                .line(format!("Delete one to see it rebuilt after {grace}, and watch with `stripewise status`."));
        } else {
            for warning in &status.warnings {
                report.line(format!("Warning: {warning}"));
            }
        }
        if let Some(reason) = &status.read_only {
            report.line(format!("The pool is read-only: {reason}"));
        }
        for class in &status.classes {
            let picked = if class.code_picked { ", picked to suit the disks," } else { "" };
            report.line(format!(
                "Class {} uses {}{picked} and tolerates the loss of {}.",
                class.name,
                class.code,
                units::count(class.promised_tolerance as u64, "disk")
            ));
        }
        if !kept.is_empty() {
            report.line(format!("The {KEPT}: {kept}."));
        }
        let key = match self.key_source {
            KeySource::Environment => format!("${ACCESS_KEY_VARIABLE} and ${SECRET_KEY_VARIABLE}"),
            KeySource::Unsaved => "none".into(),
            KeySource::File | KeySource::Generated => {
                self.config.state.key_file().display().to_string()
            }
        };
        let admin =
            format!("{}://{}", self.listeners.admin_scheme(), self.listeners.admin_address());
        report
            .line("")
            .line(format!("S3:       {}://{}", self.s3_scheme, self.listeners.s3_address()))
            .line(format!("Status:   {admin}/"))
            .line(format!("Metrics:  {admin}/metrics"))
            .line(format!("Key:      {key}"))
            .line("")
            .line("Store a file with `stripewise put FILE s3://hello`, or use any S3 client:")
            .line(format!("  {} s3 mb s3://hello", self.aws_command()));
        report
    }

    fn aws_command(&self) -> String {
        let start = if self.key_source == KeySource::Environment {
            format!(
                "AWS_ACCESS_KEY_ID=\"${ACCESS_KEY_VARIABLE}\" AWS_SECRET_ACCESS_KEY=\"${SECRET_KEY_VARIABLE}\" \
                 aws --region us-east-1"
            )
        } else {
            // Naming the profile makes it win over any AWS key in the user's environment.
            let file = shell_word(&self.config.state.key_file().to_string_lossy());
            format!("AWS_SHARED_CREDENTIALS_FILE={file} aws --profile {PROFILE}")
        };
        let endpoint = format!("{}://{}", self.s3_scheme, reachable(self.listeners.s3_address()));
        format!("{start} --endpoint-url {}", shell_word(&endpoint))
    }
}
