//! A replica whose master key is in Vault starts quickly, or says why it cannot.

use super::vault_server::*;
use super::*;

#[tokio::test]
async fn many_tenants_start_on_a_few_requests_and_a_damaged_one_stops_no_other() {
    let vault = need!(Vault::start().await);
    let world = vault.world().start().await;
    let readers = add_tenants(&world, &["acme"]).await;
    let copies = "INSERT INTO data_keys (tenant_id, sealed)
        SELECT gen_random_uuid(), CASE n WHEN 1 THEN sealed || 'x'::bytea ELSE sealed END
        FROM data_keys, generate_series(1, 999) n";
    execute(&world, copies).await;
    vault
        .write(
            "sys/quotas/rate-limit/few",
            json!({"rate": 20, "interval": "1h"}),
        )
        .await;

    world.replica(0).restart().await;

    mint_anew(&world, &readers[0]).await;
}

#[tokio::test]
async fn a_start_that_cannot_open_the_data_says_why() {
    let (vault, other) = (need!(Vault::start().await), need!(Vault::start().await));
    let world = vault.world().replicas(0).start().await;
    let refusal = async |settings: &[(&str, &str)]| {
        let replica = world.new_replica();
        for (name, value) in settings {
            replica.set(name, value);
        }
        let message = refusal_to_start(&replica).await;
        assert!(!message.contains(&vault.token), "{message}");
        message
    };
    for (setting, value, cause) in [
        ("VAULT_TOKEN", "s.wrong", "permission denied"),
        (
            "BROKER_MASTER_KEYS",
            "transit:transit/typo",
            "transit/encrypt/typo",
        ),
        ("VAULT_CACERT", &other.ca_file, "certificate"),
        ("VAULT_ADDR", world.sei.url(), "gives no reason"),
    ] {
        assert_says(&refusal(&[(setting, value)]).await, cause);
    }

    let first = world.new_replica();
    first.start().await;
    world
        .admin
        .on(&first)
        .post("/admin/tenants", json!({"name": "acme"}))
        .await
        .expect(201);
    let elsewhere = [
        ("VAULT_ADDR", other.link.url()),
        ("VAULT_CACERT", &other.ca_file),
        ("VAULT_TOKEN", &other.token),
    ];
    assert_says(&refusal(&elsewhere).await, "the same key in this Vault");
    assert_says(
        &refusal(&[("BROKER_MASTER_KEYS", MASTER_KEY)]).await,
        TRANSIT,
    );
    vault
        .write("transit/keys/sei-token-broker/rotate", json!({}))
        .await;
    vault
        .write(
            "transit/keys/sei-token-broker/config",
            json!({"min_decryption_version": 2}),
        )
        .await;
    assert_says(&refusal(&[]).await, "min_decryption_version");
}

#[tokio::test]
async fn a_wrong_vault_setting_is_named_and_matters_only_with_a_transit_key() {
    let builder = World::builder()
        .set("VAULT_TOKEN", "unused")
        .set("BROKER_MASTER_KEYS", TRANSIT);
    let world = builder.replicas(0).start().await;

    for (setting, value) in [
        ("VAULT_ADDR", ""),
        ("VAULT_ADDR", "localhost:8200"),
        ("VAULT_ADDR", "https://me:hunter2@localhost"),
        ("VAULT_TOKEN", ""),
        ("VAULT_TOKEN_FILE", "/nowhere"),
        ("BROKER_VAULT_ROLE", "beside-a-token"),
        ("VAULT_CACERT", "/nowhere"),
        ("VAULT_NAMESPACE", "two\nlines"),
        ("BROKER_MASTER_KEYS", "transit:hunter2"),
        ("BROKER_MASTER_KEYS", "transit:transit/../sys"),
        ("BROKER_MASTER_KEYS", "transit:transit/key?x"),
    ] {
        let replica = world.new_replica();
        replica
            .set("VAULT_ADDR", world.sei.url())
            .set(setting, value);
        let message = refusal_to_start(&replica).await;
        assert!(
            message.contains(setting) && !message.contains("hunter2"),
            "{message}"
        );
    }
    let local = world.new_replica();
    local
        .set("BROKER_MASTER_KEYS", MASTER_KEY)
        .set("VAULT_ADDR", "nonsense")
        .start()
        .await;
}
