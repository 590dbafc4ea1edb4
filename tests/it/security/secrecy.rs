//! No secret leaves, and a sealed value opens only where it was put.

use base64::prelude::*;

use super::{await_events, count, execute};
use crate::harness::*;

async fn redis_keys(world: &World, pattern: &str) -> Vec<String> {
    world.redis_command(&["KEYS", pattern]).await
}

async fn dump_redis(world: &World) -> String {
    let mut dump = String::new();
    for key in redis_keys(world, "*").await {
        let value: Vec<u8> = match &*world.redis_command::<String>(&["TYPE", &key]).await {
            "string" => world.redis_command(&["GET", &key]).await,
            _ => world.redis_command(&["DUMP", &key]).await,
        };
        dump += &format!("{key} {}\n", String::from_utf8_lossy(&value));
    }
    dump
}

#[tokio::test]
async fn no_secret_reaches_an_operator_a_log_a_metric_or_a_store() {
    let mut world = World::builder().replicas(0).mutual_tls().start().await;
    let mut binary = world.serve_binary(&[("BROKER_LOG", "debug")]).await;
    let (admin, tenant) = (&world.admin, world.tenant("acme").await);
    let (app, mut body) = tenant.draft_app("investors");
    body["grant_type"] = json!("password");
    let mut answers = vec![
        admin
            .post("/admin/tenants/acme/apps", body.clone())
            .await
            .expect(201),
    ];
    let caller = tenant.caller("billing", &[&app]).await;
    let token = caller.token(&app).await;
    let refresh_token = world.sei.live_refresh_tokens(app.key()).remove(0);
    let (password, rotation) = (app.change_password(), format!("{}/credentials", app.path));
    answers.push(
        admin
            .patch(&rotation, json!({"password": password}))
            .await
            .expect(200),
    );
    let mut stores = world.dump_database().await + &dump_redis(&world).await;

    // From here on, SEI repeats the credentials in its refusals.
    world
        .sei
        .inject(Rule::token(Fault::Refuse(Refusal::QuotedSecrets)));
    answers.push(
        admin
            .post(&format!("{}/revoke", app.path), json!({}))
            .await
            .expect(200),
    );
    answers.push(caller.read(&app).await.expect(502));
    answers.push(
        admin
            .post(&format!("{}/verify", app.path), json!({}))
            .await
            .expect(422),
    );
    answers.push(
        caller
            .get(&format!("/tokens/{}", caller.key()))
            .await
            .expect(404),
    );
    answers.push(
        caller
            .get(&format!("/{token}?password={password}"))
            .await
            .expect(404),
    );
    await_events(admin, "action=mint_failed", 2).await;
    let keys = "/admin/tenants/acme/callers/billing/keys";
    for path in [
        &app.path,
        keys,
        "/admin/apps",
        "/admin/status",
        "/admin/audit",
        "/metrics",
    ] {
        answers.push(admin.get(path).await.expect(200));
    }
    binary.terminate().await;
    stores += &(world.dump_database().await + &dump_redis(&world).await);

    let shown = answers
        .iter()
        .map(|answer| format!("{:?}{}", answer.headers, answer.text()));
    let places = [
        ("an answer", shown.collect()),
        ("the log", binary.logs()),
        ("a store", stores),
    ];
    let given = &app.credentials;
    let basic = BASE64_STANDARD.encode(format!("{}:{}", given.app_key, given.app_secret));
    let pem = body["credentials"]["certificate"]["pem"].as_str().unwrap();
    let private_key = pem
        .lines()
        .skip_while(|line| !line.contains("PRIVATE KEY"))
        .nth(2)
        .unwrap();
    let secrets = [
        &given.app_key,
        &given.app_secret,
        &given.password,
        &password,
        &basic,
        private_key,
        &token,
        &refresh_token,
        caller.key(),
        ADMIN_KEY,
        MASTER_KEY,
    ];
    for (place, text) in &places {
        assert!(text.contains("investors"), "{place} was not captured");
        for secret in secrets {
            let leak = text
                .lines()
                .find(|line| line.contains(secret) || line.contains(&hex::encode(secret)));
            assert_eq!(leak, None, "{secret} is in {place}");
        }
    }
}

#[tokio::test]
async fn a_caller_is_not_told_seis_words() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let refusal = json!({"message": "Ask Dana in room 12"}).to_string();
    world.sei.inject(Rule::token(Fault::answer(400, refusal)));

    let to_caller = caller.read(&app).await.expect(502);
    let to_admin = world
        .admin
        .post(&format!("{}/verify", app.path), json!({}))
        .await;

    assert_says(&to_admin.text(), "room 12");
    assert!(!to_caller.text().contains("room 12"), "{to_caller:?}");
}

