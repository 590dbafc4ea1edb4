//! The listener's own TLS.

use super::fixture;
use crate::harness::*;

const WARNING: &str = "plain HTTP beyond loopback";

#[tokio::test]
async fn with_a_certificate_the_listener_speaks_only_https() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let (pem, replica) = (
        world.file("server.pem", fixture("certificates/server.pem")),
        world.replica(0),
    );

    replica
        .set("BROKER_TLS_CERT_FILE", &pem)
        .set("BROKER_TLS_KEY_FILE", &pem)
        .restart()
        .await;

    let trusting = Client::with_tls(&replica.url(), &fixture("certificates/ca.pem"), None);
    assert!(replica.url().starts_with("https://"));
    assert!(
        world
            .sei
            .is_alive(&trusting.with_key(caller.key()).token(&app).await)
    );
    let plain = Client::new(&replica.url().replace("https:", "http:"));
    assert!(plain.request("GET", "/healthz").send().await.is_err());
}

#[tokio::test]
async fn half_a_tls_set_up_stops_the_start_and_never_falls_back_to_plain_http() {
    let world = World::builder().replicas(0).start().await;
    let [server, other, ca] = ["server.pem", "client.pem", "ca.pem"]
        .map(|name| world.file(name, fixture(&format!("certificates/{name}"))));

    for key in [None, Some(&other), Some(&ca)] {
        let replica = world.new_replica();
        replica.set("BROKER_TLS_CERT_FILE", &server);
        if let Some(key) = key {
            replica.set("BROKER_TLS_KEY_FILE", key);
        }
        let error = replica.try_start().await.unwrap_err().to_string();
        assert!(error.contains("BROKER_TLS_KEY_FILE"), "{error}");
    }
}

#[tokio::test]
async fn a_private_key_in_the_place_of_its_path_is_repeated_by_no_error_or_help() {
    let world = World::builder().replicas(0).start().await;
    let server = world.file("server.pem", fixture("certificates/server.pem"));
    let replica = world.new_replica();
    replica
        .set("BROKER_TLS_CERT_FILE", &server)
        .set("BROKER_TLS_KEY_FILE", "hunter2");

    let error = format!("{:#}", replica.try_start().await.unwrap_err());

    assert_says(&error, "cannot read BROKER_TLS_KEY_FILE");
    assert!(!error.contains("hunter2"), "{error}");
    for setting in ["BROKER_TLS_KEY_FILE", "BROKER_REDIS_KEY_FILE"] {
        let mut help = Binary::spawn(Binary::command(&["serve", "--help"]).env(setting, "hunter2"));
        assert!(help.wait().await.success());
        assert_says(&help.stdout(), setting);
        assert!(!help.stdout().contains("hunter2"), "{setting}");
    }
}

#[tokio::test]
async fn only_plain_http_beyond_loopback_is_warned_of() {
    let mut world = World::builder().replicas(0).start().await;
    let pem = world.file("server.pem", fixture("certificates/server.pem"));
    // The tests' admin key is no secret, so it is off while the port is open to others.
    let open = [("BROKER_LISTEN", "0.0.0.0:0"), ("BROKER_ADMIN_KEY", "")];
    let tls = [
        ("BROKER_TLS_CERT_FILE", &*pem),
        ("BROKER_TLS_KEY_FILE", &*pem),
    ];

    for (settings, warns) in [
        (vec![], false),
        (open.to_vec(), true),
        ([open, tls].concat(), false),
    ] {
        let binary = world.serve_binary(&settings).await;
        assert_eq!(binary.logs().contains(WARNING), warns, "{settings:?}");
    }
}
