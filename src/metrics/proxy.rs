//! Proxied calls by app. The series are kept by the app's id, so that they end with it and a new
//! app of the same name starts from zero.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::RwLock;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::histogram::Histogram;

use crate::id::AppId;
use crate::name::Name;

/// Few, since every app in use has them all.
const BUCKETS: [f64; 5] = [0.1, 0.5, 1.0, 2.5, 10.0];
const CLASSES: [&str; 5] = ["2xx", "3xx", "4xx", "5xx", "broker"];

/// Whose answer a call got, and of what kind.
#[derive(Clone, Copy)]
pub(crate) enum CallClass {
    Success,
    Redirection,
    ClientError,
    ServerError,
    /// No answer of SEI's was passed on.
    Broker,
}

impl CallClass {
    pub fn of_seis(status: u16) -> Self {
        match status {
            ..300 => Self::Success,
            300..400 => Self::Redirection,
            400..500 => Self::ClientError,
            // RFC 9110 §15 has a status beyond 599 taken for a server's error.
            500.. => Self::ServerError,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ProxyMetrics(Arc<RwLock<HashMap<AppId, Arc<AppSeries>>>>);

#[derive(Debug)]
pub(crate) struct AppSeries {
    tenant: Name,
    app: Name,
    calls: [Counter; CLASSES.len()],
    latency: Histogram,
}

impl ProxyMetrics {
    pub fn of(&self, id: AppId, tenant: &Name, app: &Name) -> Arc<AppSeries> {
        if let Some(series) = self.0.read().get(&id) {
            return series.clone();
        }
        let series = Arc::new(AppSeries {
            tenant: tenant.clone(),
            app: app.clone(),
            calls: Default::default(),
            latency: Histogram::new(BUCKETS),
        });
        self.0.write().entry(id).or_insert(series).clone()
    }

    pub fn retain(&self, exists: impl Fn(AppId) -> bool) {
        self.0.write().retain(|&app, _| exists(app));
    }
}

impl AppSeries {
    pub fn count(&self, class: CallClass) {
        self.calls[class as usize].inc();
    }

    pub fn observe_latency(&self, time: Duration) {
        self.latency.observe(time.as_secs_f64());
    }

    fn labels(&self) -> [(&'static str, &str); 2] {
        [("tenant", self.tenant.as_str()), ("app", self.app.as_str())]
    }
}

impl Collector for ProxyMetrics {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        // Copied out, so that no call waits for a scrape.
        let apps: Vec<_> = self.0.read().values().cloned().collect();

        let help = "Proxied calls, by the class of SEI's status, or `broker` for none.";
        let mut calls =
            encoder.encode_descriptor("proxy_calls", help, None, MetricType::Counter)?;
        for series in &apps {
            let [tenant, app] = series.labels();
            for (class, count) in CLASSES.into_iter().zip(&series.calls) {
                count.encode(calls.encode_family(&[tenant, app, ("class", class)])?)?;
            }
        }

        let name = "proxy_upstream_duration_seconds";
        let help = "SEI's time until the headers of its answer to a proxied call.";
        let mut times = encoder.encode_descriptor(name, help, None, MetricType::Histogram)?;
        for series in &apps {
            series
                .latency
                .encode(times.encode_family(&series.labels())?)?;
        }
        Ok(())
    }
}
