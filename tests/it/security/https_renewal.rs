//! The listener's certificate is renewed with no restart.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use chrono::{Datelike, TimeDelta};
use rcgen::{CertificateParams, KeyPair, date_time_ymd};
use rustix::process::Signal;

use crate::harness::*;
use crate::postgres::tools::certificates::{Authority, HOST};

/// Self-signed, so a client that trusts one shows which is served.
struct Pair {
    chain: String,
    key: String,
    expiry: i64,
}

impl Pair {
    /// Valid between the midnights of these days from now.
    fn valid(world: &World, days: std::ops::Range<i64>) -> Self {
        let [start, end] = [days.start, days.end].map(|days| {
            let day = world.clock.utc() + TimeDelta::days(days);
            date_time_ymd(day.year(), day.month() as u8, day.day() as u8)
        });
        let mut params = CertificateParams::new(["127.0.0.1".into()]).unwrap();
        (params.not_before, params.not_after) = (start, end);
        let key = KeyPair::generate().unwrap();
        Self {
            chain: params.self_signed(&key).unwrap().pem(),
            key: key.serialize_pem(),
            expiry: end.unix_timestamp(),
        }
    }

    fn admin(&self, url: &str) -> Client {
        Client::with_tls(url, &self.chain, None).with_key(ADMIN_KEY)
    }

    async fn is_served(&self, url: &str) -> bool {
        self.admin(url)
            .request("GET", "/healthz")
            .send()
            .await
            .is_ok()
    }
}

/// A folder that changes as the kubelet changes a mounted secret: by swapping one link.
struct Mount(PathBuf);

impl Mount {
    fn new(world: &World, chain: &str, key: &str) -> Self {
        let mount = Self(Path::new(&world.file("mark", "")).with_file_name("..data"));
        mount.put(chain, key);
        mount
    }

    fn put(&self, chain: &str, key: &str) {
        let folder = self.0.with_file_name(uuid::Uuid::new_v4().to_string());
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join("tls.crt"), chain).unwrap();
        fs::write(folder.join("tls.key"), key).unwrap();
        symlink(&folder, folder.with_extension("link")).unwrap();
        fs::rename(folder.with_extension("link"), &self.0).unwrap();
    }

    fn command(&self, world: &World, name: &str) -> std::process::Command {
        let mut command = world.command(&[name]);
        command.env("BROKER_TLS_CERT_FILE", self.0.join("tls.crt"));
        command.env("BROKER_TLS_KEY_FILE", self.0.join("tls.key"));
        command
    }

    async fn serve(&self, world: &World) -> (Binary, String) {
        let mut binary = Binary::spawn(&mut self.command(world, "serve"));
        let url = binary.url().await;
        (binary, url)
    }
}

#[tokio::test]
async fn a_renewed_pair_is_served_unasked_and_shows_in_the_status_and_the_metrics() {
    let world = World::builder().replicas(0).start().await;
    let (old, new) = (Pair::valid(&world, -80..5), Pair::valid(&world, -1..5));
    let mount = Mount::new(&world, &old.chain, &old.key);
    let (_binary, url) = mount.serve(&world).await;
    let status = old.admin(&url).get("/admin/status").await.body;
    assert_eq!(status["status"], "warning");
    assert_says(
        &status["listener_certificate"]["hint"].to_string(),
        "near its end",
    );

    mount.put(&new.chain, &new.key);

    eventually("it is served", async || new.is_served(&url).await).await;
    assert!(!old.is_served(&url).await);
    let status = new.admin(&url).get("/admin/status").await.body;
    assert_eq!(
        status["status"], "ok",
        "a short life is no cause for a warning"
    );
    let expiry = chrono::DateTime::from_timestamp(new.expiry, 0).unwrap();
    assert_eq!(
        status["listener_certificate"],
        json!({"expires_at": expiry, "valid": true})
    );
    let metrics = new.admin(&url).get("/metrics").await.text();
    assert_says(
        &metrics,
        &format!(
            "listener_certificate_expiry_timestamp_seconds {}",
            new.expiry
        ),
    );
}

#[tokio::test]
async fn at_sighup_an_unfit_pair_leaves_the_old_one_and_a_fit_one_replaces_it() {
    let world = World::builder().replicas(0).start().await;
    let [old, new, expired, early] =
        [-1..90, -1..91, -9..-1, 2..90].map(|days| Pair::valid(&world, days));
    let mount = Mount::new(&world, &old.chain, &old.key);
    let (binary, url) = mount.serve(&world).await;
    let cut_chain = format!("{}{}", new.chain, &old.chain[..100]);
    let refusals = || binary.logs().matches("keeping the TLS certificate").count();

    for (chain, key) in [
        (&*new.chain, &*old.key),
        (&cut_chain, &new.key),
        (&new.chain, &new.key[..100]),
        ("", ""),
        (&expired.chain, &expired.key),
        (&early.chain, &early.key),
    ] {
        let before = refusals();
        mount.put(chain, key);
        binary.signal(Signal::HUP);
        eventually("it is refused", async || refusals() > before).await;
        let status = old.admin(&url).get("/admin/status").await.body;
        assert_says(
            &status["listener_certificate"]["hint"].to_string(),
            "cannot use",
        );
    }

    mount.put(&new.chain, &new.key);
    binary.signal(Signal::HUP);
    eventually("it is served", async || new.is_served(&url).await).await;
    assert_eq!(
        new.admin(&url).get("/admin/status").await.string("status"),
        "ok"
    );
    assert_says(&binary.logs(), "at SIGHUP");
}

#[tokio::test]
async fn a_chain_that_is_cut_after_its_first_certificate_is_not_served() {
    let world = World::builder().replicas(0).start().await;
    let root = Authority::root("root");
    let issuer = root.intermediate();
    let (old, new) = (issuer.issue(HOST).with_issuer(&issuer), issuer.issue(HOST));
    let mount = Mount::new(&world, &old.chain, &old.key);
    let (binary, url) = mount.serve(&world).await;
    let await_log = async |words| {
        binary.signal(Signal::HUP);
        eventually(words, async || binary.logs().contains(words)).await;
        Client::with_tls(&url, &root.pem(), None)
            .get("/healthz")
            .await
            .expect(200);
    };

    mount.put(&new.chain, &new.key);
    await_log("lacks the intermediate").await;

    let whole = new.with_issuer(&issuer);
    mount.put(&whole.chain, &whole.key);
    await_log("serving a new TLS certificate").await;
}

#[tokio::test]
async fn sighup_does_not_stop_a_broker_without_tls() {
    let mut world = World::builder().replicas(0).start().await;
    let mut binary = world.serve_binary(&[]).await;

    binary.signal(Signal::HUP);

    world.anonymous.get("/healthz").await.expect(200);
    assert!(binary.terminate().await.success());
}

#[tokio::test]
async fn healthcheck_fails_while_the_served_certificate_has_expired() {
    let world = World::builder().replicas(0).start().await;
    let (expired, new) = (Pair::valid(&world, -9..-1), Pair::valid(&world, -1..90));
    let mount = Mount::new(&world, &expired.chain, &expired.key);
    let (binary, url) = mount.serve(&world).await;
    let check = || {
        let mut command = mount.command(&world, "healthcheck");
        Binary::spawn(command.env("BROKER_LISTEN", url.trim_start_matches("https://")))
    };

    let mut failed = check();
    assert!(!failed.wait().await.success());
    assert_says(&failed.logs(), "expired");

    mount.put(&new.chain, &new.key);
    binary.signal(Signal::HUP);
    eventually("it passes", async || check().wait().await.success()).await;
}
