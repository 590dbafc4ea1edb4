//! The master key stays in Vault, and nothing but a new data key waits for it.

use base64::prelude::*;

use super::vault_server::*;
use super::*;

async fn wrapped_by(world: &World, text: &str) -> i64 {
    count(
        world,
        &format!("data_keys WHERE position('{text}' IN sealed) > 0"),
    )
    .await
}

async fn rewrap_all(world: &World, keys: &str) {
    let mut command = rewrap(world, keys);
    assert!(command.wait().await.success(), "{}", command.logs());
}

#[tokio::test]
async fn data_moves_into_vault_to_a_newer_version_and_out_again_under_reads() {
    let vault = need!(Vault::start().await);
    let [vault_last, vault_first] =
        [[MASTER_KEY, TRANSIT], [TRANSIT, MASTER_KEY]].map(|keys| keys.join(","));
    let builder = vault.world().set("BROKER_MASTER_KEYS", &vault_last);
    let world = builder.replicas(2).start().await;
    let readers = add_tenants(&world, &["acme", "globex"]).await;

    under_reads(&readers, &world.replicas, rewrap_all(&world, &vault_first)).await;
    assert_eq!(wrapped_by(&world, "vault:v1:").await, 2);
    restart(&world, &readers, 0, TRANSIT).await;

    vault
        .write("transit/keys/sei-token-broker/rotate", json!({}))
        .await;
    under_reads(&readers, &world.replicas, rewrap_all(&world, TRANSIT)).await;
    assert_eq!(wrapped_by(&world, "vault:v2:").await, 2);
    let only_the_newest = json!({"min_decryption_version": 2});
    vault
        .write("transit/keys/sei-token-broker/config", only_the_newest)
        .await;
    restart(&world, &readers, 1, &vault_last).await;
    restart(&world, &readers, 0, &vault_last).await;

    under_reads(&readers, &world.replicas, rewrap_all(&world, &vault_last)).await;
    vault.link.cut();
    restart(&world, &readers, 0, MASTER_KEY).await;
    mint_anew(&world, &readers[0]).await;
    let status = world.admin.get("/admin/status").await.expect(200);
    assert_eq!(status.body.get("vault"), None);
}

#[tokio::test]
async fn while_vault_is_sealed_or_silent_only_a_new_data_key_is_refused() {
    let vault = need!(Vault::start().await);
    let world = vault.world().replicas(2).start().await;
    let tenant = world.tenant("acme").await;
    let new_tenant = async || {
        world
            .admin
            .post("/admin/tenants", json!({"name": "new"}))
            .await
    };
    let all_else_works = async |name: &str| {
        // Has each replica read the tenant's key again, and then everything.
        world
            .admin
            .patch(&tenant.path, json!({"max_apps": 9}))
            .await
            .expect(200);
        execute(&world, "UPDATE changes SET stamp = gen_random_uuid()").await;
        let app = tenant.app(name).await;
        let caller = tenant.caller(name, &[&app]).await.on(world.replica(1));
        mint_anew(&world, &(app.clone(), caller)).await;
        world.admin.delete(&app.path).await.expect(204);
        assert!(app.live_tokens().is_empty());
        world.anonymous.get("/readyz").await.expect(200);
    };
    all_else_works("before").await;
    assert_eq!(await_vault(&world.admin, true).await["status"], "ok");

    vault.seal().await;

    let refused = new_tenant().await.problem(503, "store_unavailable");
    assert_says(&refused.string("detail"), "Vault");
    assert!(refused.header("retry-after").is_some());
    rotate(&world, "acme")
        .await
        .problem(503, "store_unavailable");
    assert_eq!(await_vault(&world.admin, false).await["status"], "degraded");
    let metrics = world.admin.get("/metrics").await.text();
    assert_says(&metrics, "dependency_up{dependency=\"vault\"} 0");
    all_else_works("sealed").await;
    assert_says(&refusal_to_start(&world.new_replica()).await, "sealed");

    vault.unseal().await;
    vault.link.freeze();
    all_else_works("silent").await;
    new_tenant().await.problem(503, "store_unavailable");

    vault.link.restore();
    await_vault(&world.admin, true).await;
    new_tenant().await.expect(201);
}

