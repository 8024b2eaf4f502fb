//! The Prometheus page.

mod cluster;
mod pool;
mod process;
mod requests;
mod space;
mod workers;

use std::time::SystemTime;

use prometheus::core::Collector;
use prometheus::{CounterVec, GaugeVec, Opts, Registry, TextEncoder};
use stripewise_store::Status;

pub(super) use self::pool::mttdl_by_basis;
pub(crate) use self::requests::{Metered, Requests};

pub(super) fn render(status: &Status, requests: &Requests, started: SystemTime) -> String {
    let page = Page(Registry::new());
    pool::export(&page, status);
    space::export(&page, status);
    workers::export(&page, status);
    status.cluster.iter().for_each(|cluster| cluster::export(&page, cluster));
    requests.export(&page);
    process::export(&page, started);
    TextEncoder::new().encode_to_string(&page.0.gather()).expect("gathered families are not empty")
}

/// One scrape. A value given twice for the same labels is added up.
struct Page(Registry);

impl Page {
    fn gauge<const N: usize>(
        &self,
        name: &str,
        labels: [&str; N],
        help: &str,
    ) -> impl Fn([&str; N], f64) {
        let family = self.register(GaugeVec::new(options(name, help), &labels));
        move |values, value| family.with_label_values(&values).add(value)
    }

    fn counter<const N: usize>(
        &self,
        name: &str,
        labels: [&str; N],
        help: &str,
    ) -> impl Fn([&str; N], f64) {
        let family = self.register(CounterVec::new(options(name, help), &labels));
        move |values, value| family.with_label_values(&values).inc_by(value)
    }

    fn single(&self, name: &str, help: &str, value: f64) {
        self.gauge(name, [], help)([], value);
    }

    fn register<C: Collector + Clone + 'static>(&self, family: prometheus::Result<C>) -> C {
        let family = family.expect("metric and label names are valid");
        self.0.register(Box::new(family.clone())).expect("metric names are distinct");
        family
    }
}

fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("stripewise")
}
