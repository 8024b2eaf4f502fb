//! Counts and times S3 requests. A request costs two readings of the clock and a few atomic
//! additions: every series is found by index, and no label comes from the client.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use hyper::body::Incoming;
use hyper::{Method, Request, Response, StatusCode};
use prometheus::{Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge};

use super::{Page, options};
use crate::http::{Body, Handler};

const METHODS: [&str; 6] = ["GET", "HEAD", "PUT", "POST", "DELETE", "other"];
/// Every status that we send is below this.
const STATUSES: usize = 600;
/// These exist from the start, since `rate()` can't see the first step of a new series.
const STANDING: [StatusCode; 3] =
    [StatusCode::OK, StatusCode::INTERNAL_SERVER_ERROR, StatusCode::SERVICE_UNAVAILABLE];
const BUCKET_SECONDS: [f64; 15] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 30.0, 120.0];

pub(crate) struct Requests {
    counts: IntCounterVec,
    durations: HistogramVec,
    by_method: [OfMethod; METHODS.len()],
    in_flight: IntGauge,
    turned_away: IntCounter,
}

struct OfMethod {
    duration: Histogram,
    by_status: Vec<OnceLock<IntCounter>>,
}

impl Requests {
    pub(crate) fn new() -> Self {
        let requests = Self::declare().expect("metric and label names are valid");
        for method in 0..METHODS.len() {
            STANDING.into_iter().for_each(|status| _ = requests.counter(method, status));
        }
        requests
    }

    fn declare() -> prometheus::Result<Self> {
        let help = "Time from a request's headers to those of its answer.";
        let timed = HistogramOpts::from(options("s3_request_duration_seconds", help));
        let durations = HistogramVec::new(timed.buckets(BUCKET_SECONDS.into()), &["method"])?;
        Ok(Self {
            counts: IntCounterVec::new(
                options("s3_requests_total", "Requests answered."),
                &["method", "status"],
            )?,
            by_method: METHODS.map(|method| OfMethod {
                duration: durations.with_label_values(&[method]),
                by_status: vec![OnceLock::new(); STATUSES],
            }),
            durations,
            in_flight: IntGauge::with_opts(options(
                "s3_requests_in_flight",
                "Requests that have no answer yet.",
            ))?,
            turned_away: IntCounter::with_opts(options(
                "s3_refused_connections_total",
                "Connections turned away because too many were open.",
            ))?,
        })
    }

    fn counter(&self, method: usize, status: StatusCode) -> Option<&IntCounter> {
        let series = self.by_method[method].by_status.get(usize::from(status.as_u16()))?;
        let first = || self.counts.with_label_values(&[METHODS[method], status.as_str()]);
        Some(series.get_or_init(first))
    }

    pub(super) fn export(&self, page: &Page) {
        page.register(Ok(self.counts.clone()));
        page.register(Ok(self.durations.clone()));
        page.register(Ok(self.in_flight.clone()));
        page.register(Ok(self.turned_away.clone()));
    }
}

/// A handler whose requests are counted.
pub(crate) struct Metered<H> {
    handler: H,
    requests: Arc<Requests>,
}

/// A request is dropped unanswered if its client hangs up.
struct InFlight<'a>(&'a IntGauge);

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.dec();
    }
}

impl<H> Metered<H> {
    pub(crate) fn new(handler: H, requests: Arc<Requests>) -> Self {
        Self { handler, requests }
    }
}

impl<H: Handler> Handler for Metered<H> {
    async fn handle(&self, request: Request<Incoming>) -> Response<Body> {
        let method = match *request.method() {
            Method::GET => 0,
            Method::HEAD => 1,
            Method::PUT => 2,
            Method::POST => 3,
            Method::DELETE => 4,
            _ => 5,
        };
        let (requests, started) = (&*self.requests, Instant::now());
        requests.in_flight.inc();
        let _in_flight = InFlight(&requests.in_flight);
        let response = self.handler.handle(request).await;
        requests.by_method[method].duration.observe(started.elapsed().as_secs_f64());
        if let Some(counter) = requests.counter(method, response.status()) {
            counter.inc();
        }
        response
    }

    fn turned_away(&self) {
        self.requests.turned_away.inc();
    }
}