#[tokio::test]
async fn a_replica_that_lacks_a_new_key_serves_what_it_has_asks_sei_nothing_and_catches_up() {
    let vault = need!(Vault::start().await);
    let world = vault.world().start().await;
    let (link, cut_off) = (
        Relay::to(&vault.root.url().parse().unwrap()),
        world.new_replica(),
    );
    let there = |(app, caller): Reader| (app, caller.on(&cut_off));
    let mut readers = add_tenants(&world, &["warm", "cold", "bystander"])
        .await
        .into_iter();
    cut_off.set("VAULT_ADDR", link.url()).start().await;
    let [warm, cold, bystander] = [(); 3].map(|()| there(readers.next().unwrap()));
    let token = warm.1.token(&warm.0).await;
    link.freeze();

    for tenant in ["warm", "cold"] {
        rotate(&world, tenant).await.expect(200);
    }
    let new = there(add_tenants(&world, &["new"]).await.remove(0));

    for (app, caller) in [&new, &cold] {
        caller.read(app).await.problem(503, "store_unavailable");
        assert_eq!(app.counters().token_requests, 0);
    }
    assert_eq!(warm.1.token(&warm.0).await, token);
    mint_anew(&world, &bystander).await;
    let paused = world.admin.get("/admin/apps?state=paused").await;
    assert!(
        paused.items().is_empty(),
        "one replica's lack is no fault of the app's"
    );

    link.restore();
    for reader @ (app, caller) in [&new, &cold, &warm] {
        eventually("the key arrives", async || {
            caller.read(app).await.status == 200
        })
        .await;
        mint_anew(&world, reader).await;
    }
}

/// A second replica, to which Vault has gone silent since it opened the keys that there are.
async fn cut_off_replica(vault: &Vault, world: &World) -> (Replica, Relay) {
    let link = Relay::to(&vault.root.url().parse().unwrap());
    let replica = world.new_replica();
    replica.set("VAULT_ADDR", link.url()).start().await;
    link.freeze();
    (replica, link)
}

#[tokio::test]
async fn a_mint_whose_record_awaits_a_new_key_holds_up_no_other_tenants_record() {
    let vault = need!(Vault::start().await);
    let builder = vault.world().set("BROKER_UPSTREAM_TIMEOUT", "90s");
    let world = builder.start().await;
    let readers = add_tenants(&world, &["rotated", "bystander"]).await;
    let (cut_off, link) = cut_off_replica(&vault, &world).await;
    let read = async |(app, caller): &Reader| caller.on(&cut_off).token(app).await;
    let (rotated, bystander) = (&readers[0], &readers[1]);
    let hold = Rule::token(Fault::Hold).app(rotated.0.key());
    world.sei.inject(hold);
    tokio::join!(read(rotated), async {
        eventually("SEI holds the mint", async || {
            rotated.0.counters().waiting == 1
        })
        .await;
        rotate(&world, "rotated").await.expect(200);
        // Waits for the replica's copy.
        rotated.1.on(&cut_off).get("/tokens").await.expect(200);
        world.sei.release();
    });

    cut_off.postgres.cut();
    read(bystander).await;
    cut_off.postgres.restore();

    let recorded = async |mints| count(&world, "mints").await == mints;
    eventually("the bystander's is recorded", async || recorded(1).await).await;
    link.restore();
    eventually("both are recorded", async || recorded(2).await).await;
}

#[tokio::test]
async fn a_replica_that_lacks_a_new_key_serves_its_token_to_the_end_and_takes_no_lease() {
    let vault = need!(Vault::start().await);
    let world = vault.world().set("BROKER_MAX_STALE", "1h").start().await;
    let (app, caller) = world.app_and_caller().await;
    let (cut_off, _link) = cut_off_replica(&vault, &world).await;
    let caller = caller.on(&cut_off);
    let token = caller.token(&app).await;
    rotate(&world, "acme").await.expect(200);
    // Waits for the replica's copy.
    caller.get("/tokens").await.expect(200);
    let fence = async || -> i64 {
        let select = sqlx::query_scalar("SELECT lease_fence FROM app_health");
        select.fetch_one(&world.db).await.unwrap()
    };
    let last_lease = fence().await;

    let left = caller.read(&app).await.number("expires_in");
    world.pass(seconds(left - 55)).await;

    assert_eq!(caller.token(&app).await, token);
    world.pass(minutes(1)).await;
    caller.read(&app).await.problem(503, "store_unavailable");
    assert_eq!(fence().await, last_lease);
}