#[tokio::test]
async fn the_records_of_a_trial_and_its_token_hold_no_service_account() {
    let world = World::start().await;
    let (_, mut body) = world.tenant("acme").await.draft_app("investors");
    let [username, password] = ["u", "p"].map(|letter| letter.repeat(1000));
    world.sei.put_account(&username, &password);
    body["credentials"]["username"] = json!(username);
    let apps = "/admin/tenants/acme/apps";
    world.admin.post(apps, body.clone()).await.expect(422);
    body["credentials"]["password"] = password.into();
    world.admin.post(apps, body).await.expect(201);

    assert_eq!(count(&world, "trials").await, 1);
    assert!(!world.dump_database().await.contains(&hex::encode(username)));
    // All that shows of a sealed record is its length, and this one has no room for the account.
    eventually("the mint is recorded", async || {
        count(&world, "mints").await == 1
    })
    .await;
    assert_eq!(count(&world, "mints WHERE length(sealed) > 2000").await, 0);
}

#[tokio::test]
async fn credentials_that_are_moved_or_redirected_in_the_database_do_not_open() {
    let world = World::start().await;
    let (acme, globex) = (world.tenant("acme").await, world.tenant("globex").await);
    acme.app("source").await;
    let copy = "credentials = (SELECT credentials FROM apps WHERE name = 'source')".to_owned();
    let point = |field, url: String| format!(r#"settings = settings || '{{"{field}": "{url}"}}'"#);
    let edits = [
        (&acme, "copied", copy.clone()),
        (&globex, "copied-across", copy),
        (
            &acme,
            "token-url",
            point("token_url", world.sei.token_url() + "?edited"),
        ),
        (
            &acme,
            "api-url",
            point("api_url", format!("{}/v1/echo", world.sei.url())),
        ),
        (
            &acme,
            "revocation-url",
            point("revocation_url", world.sei.token_url()),
        ),
        (
            &acme,
            "cut-short",
            "credentials = substr(credentials, 1, 12)".into(),
        ),
    ];

    for (tenant, name, edit) in edits {
        let app = tenant.app(name).await;
        execute(
            &world,
            &format!("UPDATE apps SET {edit} WHERE name = '{name}'"),
        )
        .await;
        // Made after the edit, so the replica cannot know the caller without knowing the edit.
        let refusal = tenant.caller(name, &[&app]).await.read(&app).await;
        assert_eq!(
            refusal["upstream"]["cause"], "credentials_unreadable",
            "{name}: {refusal:?}"
        );
        let verdict = world
            .admin
            .post(&format!("{}/verify", app.path), json!({}))
            .await;
        assert!(
            verdict
                .problem(409, "conflict")
                .string("detail")
                .contains("in full")
        );
    }
    assert_eq!(world.sei.counters().token_requests, 0);
}

#[tokio::test]
async fn credentials_that_do_not_open_are_mended_by_giving_them_in_full() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    execute(&world, "UPDATE apps SET credentials = 'damaged'").await;

    let path = format!("{}/credentials", app.path);
    world
        .admin
        .patch(&path, json!(app.credentials))
        .await
        .expect(200);

    assert!(world.sei.is_alive(&caller.token(&app).await));
}

#[tokio::test]
async fn a_token_that_is_copied_to_another_app_in_redis_is_a_miss() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (source, target) = (tenant.app("source").await, tenant.app("target").await);
    let caller = tenant.caller("billing", &[&source, &target]).await;
    caller.token(&source).await;
    let from = redis_keys(&world, "*:token").await.remove(0);
    caller.token(&target).await;
    let to = redis_keys(&world, "*:token")
        .await
        .into_iter()
        .find(|key| *key != from);

    assert!(
        world
            .redis_command::<bool>(&["COPY", &from, &to.unwrap(), "REPLACE"])
            .await
    );
    world.replica(0).restart().await;

    let token = caller.token(&target).await;
    assert!(target.live_tokens().contains(&token));
    assert_eq!(target.counters().mints, 2);
}

#[tokio::test]
async fn every_key_in_redis_is_under_its_tenant() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    caller.token(&app).await;
    let tenant = sqlx::query_scalar("SELECT id::text FROM tenants");
    let tenant: String = tenant.fetch_one(&world.db).await.unwrap();

    let stored = redis_keys(&world, "*{*").await;

    assert!(stored.len() > 2, "{stored:?}");
    for key in stored {
        assert_says(&key, &format!("sei-token-broker:v1:{tenant}:"));
    }
}

#[tokio::test]
async fn a_data_key_that_is_copied_to_another_tenant_stops_only_that_tenant() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let globex = world.tenant("globex").await;
    let theirs = globex.app("investors").await;
    let them = globex.caller("billing", &[&theirs]).await;

    execute(
        &world,
        "UPDATE data_keys SET sealed =
        (SELECT sealed FROM data_keys JOIN tenants ON id = tenant_id WHERE name = 'acme')",
    )
    .await;
    world.replica(0).restart().await;

    let failure = them.read(&theirs).await.problem(500, "internal");
    assert_eq!(
        failure["detail"],
        "The broker failed. Give the request id to the platform team."
    );
    assert!(world.sei.is_alive(&caller.token(&app).await));
}
