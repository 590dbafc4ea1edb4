//! `GET /tokens/{app}` and `GET /tokens`, with nothing going wrong.

use std::time::Instant;

use chrono::{DateTime, Utc};

use super::*;

#[tokio::test]
async fn a_token_answer_has_exactly_the_published_fields() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;

    let before = world.clock.utc();
    let answer = caller.get("/tokens/INVESTORS").await.expect(200);

    let expected = json!({
        "access_token": app.live_tokens()[0], "token_type": "Bearer", "scope": "",
        "api_products": ["Investors"],
        "expires_in": answer["expires_in"], "expires_at": answer["expires_at"],
    });
    assert_eq!(answer.body, expected);
    assert_eq!(answer.header("cache-control"), Some("no-store"));
    let expires_at: DateTime<Utc> = answer.string("expires_at").parse().unwrap();
    assert!((before + seconds(1799)..=world.clock.utc() + seconds(1800)).contains(&expires_at));
}

#[tokio::test]
async fn a_shared_app_key_is_all_that_a_caller_needs_to_call_sei_itself() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let share = |on| world.admin.patch(&app.path, json!({ "share_app_key": on }));

    share(true).await.expect(200);
    let answer = caller.read(&app).await;
    let sei = Client::new(world.sei.url()).with_key(&answer.string("access_token"));
    let call = sei.request("GET", "/v1/investors");
    call.header("AppKey", answer.string("app_key"))
        .answer()
        .await
        .expect(200);

    share(false).await.expect(200);
    assert!(
        !caller
            .read(&app)
            .await
            .expect(200)
            .text()
            .contains(app.key())
    );
}

#[tokio::test]
async fn a_token_and_its_copy_in_redis_last_for_the_shortest_of_the_limits() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;

    for (name, settings, expires_in, life) in [
        ("idle-limit", json!({}), json!("3599"), 1800),
        ("as-text", json!({"idle_ttl": 0}), json!("3000"), 3000),
        ("as-number", json!({}), json!(900), 900),
        ("max-limit", json!({"max_ttl": 600}), json!("3599"), 600),
        ("generous-sei", json!({"idle_ttl": 0}), json!("86400"), 3600),
        (
            "silent-sei",
            json!({"idle_ttl": 0, "max_ttl": 2400}),
            Value::Null,
            2400,
        ),
    ] {
        let app = tenant.app_with(name, settings).await;
        let caller = tenant.caller(name, &[&app]).await;
        inject_amendment(&world, &app, json!({ "expires_in": expires_in }));
        let others: Vec<String> = world.redis_command(&["KEYS", "*:token"]).await;

        let asked = Instant::now();
        let promised = caller.read(&app).await.expect(200).number("expires_in");
        let key = eventually_some("Redis has the token", async || {
            let keys: Vec<String> = world.redis_command(&["KEYS", "*:token"]).await;
            keys.into_iter().find(|key| !others.contains(key))
        })
        .await;
        let kept: u64 = world.redis_command(&["TTL", &key]).await;

        let expected = life - asked.elapsed().as_secs() - 1..=life;
        assert!(expected.contains(&promised), "{name}: promised {promised}");
        assert!(expected.contains(&kept), "{name}: kept {kept}");
    }
}

#[tokio::test]
async fn one_token_serves_every_read_and_a_restart_until_its_life_is_over() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let token = caller.token(&app).await;

    world.pass(minutes(10)).await;
    world.replica(0).restart().await;
    let later = caller.read(&app).await.expect(200);
    assert_eq!(later["access_token"], token);
    assert!(later.number("expires_in") <= 1200);
    assert_eq!(app.counters().token_requests, 1);

    world.pass(minutes(21)).await;
    assert!(!world.sei.is_alive(&token));
    assert!(world.sei.is_alive(&caller.token(&app).await));
}

#[tokio::test]
async fn min_ttl_mints_only_when_too_little_is_left_and_names_its_limit() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let read = async |min_ttl: &str| {
        caller
            .get(&format!("/tokens/investors?min_ttl={min_ttl}"))
            .await
    };

    assert_invalid(read("1621").await, "1620");
    for nonsense in ["-1", "soon", "1.5", "99999999999999999999"] {
        assert_invalid(read(nonsense).await, "`min_ttl`");
    }
    assert_eq!(app.counters().token_requests, 0);

    let token = caller.token(&app).await;
    world.pass(minutes(10)).await;
    assert_eq!(read("600").await["access_token"], token);
    let longer = read("1620").await.expect(200);
    assert_ne!(longer["access_token"], token);
    assert!(longer.number("expires_in") >= 1620);
    assert_eq!(app.counters().mints, 2);
}

#[tokio::test]
async fn a_caller_lists_and_reads_only_what_is_granted_to_it() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let described = json!({"description": "Investor records"});
    tenant.app_with("investors", described).await;
    let (proxied, withheld) = (tenant.app("accounts").await, tenant.app("payroll").await);
    let grants = json!([{"app": "investors"}, {"app": "accounts", "actions": ["proxy"]}]);
    let caller = tenant.caller_with("billing", grants).await;

    assert_eq!(
        caller.get("/tokens").await.expect(200)["items"],
        json!([
            {"name": "accounts", "description": "", "enabled": true, "actions": ["proxy"]},
            {"name": "investors", "description": "Investor records", "enabled": true, "actions": ["token"]},
        ])
    );
    caller.read(&proxied).await.problem(403, "forbidden");
    caller.read(&withheld).await.problem(403, "forbidden");
    caller
        .get("/tokens/unknown")
        .await
        .problem(404, "not_found");
    caller
        .get("/tokens/no%20name")
        .await
        .problem(404, "not_found");
    assert_eq!(world.sei.counters().token_requests, 0);
}

#[tokio::test]
async fn a_token_that_is_in_memory_still_takes_a_grant() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    let caller = tenant.caller("billing", &[&app]).await;
    caller.token(&app).await;

    for grants in [
        json!([{"app": "investors", "actions": ["proxy"]}]),
        json!([]),
    ] {
        let (path, patch) = (format!("{CALLERS}/billing"), json!({"grants": grants}));
        world.admin.patch(&path, patch).await.expect(200);
        caller.read(&app).await.problem(403, "forbidden");
    }
}
