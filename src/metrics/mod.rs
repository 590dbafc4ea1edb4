//! The measurements that the broker takes as it works. No label has a value that a requester
//! chooses, so the number of series is bounded.

mod proxy;

use std::fmt;
use std::time::Duration;

use parking_lot::Mutex;
use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

pub(crate) use prometheus_text::CONTENT_TYPE;

use self::proxy::ProxyMetrics;
pub(crate) use self::proxy::{AppSeries, CallClass};

const PREFIX: &str = "sei_broker";

const REQUEST_BUCKETS: [f64; 10] = [0.0001, 0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0];
const SEI_BUCKETS: [f64; 9] = [0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0];

type Labels<const N: usize> = [(&'static str, String); N];

/// Where a read found its token.
#[derive(Clone, Copy)]
pub(crate) enum Tier {
    Memory,
    Redis,
    Sei,
}

#[derive(Clone, Copy)]
pub(crate) enum MintOutcome {
    Minted,
    Rejected,
    Refused,
    Unavailable,
}

pub(crate) struct Metrics {
    pub audit_drops: Counter,
    pub usage_drops: Counter,
    pub proxy: ProxyMetrics,
    registry: Registry,
    remembered: Mutex<Readings>,
    requests: Family<Labels<3>, Counter>,
    request_times: Family<Labels<3>, Histogram>,
    reads: [Counter; 3],
    mints: [Timed; 4],
}

/// Gauges that are read afresh for a scrape, so that a series ends with the thing that it is about.
pub(crate) struct Readings(Registry);

impl Readings {
    pub fn new() -> Self {
        Self(Registry::with_prefix(PREFIX))
    }

    pub fn gauge(&mut self, name: &str, help: &str, value: f64) {
        self.0.register(name, help, ConstGauge::new(value));
    }

    /// Of two series with the same labels, the first is kept.
    pub fn gauges<const N: usize>(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (Labels<N>, i64)>,
    ) {
        let family = Family::<Labels<N>, Gauge>::default();
        for (labels, value) in series {
            if family.get(&labels).is_none() {
                family.get_or_create(&labels).set(value);
            }
        }
        self.0.register(name, help, family);
    }
}

/// Counts and times one kind of work.
#[derive(Clone)]
pub(crate) struct Timed {
    count: Counter,
    time: Histogram,
}

impl Timed {
    pub fn observe(&self, time: Duration) {
        self.count.inc();
        self.time.observe(time.as_secs_f64());
    }
}

impl Metrics {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix(PREFIX);
        let requests = Family::default();
        let request_times: Family<_, _> =
            Family::new_with_constructor(|| Histogram::new(REQUEST_BUCKETS));
        let reads = Family::<Labels<1>, Counter>::default();
        let mints = Family::<Labels<1>, Counter>::default();
        let mint_times: Family<Labels<1>, _> =
            Family::new_with_constructor(|| Histogram::new(SEI_BUCKETS));
        let audit_drops = Counter::default();
        let usage_drops = Counter::default();
        let proxy = ProxyMetrics::default();

        registry.register("http_requests", "Requests answered", requests.clone());
        registry.register(
            "http_request_duration_seconds",
            "Time until an answer's headers",
            request_times.clone(),
        );
        registry.register(
            "token_reads",
            "Tokens handed out, by where they were found",
            reads.clone(),
        );
        registry.register("mints", "Token requests sent to SEI", mints.clone());
        registry.register(
            "mint_duration_seconds",
            "SEI's time to answer a token request",
            mint_times.clone(),
        );
        registry.register(
            "audit_dropped_events",
            "Audit events lost to a full buffer",
            audit_drops.clone(),
        );
        registry.register(
            "usage_dropped_requests",
            "Requests left out of the usage by a full buffer",
            usage_drops.clone(),
        );
        registry.register_collector(Box::new(proxy.clone()));

        // Made now, so that the first event shows as a rise from zero.
        Self {
            reads: ["memory", "redis", "sei"]
                .map(|tier| reads.get_or_create_owned(&[("tier", tier.into())])),
            mints: ["minted", "rejected", "refused", "unavailable"].map(|outcome| {
                let labels = [("outcome", outcome.into())];
                Timed {
                    count: mints.get_or_create_owned(&labels),
                    time: mint_times.get_or_create_owned(&labels),
                }
            }),
            registry,
            remembered: Mutex::new(Readings::new()),
            audit_drops,
            usage_drops,
            proxy,
            requests,
            request_times,
        }
    }

    /// The series of one route's answers. Finding them is slow enough to be worth remembering.
    pub fn requests(&self, method: &str, route: &str, status: u16) -> Timed {
        let labels = [
            ("method", method.into()),
            ("route", route.into()),
            ("status", status.to_string()),
        ];
        Timed {
            count: self.requests.get_or_create_owned(&labels),
            time: self.request_times.get_or_create_owned(&labels),
        }
    }

    pub fn count_read(&self, tier: Tier) {
        self.reads[tier as usize].inc();
    }

    pub fn mints(&self, outcome: MintOutcome) -> &Timed {
        &self.mints[outcome as usize]
    }

    /// Keeps readings that cannot always be taken. Every scrape has them, until the next ones.
    pub fn remember(&self, readings: Readings) {
        *self.remembered.lock() = readings;
    }

    /// Everything, in Prometheus's text format.
    pub fn encode(&self, current: &Readings) -> Result<String, fmt::Error> {
        let mut text = String::new();
        for registry in [&self.registry, &current.0, &self.remembered.lock().0] {
            prometheus_text::encode(&mut text, registry)?;
        }
        Ok(text)
    }
}
