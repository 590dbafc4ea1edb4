//! Redis over TLS, behind Sentinel and as a Cluster, each made of real `redis-server` processes.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use sei_token_broker::internal::local::Redis;

use super::redis_node::{folder_if_installed, folder_if_tls_is_installed};
use super::redis_scene::replace_and_share;
use super::scene::*;
use crate::harness::*;

const CLUSTER_SLOTS: usize = 16_384;

fn run<T: redis::FromRedisValue>(server: &Redis, words: &[&str]) -> T {
    try_run(server, words).unwrap()
}

fn try_run<T: redis::FromRedisValue>(server: &Redis, words: &[&str]) -> redis::RedisResult<T> {
    let mut connection = redis::Client::open(server.url())?.get_connection()?;
    redis::Cmd::new().arg(words).query(&mut connection)
}

/// Empty if the connection is dropped, as Sentinel has a server do when it changes its role.
fn report(server: &Redis, words: &[&str]) -> String {
    try_run(server, words).unwrap_or_default()
}

async fn reports(server: &Redis, command: &[&str], text: &str) {
    eventually(&format!("Redis reports {text}"), async || {
        report(server, command).contains(text)
    })
    .await;
}

fn addresses(servers: &[Redis]) -> String {
    let address = |server: &Redis| format!("127.0.0.1:{}", server.port());
    Vec::from_iter(servers.iter().map(address)).join(",")
}

fn authority() -> CertifiedIssuer<'static, KeyPair> {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "CA");
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

#[tokio::test]
async fn replicas_share_over_tls_but_only_with_a_server_that_they_trust() {
    let Some(folder) = folder_if_tls_is_installed() else {
        return;
    };
    let write = |name: &str, pem: String| {
        let path = folder.path().join(name);
        std::fs::write(&path, pem).unwrap();
        path.to_str().unwrap().to_owned()
    };
    let (ca, key) = (authority(), KeyPair::generate().unwrap());
    let params = CertificateParams::new(["127.0.0.1".into()]).unwrap();
    let certificate = write("server.pem", params.signed_by(&key, &ca).unwrap().pem());
    let key = write("server-key.pem", key.serialize_pem());
    let server = Redis::start_node(&folder, "tls", |port| {
        format!(
            "port 0\ntls-port {port}\ntls-auth-clients no\n\
             tls-cert-file {certificate}\ntls-key-file {key}"
        )
    })
    .unwrap();
    let builder = patient(2)
        .set("REDIS_URL", &server.url().replace("redis:", "rediss:"))
        .set("BROKER_REDIS_CA_FILE", &write("ca.pem", ca.pem()));
    let scene = Scene::of(builder).await;

    let shared = replace_and_share(&scene, &scene.shared_token().await).await;

    let stranger = write("stranger.pem", authority().pem());
    let distrustful = scene.replica(1).set("BROKER_REDIS_CA_FILE", &stranger);
    distrustful.restart().await;
    assert_ne!(scene.token_on(1).await, shared);
}

#[tokio::test]
async fn no_read_fails_during_a_sentinel_failover_and_sharing_resumes() {
    let Some(folder) = folder_if_installed() else {
        return;
    };
    let master = Redis::start_node(&folder, "master", |_| "repl-diskless-sync no".into()).unwrap();
    let (port, password) = (master.port(), master.password().to_owned());
    let standby = Redis::start_node(&folder, "standby", |_| {
        format!("replicaof 127.0.0.1 {port}")
    })
    .unwrap();
    reports(&standby, &["INFO"], "master_link_status:up").await;
    let watch = format!(
        "sentinel monitor main 127.0.0.1 {port} 1\nsentinel auth-pass main {password}\n\
         sentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 5000"
    );
    let [gone, sentinel] =
        ["gone", "sentinel"].map(|name| Redis::start_sentinel(&folder, name, &watch).unwrap());
    // The first Sentinel in the URL is down.
    let down = Relay::to(&gone.url().parse().unwrap());
    down.cut();
    drop(gone);
    let down_address = down.url().rsplit_once('@').unwrap().1;
    let url = format!(
        "redis+sentinel://:{password}@{down_address},127.0.0.1:{}/main?sentinel_password={password}",
        sentinel.port()
    );
    let scene = Scene::of(patient(2).set("REDIS_URL", &url)).await;
    let mut token = replace_and_share(&scene, &scene.shared_token().await).await;
    reports(&sentinel, &["INFO"], "slaves=1").await;

    drop(master);
    scene.clock.advance(RENEWAL_AGE);

    eventually("the standby is promoted", async || {
        scene.tokens(4).await;
        report(&standby, &["INFO"]).contains("role:master")
    })
    .await;
    eventually("both replicas follow it", async || {
        scene.tokens(4).await;
        let clients = report(&standby, &["CLIENT", "LIST"]);
        clients.matches("cmd=xrange").count() == 2
    })
    .await;
    assert!(scene.app.counters().mints <= 4);
    scene.act("revoke").await.expect(200);
    scene.catch_up().await;
    token = scene.successor_of(&[&token]).await;
    replace_and_share(&scene, &token).await;
}

#[tokio::test]
async fn replicas_share_through_a_cluster_and_outlast_the_loss_of_a_node() {
    let Some(folder) = folder_if_installed() else {
        return;
    };
    let start = |name| Redis::start_node(&folder, name, |_| "cluster-enabled yes".into()).unwrap();
    let mut nodes = Vec::from(["a", "b", "c"].map(start));
    for (index, node) in nodes.iter().enumerate() {
        let [first, next] = [index, index + 1].map(|share| share * CLUSTER_SLOTS / 3);
        let (first, last) = (first.to_string(), (next - 1).to_string());
        run::<()>(node, &["CLUSTER", "ADDSLOTSRANGE", &first, &last]);
        for other in &nodes[..index] {
            let port = other.port().to_string();
            run::<()>(node, &["CLUSTER", "MEET", "127.0.0.1", &port]);
        }
    }
    for node in &nodes {
        reports(node, &["CLUSTER", "INFO"], "cluster_state:ok").await;
    }
    let (password, seeds) = (nodes[0].password(), addresses(&nodes[..2]));
    let url = format!("redis+cluster://:{password}@{seeds}");
    let scene = Scene::of(patient(2).set("REDIS_URL", &url)).await;

    let token = replace_and_share(&scene, &scene.shared_token().await).await;
    let holds_a_token = |node| !run::<Vec<String>>(node, &["KEYS", "*:token"]).is_empty();
    eventually("every node holds some app's token", async || {
        let (app, caller) = scene.another_app(json!({})).await;
        let minted = caller.token(&app).await;
        assert_eq!(caller.on(scene.replica(1)).token(&app).await, minted);
        nodes.iter().all(holds_a_token)
    })
    .await;

    nodes.remove(0);
    scene.clock.advance(LIFE);
    let tokens = scene.tokens(20).await;
    assert!(tokens.len() <= 2 && !tokens.contains(&token));
}