#[tokio::test]
async fn a_data_key_that_was_wrapped_by_hand_in_the_stored_format_opens() {
    let vault = need!(Vault::start().await);
    // Only a derived key heeds the context, which makes that a part of the format.
    vault
        .write("transit/keys/derived", json!({"derived": true}))
        .await;
    let master = "transit:transit/derived";
    let builder = vault.world().set("VAULT_TOKEN", vault.root.key());
    let world = builder.set("BROKER_MASTER_KEYS", master).start().await;
    let tenant = uuid::Uuid::new_v4();
    let parts: [&[u8]; 5] = [
        &[7; 32],
        &8u64.to_be_bytes(),
        b"data-key",
        &16u64.to_be_bytes(),
        tenant.as_bytes(),
    ];
    let plaintext = json!({
        "plaintext": BASE64_STANDARD.encode(parts.concat()),
        "context": BASE64_STANDARD.encode(tenant),
    });
    let wrapped = vault.write("transit/encrypt/derived", plaintext).await;
    let sealed = format!(
        "\x02{master}\0{}",
        wrapped["data"]["ciphertext"].as_str().unwrap()
    );
    let rows = format!(
        "INSERT INTO data_keys (tenant_id, sealed) VALUES ('{tenant}', '\\x{}');
         INSERT INTO tenants (id, name) VALUES ('{tenant}', 'acme')",
        hex::encode(sealed)
    );

    execute(&world, &rows).await;

    rotate(&world, "acme").await.expect(200);
}

#[tokio::test]
async fn a_data_key_opens_only_for_its_own_tenant() {
    let vault = need!(Vault::start().await);
    let world = vault.world().start().await;
    world.tenant("thief").await;
    let readers = add_tenants(&world, &["acme"]).await;

    let steal = "UPDATE data_keys k SET sealed = other.sealed, key_id = other.key_id
        FROM data_keys other, tenants t
        WHERE k.tenant_id = t.id AND t.name = 'thief' AND other.tenant_id <> t.id";
    execute(&world, steal).await;

    rotate(&world, "thief").await.problem(500, "internal");
    world.replica(0).restart().await;
    rotate(&world, "thief").await.problem(500, "internal");
    mint_anew(&world, &readers[0]).await;
}

#[tokio::test]
async fn derived_and_rsa_keys_work_on_a_nested_mount_in_a_namespace() {
    let vault = need!(Vault::start_first_of(["bao", "vault"]).await);
    let made = vault.root.post("/v1/sys/namespaces/bank", json!({})).await;
    // Vault has namespaces only in its paid edition.
    let namespace = if made.status == 200 { "bank/" } else { "" };
    vault
        .write(
            &format!("{namespace}sys/mounts/team/keys"),
            json!({"type": "transit"}),
        )
        .await;
    let builder = vault
        .world()
        .set("VAULT_TOKEN", vault.root.key())
        .set("VAULT_NAMESPACE", namespace);

    for (name, kind) in [
        ("derived", json!({"derived": true})),
        ("rsa", json!({"type": "rsa-2048"})),
    ] {
        vault
            .write(&format!("{namespace}team/keys/keys/{name}"), kind)
            .await;
    }
    let world = builder
        .set("BROKER_MASTER_KEYS", "transit:team/keys/derived")
        .start()
        .await;
    let readers = add_tenants(&world, &["acme"]).await;
    rewrap_all(&world, "transit:team/keys/rsa,transit:team/keys/derived").await;

    world
        .replica(0)
        .set("BROKER_MASTER_KEYS", "transit:team/keys/rsa")
        .restart()
        .await;
    mint_anew(&world, &readers[0]).await;
}

#[tokio::test]
async fn nothing_is_stored_under_a_key_that_the_policy_lets_only_encrypt() {
    let vault = need!(Vault::start().await);
    let world = vault.world().start().await;
    let policy = r#"path "transit/encrypt/*" { capabilities = ["update"] }"#;

    vault
        .write(
            "sys/policies/acl/sei-token-broker",
            json!({"policy": policy}),
        )
        .await;

    let tenant = world
        .admin
        .post("/admin/tenants", json!({"name": "acme"}))
        .await;
    tenant.problem(503, "store_unavailable");
    assert_eq!(count(&world, "data_keys").await, 0);
}
