//! Reads `/metrics` into something that a test can ask questions of.

use std::collections::{BTreeMap, BTreeSet};

use super::*;
use crate::security::fixture;
use crate::security::provider::{Provider, some_jwks, trust};

/// Values by series, as written but for the prefix: `apps{state="ready"}`.
#[derive(Debug)]
pub struct Scrape(BTreeMap<String, f64>);

impl Scrape {
    pub async fn by(client: &Client) -> Self {
        let text = client.get("/metrics").await.expect(200).text();
        let samples = text.lines().filter(|line| !line.starts_with('#'));
        let samples = samples.map(|line| {
            let (series, value) = line.rsplit_once(' ').unwrap();
            let series = series.strip_prefix("sei_broker_").unwrap();
            (series.to_owned(), value.parse().unwrap())
        });
        Self(samples.collect())
    }

    /// Of a world in which every metric has a series.
    pub async fn of_everything() -> Self {
        let world = World::start().await;
        let tenant = world.tenant("acme").await;
        pause(&tenant, "paused").await;
        fail(&world, &tenant, "failing").await;
        certified(&world, &tenant, "expiring", 3).await;
        expiring_key(&world, "/admin/tenants/acme/callers/of-paused", 3).await;
        let provider = Provider::start(some_jwks());
        trust(&world, json!({"issuer": provider.url})).await;
        let broken = tenant.app("broken").await;
        let caller = tenant.caller("of-broken", &[&broken]).await;
        call(&caller, &broken, 500, 10).await;
        eventually("its calls are failing", async || {
            let scrape = Self::by(&world.admin).await;
            scrape.names().contains("app_calls_failing")
        })
        .await;
        let (pem, https) = (
            world.file("server.pem", fixture("certificates/server.pem")),
            world.new_replica(),
        );
        https
            .set("BROKER_TLS_CERT_FILE", &pem)
            .set("BROKER_TLS_KEY_FILE", &pem)
            .start()
            .await;
        let trusting = Client::with_tls(&https.url(), &fixture("certificates/ca.pem"), None);
        let mut all = Self::by(&trusting.with_key(ADMIN_KEY)).await;
        all.0.extend(Self::by(&world.admin).await.0);
        all
    }

    #[track_caller]
    pub fn value(&self, series: &str) -> f64 {
        let value = self.0.get(series);
        *value.unwrap_or_else(|| panic!("no {series} in {self:#?}"))
    }

    /// The series that start with this text.
    pub fn series(&self, start: &str) -> Vec<&str> {
        let all = self.0.keys().map(String::as_str);
        all.filter(|series| series.starts_with(start)).collect()
    }

    /// Each metric with the names of its labels, as in `apps{state}`. A histogram counts as one.
    pub fn families(&self) -> BTreeSet<String> {
        let family = |series: &String| {
            let (name, labels) = series.split_once('{').unwrap_or((series, ""));
            let parts = ["_bucket", "_sum", "_count"].into_iter();
            let name = parts.fold(name, |name, part| name.trim_end_matches(part));
            let labels = labels.split(',').filter_map(|pair| pair.split_once('='));
            let labels = labels
                .map(|(label, _)| label)
                .filter(|label| *label != "le");
            format!("{name}{{{}}}", Vec::from_iter(labels).join(",")).replace("{}", "")
        };
        self.0.keys().map(family).collect()
    }

    pub fn names(&self) -> BTreeSet<&str> {
        let all = self.0.keys();
        all.filter_map(|series| series.split('{').next()).collect()
    }
}
