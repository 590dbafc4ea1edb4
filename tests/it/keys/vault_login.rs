//! The broker signs in to Vault as it is told to, and stays signed in.

use std::fs;

use super::vault_server::*;
use super::*;
use crate::security::provider::{Provider, Signer, claims};

const ISSUER: &str = "https://cluster.invalid";

/// Waits until the token has been renewed, and so would have ended but for that.
async fn await_renewal_beyond_first_term(vault: &Vault, by: &str, which: &Value) {
    eventually("the token outlives its first term", async || {
        let token = vault
            .write(&format!("auth/token/{by}"), which.clone())
            .await;
        let time = |field: &str| token["data"][field].as_i64().unwrap_or_default();
        time("last_renewal_time") > time("creation_time") + time("creation_ttl")
    })
    .await;
}

/// The accessors of the tokens that a login has made.
async fn logins(vault: &Vault) -> Vec<Value> {
    let all = vault
        .root
        .get("/v1/auth/token/accessors?list=true")
        .await
        .expect(200);
    let mut logins = Vec::new();
    for accessor in all.body["data"]["keys"].as_array().unwrap() {
        let which = json!({"accessor": accessor});
        let token = vault
            .root
            .post("/v1/auth/token/lookup-accessor", which.clone())
            .await;
        if token.body["data"]["path"]
            .as_str()
            .is_some_and(|path| path.ends_with("/login"))
        {
            logins.push(which);
        }
    }
    logins
}

#[tokio::test]
async fn a_token_file_is_read_again_when_an_agent_replaces_it() {
    let vault = need!(Vault::start().await);
    let mut world = vault
        .world()
        .set("VAULT_TOKEN", "")
        .replicas(0)
        .start()
        .await;
    let file = world.file("token", format!("{}\n", vault.token));
    let binary = world
        .serve_binary(&[("VAULT_TOKEN_FILE", &file), ("BROKER_LOG", "debug")])
        .await;
    world.tenant("first").await;

    vault
        .write("auth/token/revoke", json!({"token": vault.token}))
        .await;
    let refused = world
        .admin
        .post("/admin/tenants", json!({"name": "second"}))
        .await;
    refused.problem(503, "store_unavailable");
    let successor = vault.new_token("", json!({})).await;
    fs::write(&file, &successor).unwrap();

    world.tenant("second").await;
    await_vault(&world.admin, true).await;
    let logs = binary.logs();
    assert_says(&logs, "permission denied");
    assert!(!logs.contains(&vault.token) && !logs.contains(&successor));
}

#[tokio::test]
async fn a_periodic_token_is_kept_alive() {
    let vault = need!(Vault::start().await);
    let world = vault.world().start().await;
    let token = vault.new_token("", json!({"period": "8s"})).await;
    world.replica(0).set("VAULT_TOKEN", &token).restart().await;

    await_renewal_beyond_first_term(&vault, "lookup", &json!({"token": token})).await;

    world.tenant("acme").await;
}

#[tokio::test]
async fn a_jwt_login_is_renewed_and_is_made_again_with_the_latest_jwt_once_it_is_lost() {
    let vault = need!(Vault::start().await);
    let signer = Signer::new("ES256", "one");
    let provider = Provider::start(signer.jwks());
    vault
        .write("sys/auth/workloads", json!({"type": "jwt"}))
        .await;
    vault
        .write(
            "auth/workloads/config",
            json!({"jwks_url": format!("{}/keys", provider.url)}),
        )
        .await;
    let admit = async |subject: &str| {
        let role = json!({
            "role_type": "jwt", "user_claim": "sub", "bound_subject": subject,
            "bound_audiences": ["vault"], "token_policies": ["sei-token-broker"], "token_ttl": "8s",
        });
        vault.write("auth/workloads/role/broker", role).await;
    };
    let mut world = vault
        .world()
        .set("VAULT_TOKEN", "")
        .replicas(0)
        .start()
        .await;
    let jwt_for = |world: &World, subject| {
        let mut claims = claims(world, ISSUER, subject);
        (claims["aud"], claims["nbf"]) = (json!("vault"), json!(1));
        let jwt = signer.sign(&claims);
        (world.file("jwt", &jwt), jwt)
    };
    admit("first").await;
    let (file, jwt) = jwt_for(&world, "first");
    let settings = [
        ("BROKER_VAULT_ROLE", "broker"),
        ("BROKER_VAULT_AUTH_PATH", "workloads"),
        ("BROKER_VAULT_JWT_FILE", &file),
        ("BROKER_LOG", "debug"),
    ];
    let binary = world.serve_binary(&settings).await;
    let [login] = &logins(&vault).await[..] else {
        panic!("not one login")
    };

    await_renewal_beyond_first_term(&vault, "lookup-accessor", login).await;
    world.tenant("acme").await;

    admit("second").await;
    jwt_for(&world, "second");
    vault
        .write("auth/token/revoke-accessor", login.clone())
        .await;
    world.tenant("globex").await;
    assert!(!binary.logs().contains(&jwt));
}

#[tokio::test]
async fn the_kubernetes_method_is_the_default_and_outlasts_a_tokens_greatest_age() {
    let vault = need!(Vault::start().await);
    let (name, uid) = ("system:serviceaccount:tokens:broker", uuid::Uuid::new_v4());
    let user = json!({"username": name, "uid": uid});
    let review = json!({"status": {"authenticated": true, "user": user, "audiences": ["vault"]}});
    // Stands in for the cluster's TokenReview API, whose path Vault appends to the URL below.
    let cluster = Provider::start(review);
    vault
        .write("sys/auth/kubernetes", json!({"type": "kubernetes"}))
        .await;
    let ca = fs::read_to_string(&vault.ca_file).unwrap();
    let config = json!({
        "kubernetes_host": format!("{}/keys?", cluster.url), "kubernetes_ca_cert": ca,
        "disable_local_ca_jwt": true,
    });
    vault.write("auth/kubernetes/config", config).await;
    let role = json!({
        "bound_service_account_names": ["broker"], "bound_service_account_namespaces": ["tokens"],
        "token_policies": ["sei-token-broker"], "token_ttl": "4s", "token_max_ttl": "4s",
    });
    vault.write("auth/kubernetes/role/broker", role).await;
    let mut world = vault
        .world()
        .set("VAULT_TOKEN", "")
        .replicas(0)
        .start()
        .await;
    let mut claims = claims(&world, ISSUER, name);
    (claims["aud"], claims["nbf"]) = (json!(["vault"]), json!(1));
    claims["kubernetes.io"] =
        json!({"namespace": "tokens", "serviceaccount": {"name": "broker", "uid": uid}});
    let file = world.file("jwt", Signer::new("ES256", "one").sign(&claims));
    let _binary = world
        .serve_binary(&[
            ("BROKER_VAULT_ROLE", "broker"),
            ("BROKER_VAULT_JWT_FILE", &file),
        ])
        .await;
    let first = logins(&vault).await;

    eventually("the first login has ended", async || {
        !logins(&vault)
            .await
            .iter()
            .any(|login| first.contains(login))
    })
    .await;

    world.tenant("acme").await;
}
