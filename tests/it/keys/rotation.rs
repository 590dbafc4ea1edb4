//! A tenant's data key is replaced, and nothing fails, is lost or is left under the old one.

use futures_util::future::join_all;

use super::*;

/// How all that the tenants' present keys seal begins, in hex.
async fn header_of(world: &World, tenant: &str) -> String {
    let query = sqlx::query_scalar(
        "SELECT encode(substr(credentials, 1, 9), 'hex') FROM apps a
         JOIN tenants t ON t.id = a.tenant_id WHERE t.name = $1 ORDER BY a.name DESC",
    );
    query.bind(tenant).fetch_one(&world.db).await.unwrap()
}

/// The names and values of Redis's strings, in hex where they are sealed.
async fn dump_redis(world: &World) -> String {
    let mut dump = String::new();
    for key in world.redis_command::<Vec<String>>(&["KEYS", "*"]).await {
        let value: Vec<Option<Vec<u8>>> = world.redis_command(&["MGET", &key]).await;
        dump += &format!(
            "{key} {}\n",
            hex::encode(value[0].clone().unwrap_or_default())
        );
    }
    dump
}

/// Lets the background work of a restart find that the rotation is this old.
async fn age_rotation(world: &World, age: &str) {
    let sql = format!(
        "UPDATE data_keys SET retired_at = retired_at - interval '{age}', reseal_at = reseal_at - interval '{age}'"
    );
    execute(world, &sql).await;
    let helper = world.new_replica();
    helper.start().await;
    eventually("the rotation is seen to", async || {
        count(
            world,
            "data_keys WHERE reseal_at < now() + interval '1 hour'",
        )
        .await
            == 0
    })
    .await;
}

#[tokio::test]
async fn nothing_is_left_under_the_old_key_and_no_read_fails_or_mints() {
    let world = World::builder().replicas(2).start().await;
    let readers = add_tenants(&world, &["acme", "globex"]).await;
    let (app, _) = &readers[0];
    let credentials = format!("{}/credentials", app.path);
    world
        .admin
        .patch(&credentials, json!({"password": app.credentials.password}))
        .await
        .expect(200);
    under_reads(&readers, &world.replicas, async {}).await;
    let [old, bystander] = [
        header_of(&world, "acme").await,
        header_of(&world, "globex").await,
    ];
    let password_id: uuid::Uuid = sqlx::query_scalar(
        "SELECT p.id FROM passwords p JOIN tenants t ON t.id = p.tenant_id WHERE t.name = 'acme'",
    )
    .fetch_one(&world.db)
    .await
    .unwrap();
    let before = world.admin.get(&app.path).await;
    let signs = [old, password_id.to_string()];
    let stores = async || [world.dump_database().await, dump_redis(&world).await];
    assert!(
        stores()
            .await
            .iter()
            .all(|dump| signs.iter().all(|sign| dump.contains(sign)))
    );

    under_reads(&readers, &world.replicas, async {
        let rotated = rotate(&world, "acme").await.expect(200);
        assert_eq!(rotated.body, json!({"apps": 1, "tokens": 1}));
    })
    .await;

    for dump in stores().await {
        assert!(
            signs.iter().all(|sign| !dump.contains(sign)),
            "{signs:?} in {dump}"
        );
    }
    assert_eq!(header_of(&world, "globex").await, bystander);
    assert_eq!(count(&world, "passwords").await, 2, "one of each tenant");
    assert_eq!(
        world.admin.get(&app.path).await.header("etag"),
        before.header("etag")
    );
    world.replica(1).restart().await;
    under_reads(&readers, &world.replicas, async {}).await;
    assert_eq!(app.counters().mints, 1);
    let rolled_back = world
        .admin
        .post(&format!("{credentials}/rollback"), json!({}))
        .await;
    rolled_back.expect(200);
    let trail = events(&world.admin, "action=data_key_rotated").await;
    assert_eq!((trail.len(), &trail[0]["tenant"]), (1, &json!("acme")));
}

