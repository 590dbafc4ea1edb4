//! The shipped scrape settings and rules, in a real Prometheus.

use std::process::Command;

use super::*;

const SETTINGS: &str = include_str!("../../../deploy/prometheus/prometheus.yml");
const RULES: &str = include_str!("../../../deploy/prometheus/alerts.yml");

/// What pod discovery commonly adds, and our metrics have too.
const TARGET_LABELS: &str = "{app: sei-token-broker, tenant: platform, tier: backend, version: v1}";

/// Runs the shipped files against the world's replica, but for the waits. Returns it and its API.
async fn prometheus(world: &World) -> (Binary, Client) {
    let viewer = world.operator("prometheus", "viewer").await;
    let address = viewer.url().replace("http://", "");
    let target = format!("[\"{address}\"]\n        labels: {TARGET_LABELS}");
    let key = world.file("viewer.key", viewer.key());
    let mut settings = format!("global: {{evaluation_interval: 1s}}\n{SETTINGS}");
    for (shipped, ours) in [
        (r#"["127.0.0.1:8080"]"#, &*target),
        ("/etc/prometheus/sei-token-broker.key", &key),
        ("scrape_interval: 30s", "scrape_interval: 2s"),
    ] {
        assert_says(&settings, shipped);
        settings = settings.replace(shipped, ours);
    }
    world.file("alerts.yml", RULES);
    let settings = world.file("prometheus.yml", settings);

    let mut command = Command::new("prometheus");
    command.args(["--web.listen-address=127.0.0.1:0", "--log.format=json"]);
    command.args(["--config.file", &settings]);
    command.arg(format!("--storage.tsdb.path={settings}.data"));
    let server = Binary::spawn(&mut command);
    let address = eventually_some("Prometheus listens", async || {
        let mut lines = server.log_lines().into_iter();
        let line = lines.find(|line| line["msg"] == "Listening on")?;
        line["address"].as_str().map(String::from)
    });
    let api = Client::new(&format!("http://{}", address.await));
    (server, api)
}

#[tokio::test]
async fn a_targets_labels_do_not_displace_ours() {
    if Command::new("prometheus")
        .arg("--version")
        .output()
        .is_err()
    {
        return eprintln!("skipped: there is no `prometheus` on PATH");
    }
    let world = World::start().await;
    pause(&world.tenant("acme").await, "investors").await;
    world.operator("dana", "viewer").await;
    expiring_key(&world, "/admin/operators/dana", 3).await;

    let (_server, api) = prometheus(&world).await;

    let alert = async |name: &str| {
        eventually_some(name, async || {
            let answer = api.get("/api/v1/alerts").await;
            let mut alerts = answer.body["data"]["alerts"].as_array()?.iter();
            alerts
                .find(|alert| alert["labels"]["alertname"] == name)
                .cloned()
        })
        .await
    };
    let paused = &alert("SeiBrokerAppPaused").await["annotations"];
    assert_eq!(
        paused["summary"],
        "acme/investors is paused: credentials_rejected."
    );
    assert_eq!(paused["dashboard_url"], "/status/#acme/investors");
    // The platform's own operators belong to no tenant, and not to the target's.
    let key = alert("SeiBrokerApiKeyExpiring").await;
    assert_eq!(key["labels"]["tenant"], Value::Null);
    let values = async |label| {
        api.get(&format!("/api/v1/label/{label}/values"))
            .await
            .text()
    };
    assert_says(&values("tier").await, "\"memory\"");
    assert_says(&values("app").await, "\"sei-token-broker\"");
    assert!(!api.get("/api/v1/labels").await.text().contains("exported_"));
}
