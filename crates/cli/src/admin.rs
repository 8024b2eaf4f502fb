//! A client of the running daemon's admin API.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;
use serde_json::Value;
use stripewise_server::Credentials;
use ureq::config::ConfigBuilder;
use ureq::http::{Response, StatusCode};
use ureq::typestate::AgentScope;
use ureq::{Agent, Body};

use crate::arguments::Pool;
use crate::config::{self, Config};
use crate::pinned::Pinned;
use crate::state::{ACCESS_KEY_VARIABLE, Listener, SECRET_KEY_VARIABLE};

/// Long enough for a command that has to wait out a hung disk.
const TIMEOUT: Duration = Duration::from_secs(120);

pub(crate) struct Daemon {
    agent: Agent,
    scheme: &'static str,
    address: SocketAddr,
    key: Credentials,
}

impl Daemon {
    pub(crate) fn find(pool: &Pool) -> Result<Self> {
        let (config, key) = find_key(pool)?;
        let pinned = Pinned::to(config.s3.admin.tls_certificate.as_deref(), "admin")?;
        let scheme = pinned.scheme();
        let agent = pinned.agent(agent_settings().timeout_global(Some(TIMEOUT)).build());
        let address = config.state.address(Listener::Admin).unwrap_or(config.admin_listen);
        Ok(Self { agent, scheme, address: reachable(address), key })
    }

    pub(crate) fn status<T: DeserializeOwned>(&self) -> Result<T> {
        self.get("status")
    }

    pub(crate) fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T> {
        let request = self.agent.get(self.url(route));
        self.read(request.header("authorization", self.key.admin_authorization()).call())
    }

    pub(crate) fn post(&self, route: &str, body: Value) -> Result<Value> {
        let request = self.agent.post(self.url(route)).content_type("application/json");
        self.read(
            request.header("authorization", self.key.admin_authorization()).send(body.to_string()),
        )
    }

    fn url(&self, route: &str) -> String {
        format!("{}://{}/api/v1/{route}", self.scheme, self.address)
    }

    fn read<T: DeserializeOwned>(
        &self,
        response: Result<Response<Body>, ureq::Error>,
    ) -> Result<T> {
        let address = self.address;
        let mut response = response.map_err(|error| silence(address, error))?;
        let foreign = || format!("what answers at {address} is not this version of Stripewise");
        let body = response.body_mut().read_to_vec().with_context(foreign)?;
        match response.status() {
            StatusCode::OK => serde_json::from_slice(&body).with_context(foreign),
            StatusCode::UNAUTHORIZED => bail!(
                "the daemon at {address} has another key: give its --config, or set \
                 {ACCESS_KEY_VARIABLE} and {SECRET_KEY_VARIABLE} as they are set for it"
            ),
            _ => {
                let refusal: Value = serde_json::from_slice(&body).unwrap_or_default();
                bail!("{}", refusal["error"].as_str().with_context(foreign)?)
            }
        }
    }
}

/// The configuration of a pool that is being served, and its root key.
pub(crate) fn find_key(pool: &Pool) -> Result<(Config, Credentials)> {
    let file = config::find_served(pool.config.as_deref());
    let config = Config::load(file)?;
    let Some((key, _)) = config.state.find_key()? else {
        let way_out = match file {
            Some(_) => {
                format!("start the daemon, or set {ACCESS_KEY_VARIABLE} and {SECRET_KEY_VARIABLE}")
            }
            None => "run `stripewise serve` in this folder, or name a pool with --config".into(),
        };
        bail!("there is no key in {}: {way_out}", config.state.0.display());
    };
    Ok((config, key))
}

/// The key must not go to a proxy that the environment names, nor follow a redirect.
pub(crate) fn agent_settings() -> ConfigBuilder<AgentScope> {
    Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false)
}

pub(crate) fn silence(address: SocketAddr, error: ureq::Error) -> anyhow::Error {
    anyhow!("no daemon answers at {address} ({}): is `stripewise serve` running?", error.into_io())
}

/// An address that a client on this host can connect to, for one that is listened on.
pub(crate) fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}
