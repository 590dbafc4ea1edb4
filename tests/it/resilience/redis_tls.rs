//! TLS with client certificates, as Redis has it by default, in each topology.

use std::fs;

use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair};
use sei_token_broker::internal::local::Folder;

use super::redis_deployment::*;
use super::redis_node::*;
use super::redis_scene::*;
use super::scene::*;
use crate::harness::*;

const CA: &str = "BROKER_REDIS_CA_FILE";
const CERT: &str = "BROKER_REDIS_CERT_FILE";
const KEY: &str = "BROKER_REDIS_KEY_FILE";

/// The servers, and their URL.
async fn deploy(topology: Topology) -> Option<(Deployment, String)> {
    folder_if_tls_is_installed()?;
    let [ca, server, client] = ["ca", "server", "client"].map(fixture);
    let settings = format!(
        "port 0\ntls-port PORT\ntls-replication yes\ntls-cluster yes\ntls-ca-cert-file {ca}\n\
         tls-cert-file {server}\ntls-key-file {server}\n\
         tls-client-cert-file {client}\ntls-client-key-file {client}"
    );
    let redis = Deployment::with(topology, &settings).await?;
    let url = redis.url().replacen("redis", "rediss", 1);
    Some((redis, url))
}

async fn scene_with_certificate(url: &str) -> Scene {
    let client = fixture("client");
    let builder = patient(2).set("REDIS_URL", url).set(CA, &fixture("ca"));
    Scene::of(builder.set(CERT, &client).set(KEY, &client)).await
}

in_each_topology!(replicas_share_with_a_client_certificate);
async fn replicas_share_with_a_client_certificate(topology: Topology) -> Option<()> {
    let (_redis, url) = deploy(topology).await?;
    let client = fixture("client");

    sharing_works(&scene_with_certificate(&url).await).await;

    let system_roots = ("SSL_CERT_FILE", &*fixture("ca"));
    let replica = Observed::start(&url, &[system_roots, (CERT, &client), (KEY, &client)]).await;
    assert!(replica.is_up().await);
    Some(())
}

#[tokio::test]
async fn replicas_follow_a_sentinel_failover_over_tls() {
    let Some((mut redis, url)) = deploy(Topology::Sentinel).await else {
        return;
    };
    let scene = scene_with_certificate(&url).await;
    sharing_works(&scene).await;
    for sentinel in &redis.sentinels {
        sentinel.reports("INFO", "slaves=1,sentinels=3").await;
        sentinel.run("SENTINEL SET main down-after-milliseconds 2000");
    }

    redis.servers.remove(0);

    both_follow(&scene, &redis.servers[0]).await;
    sharing_works(&scene).await;
}

in_each_topology!(a_replica_with_no_certificate_is_told_what_to_set);
async fn a_replica_with_no_certificate_is_told_what_to_set(topology: Topology) -> Option<()> {
    let (_redis, url) = deploy(topology).await?;

    let mut replica = Observed::start(&url, &[(CA, &fixture("ca"))]).await;

    replica.stays_down_with(&[CERT, KEY]).await;
    Some(())
}

in_each_topology!(a_renewed_certificate_needs_no_restart);
async fn a_renewed_certificate_needs_no_restart(topology: Topology) -> Option<()> {
    let (redis, url) = deploy(topology).await?;
    let folder = Folder::temporary().unwrap();
    let path = format!("{}/client.pem", folder.path().display());
    fs::copy(fixture("expired"), &path).unwrap();
    let files = [(CA, &*fixture("ca")), (CERT, &path), (KEY, &path)];
    let mut replica = Observed::start(&url, &files).await;
    replica.stays_down_with(&[CERT]).await;

    let root_first = ["ca", "client"].map(|name| fs::read(fixture(name)).unwrap());
    fs::write(&path, root_first.concat()).unwrap();
    replica.recovers().await;

    fs::write(&path, "half written").unwrap();
    redis.on_masters("ACL SETUSER broker -xrange");
    replica.stays_down_with(&["xrange"]).await;
    let warning = format!("{CERT} holds no readable PEM certificate");
    assert_eq!(replica.binary.logs().matches(&warning).count(), 1);
    Some(())
}

in_each_topology!(a_server_certificate_that_cannot_be_used_comes_with_its_remedy);
async fn a_server_certificate_that_cannot_be_used_comes_with_its_remedy(
    topology: Topology,
) -> Option<()> {
    let (redis, url) = deploy(topology).await?;
    let self_signed = |names: &[String], is_ca| {
        let mut params = CertificateParams::new(names).unwrap();
        params.is_ca = is_ca;
        let key = KeyPair::generate().unwrap();
        params.self_signed(&key).unwrap().pem() + &key.serialize_pem()
    };
    let authority = IsCa::Ca(BasicConstraints::Unconstrained);
    let (authority, nameless) = (
        self_signed(&["127.0.0.1".into()], authority),
        self_signed(&[], IsCa::NoCa),
    );
    let folder = Folder::temporary().unwrap();
    let write = |name: &str, pem: &str| {
        let path = format!("{}/{name}.pem", folder.path().display());
        fs::write(&path, pem).unwrap();
        path
    };
    let ca = fs::read_to_string(fixture("ca")).unwrap();
    let roots = write("roots", &[&*ca, &authority, &nameless].concat());
    let client = fixture("client");
    let mut replica = Observed::start(&url, &[(CA, &roots), (CERT, &client), (KEY, &client)]).await;

    for (path, remedy) in [
        (fixture("x509-v1"), "Reissue it as v3"),
        (write("nameless", &nameless), "has no subjectAltName"),
        (write("authority", &authority), "CA:FALSE"),
        (fixture("expired"), "certificate expired"),
    ] {
        redis.on_masters(&format!(
            "CONFIG SET tls-cert-file {path} tls-key-file {path}"
        ));
        redis.on_masters("CLIENT KILL USER broker");
        replica.stays_down_with(&[remedy]).await;
    }
    Some(())
}

#[tokio::test]
async fn certificate_settings_that_cannot_work_stop_the_start_by_name() {
    let world = World::builder().replicas(0).start().await;
    let plain = world.redis_url();
    let tls = &*plain.replacen("redis", "rediss", 1);

    for (url, certificate, key, complaint) in [
        (tls, "client", "", &*format!("set both {CERT} and {KEY}")),
        (tls, "", "client", &format!("set both {CERT} and {KEY}")),
        (plain, "client", "client", &format!("{CERT} is set, but")),
        (tls, "absent", "client", &format!("cannot read {CERT}")),
        (tls, "client", "encrypted", &format!("{KEY} holds no")),
        (tls, "client", "server", &format!("{KEY} does not go with")),
        (tls, "x509-v1", "x509-v1", "Reissue it as v3"),
    ] {
        let replica = world.new_replica();
        replica.set("REDIS_URL", url);
        for (setting, name) in [(CERT, certificate), (KEY, key)] {
            if !name.is_empty() {
                replica.set(setting, &fixture(name));
            }
        }

        let error = format!("{:#}", replica.try_start().await.unwrap_err());

        assert!(error.contains(complaint), "{error}");
    }
}