#[tokio::test]
async fn once_the_old_key_is_dropped_apps_still_mint_and_tokens_can_still_be_killed() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (kept, deleted) = (tenant.app("kept").await, tenant.app("deleted").await);
    let caller = tenant.caller("billing", &[&kept, &deleted]).await;
    caller.token(&kept).await;
    caller.token(&deleted).await;
    world
        .sei
        .inject(Rule::token(Fault::answer(503, "")).app(deleted.key()));
    world.admin.delete(&deleted.path).await.expect(204);
    assert_eq!(deleted.live_tokens().len(), 1);
    let old = header_of(&world, "acme").await;

    rotate(&world, "acme").await.expect(200);
    assert!(!world.dump_database().await.contains(&old));
    age_rotation(&world, "2 minutes").await;
    assert_eq!(
        count(&world, "data_keys WHERE retired IS NOT NULL").await,
        1
    );
    age_rotation(&world, "25 hours").await;

    assert_eq!(
        count(&world, "data_keys WHERE retired IS NOT NULL").await,
        0
    );
    tenant.caller("anyone", &[]).await;
    mint_anew(&world, &(kept.clone(), caller)).await;
    world.sei.clear_faults();
    world.pass(minutes(2)).await;
    let revoked = world
        .admin
        .post(&format!("{}/revoke", kept.path), json!({}))
        .await;
    assert_eq!(revoked.expect(200).body, json!({"killed": 2, "pending": 0}));
    eventually("the deleted app's token is killed", async || {
        deleted.live_tokens().is_empty()
    })
    .await;
}

#[tokio::test]
async fn a_rotation_that_is_killed_half_way_is_finished_by_a_repeat_or_by_any_replica() {
    for is_repeated in [true, false] {
        let world = World::builder().replicas(2).start().await;
        let readers = add_tenants(&world, &["acme"]).await;
        under_reads(&readers, &world.replicas, async {}).await;
        let old = header_of(&world, "acme").await;
        let mut obstacle = world.db.begin().await.unwrap();
        sqlx::query("SELECT FROM mints FOR UPDATE")
            .execute(&mut *obstacle)
            .await
            .unwrap();

        let request = world
            .admin
            .request("POST", "/admin/tenants/acme/rotate-key");
        let request = tokio::spawn(request.send());
        eventually("the key is replaced", async || {
            header_of(&world, "acme").await != old
        })
        .await;
        world.replica(0).kill().await;
        assert!(request.await.unwrap().is_err());
        obstacle.rollback().await.unwrap();
        world.replica(0).start().await;

        under_reads(&readers, &world.replicas, async {}).await;
        match is_repeated {
            true => drop(rotate(&world, "acme").await.expect(200)),
            false => age_rotation(&world, "2 minutes").await,
        }
        assert!(!world.dump_database().await.contains(&old));
        let (app, _) = &readers[0];
        assert_eq!(app.counters().mints, 1);
        world.admin.delete(&app.path).await.expect(204);
        assert!(app.live_tokens().is_empty());
    }
}

#[tokio::test]
async fn edits_that_were_worked_out_under_the_old_key_are_stored_under_the_new() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let changed = tenant.app("changed").await;
    let (new, registration) = tenant.draft_app("new");
    let old = header_of(&world, "acme").await;
    world.sei.inject(Rule::token(Fault::Hold));

    let (apps, credentials) = (
        format!("{}/apps", tenant.path),
        format!("{}/credentials", changed.path),
    );
    let (registered, patched, ()) = tokio::join!(
        world.admin.post(&apps, registration),
        world
            .admin
            .patch(&credentials, json!({"password": changed.change_password()})),
        async {
            eventually("both trials are at SEI", async || {
                world.sei.counters().token_requests == 2
            })
            .await;
            rotate(&world, "acme").await.expect(200);
            world.sei.clear_faults();
            world.sei.release();
        }
    );

    registered.expect(201);
    patched.expect(200);
    assert!(!world.dump_database().await.contains(&old));
    let caller = tenant.caller("billing", &[&new, &changed]).await;
    for app in [new, changed] {
        mint_anew(&world, &(app, caller.clone())).await;
    }
}

#[tokio::test]
async fn a_token_that_a_cut_off_replica_minted_under_the_old_key_is_shared_and_can_be_killed() {
    let world = World::builder().replicas(2).start().await;
    let (app, caller) = world.app_and_caller().await;
    caller.on(world.replica(1)).get("/tokens").await.expect(200);
    world.replica(1).postgres.cut();
    rotate(&world, "acme").await.expect(200);

    let token = caller.on(world.replica(1)).token(&app).await;

    assert_eq!(caller.token(&app).await, token);
    world.replica(1).postgres.restore();
    eventually("it is recorded", async || count(&world, "mints").await == 1).await;
    world.admin.delete(&app.path).await.expect(204);
    assert!(!world.sei.is_alive(&token));
}

#[tokio::test]
async fn refused_trials_still_count_after_two_rotations() {
    let world = World::start().await;
    let app = world.tenant("acme").await.app("investors").await;
    let path = format!("{}/credentials", app.path);
    let guess = async || world.admin.patch(&path, json!({"password": "wrong"})).await;
    for _ in 0..2 {
        guess().await.problem(422, "verification_failed");
        rotate(&world, "acme").await.expect(200);
    }

    guess().await.problem(422, "verification_failed");

    guess().await.problem(429, "too_many_requests");
}

#[tokio::test]
async fn rotations_that_race_each_other_and_a_rewrap_lose_nothing() {
    let builder = World::builder().set("BROKER_MASTER_KEYS", &format!("{MASTER_KEY},{NEW_KEY}"));
    let world = builder.replicas(2).start().await;
    let readers = add_tenants(&world, &["acme"]).await;
    let mut obstacle = world.db.begin().await.unwrap();
    sqlx::query("SELECT FROM data_keys FOR UPDATE")
        .execute(&mut *obstacle)
        .await
        .unwrap();
    let await_waiters = async |least| {
        let waiters =
            "pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()";
        eventually("they queue", async || count(&world, waiters).await >= least).await;
    };

    let rotations = world.replicas.iter().map(|replica| {
        let request = world
            .admin
            .on(replica)
            .request("POST", "/admin/tenants/acme/rotate-key");
        async { request.answer().await.status }
    });
    let (mut statuses, mut late) = tokio::join!(join_all(rotations), async {
        await_waiters(2).await;
        let late = rewrap(&world, &format!("{NEW_KEY},{MASTER_KEY}"));
        await_waiters(3).await;
        obstacle.rollback().await.unwrap();
        late
    });

    statuses.sort();
    assert_eq!(statuses, [200, 409]);
    assert!(!late.wait().await.success(), "{}", late.stdout());
    world.replica(0).restart().await;
    mint_anew(&world, &readers[0]).await;
}

#[tokio::test]
async fn a_tenant_of_more_than_one_batch_is_sealed_whole_but_for_a_damaged_app() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app("z-sound").await;
    // Copies do not open, since they are bound to the first. These all sort before it.
    let copies = "INSERT INTO apps SELECT lpad(to_hex(n), 32, '0')::uuid, tenant_id, 'copy-' || n,
            settings, credentials, credentials_version, NULL, NULL, highest_version, certificate,
            generation, revocations, version, created_at
        FROM apps, generate_series(1, 2001) n";
    execute(&world, copies).await;
    let old = header_of(&world, "acme").await;

    assert_eq!(rotate(&world, "acme").await.expect(200).number("apps"), 1);

    assert_ne!(header_of(&world, "acme").await, old);
    tenant.caller("billing", &[&app]).await.token(&app).await;
    age_rotation(&world, "25 hours").await;
    let kept = count(&world, "data_keys WHERE retired IS NOT NULL").await;
    assert_eq!(kept, 1, "a row that may yet be mended needs it");
}

#[tokio::test]
async fn a_back_off_is_sealed_again_too() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    world.sei.inject(Rule::token(Fault::RateLimit(600)));
    caller.read(&app).await.expect(503);
    let old = header_of(&world, "acme").await;
    assert_says(&dump_redis(&world).await, &format!(":setback {old}"));

    rotate(&world, "acme").await.expect(200);

    let new = header_of(&world, "acme").await;
    assert_says(&dump_redis(&world).await, &format!(":setback {new}"));
}

#[tokio::test]
async fn a_tenants_old_key_is_kept_for_its_own_day_whatever_becomes_of_anothers() {
    let world = World::start().await;
    for tenant in ["acme", "globex"] {
        world.tenant(tenant).await;
        rotate(&world, tenant).await.expect(200);
    }
    let of_acme = "tenant_id = (SELECT id FROM tenants WHERE name = 'acme')";
    execute(
        &world,
        &format!("UPDATE data_keys SET retired_at = now() - interval '25 hours' WHERE {of_acme}"),
    )
    .await;

    age_rotation(&world, "2 minutes").await;

    let kept = "data_keys WHERE retired IS NOT NULL";
    assert_eq!(count(&world, kept).await, 1);
    assert_eq!(count(&world, &format!("{kept} AND {of_acme}")).await, 0);
}

#[tokio::test]
async fn only_a_deleted_tenants_key_is_pruned() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let gone = world.tenant("globex").await;
    world.admin.delete(&gone.path).await.expect(204);
    execute(&world, "UPDATE changes SET at = at - interval '25 hours'").await;

    world.replica(0).restart().await;

    eventually("a key is pruned", async || {
        count(&world, "data_keys").await < 2
    })
    .await;
    assert_eq!(count(&world, "data_keys").await, 1);
    caller.token(&app).await;
}
