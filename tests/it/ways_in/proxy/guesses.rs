//! A 401 that does not say why.

use futures_util::future::join_all;
use tokio::join;

use super::*;

const PING: &str = "/proxy/investors/ping";
const TERSE: &str = "/proxy/investors/v1/terse";

#[tokio::test]
async fn a_dead_token_is_renewed_whatever_its_401_looks_like() {
    let (world, app, caller, api) = with_mock_api(World::builder()).await;
    for (head, body) in [
        ("401 No", String::new()),
        (
            "401 No\r\nwww-authenticate: Bearer",
            r#"{"message": "No"}"#.into(),
        ),
        (
            "401 No",
            "<fault><faultstring>Access Token expired</faultstring></fault>".into(),
        ),
        ("401 No\r\ncontent-encoding: br", "unreadable".into()),
        ("401 No", "x".repeat(MIB + 1)),
    ] {
        // Less than a guess would have to wait, had the last one been wrong.
        let dead = caller.token(&app).await;
        world.pass(seconds(20)).await;
        let sei = async {
            api.serve(head, &body).await;
            api.serve("200 OK", "").await
        };

        let (answer, repeated) = join!(caller.get(PING), sei);

        assert_relayed(&answer, 200);
        assert!(!repeated.head.contains(&dead));
    }
}

#[tokio::test]
async fn many_heads_with_a_dead_token_share_one_renewal() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let dead = caller.token(&app).await;
    world.pass(seconds(20)).await;
    world.sei.kill(&dead);

    for answer in join_all((0..20).map(|_| caller.request("HEAD", PING).answer())).await {
        assert_relayed(&answer, 200);
    }
    assert_eq!(app.counters().mints, 2);
}

#[tokio::test]
async fn a_write_is_not_repeated_on_a_guess_but_the_callers_next_try_works() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    kill_token(&world, &app, &caller).await;

    assert_relayed(&caller.post(TERSE, json!({})).await, 401);
    assert_eq!(app.counters().api_calls, 1);
    assert_relayed(&caller.post(TERSE, json!({})).await, 200);
}

#[tokio::test]
async fn an_api_that_refuses_every_token_costs_one_mint_a_minute() {
    let world = World::builder().replicas(2).start().await;
    let (app, caller) = world.app_and_caller().await;
    for n in 0..20 {
        let caller = caller.on(world.replica(n % 2));
        for method in ["GET", "POST"] {
            let request = caller.request(method, "/proxy/investors/v1/status/401");
            assert_relayed(&request.answer().await, 401);
        }
        world.pass(seconds(15)).await;
    }
    // The first token, a quick guess by each replica, and what five minutes allow.
    assert!(
        (5..=8).contains(&app.counters().mints),
        "{:?}",
        app.counters()
    );
}

#[tokio::test]
async fn a_401_about_something_else_renews_nothing() {
    let (world, app, caller, api) = with_mock_api(World::builder()).await;
    kill_token(&world, &app, &caller).await;
    let challenges = "401 No\r\nwww-authenticate: Basic\r\n\
                      www-authenticate: Bearer error=\"insufficient_scope\"";
    for (head, body) in [
        (
            "401 No",
            "<faultstring>Invalid ApiKey for given resource</faultstring>",
        ),
        ("401 No", r#"{"message": "Gateway Authentication Failed."}"#),
        ("401 No", r#"{"code": "gateway.access.failure"}"#),
        ("401 No", r#"{"error": "invalid_client"}"#),
        (challenges, ""),
        ("403 No", ""),
    ] {
        join!(caller.delete(PING), api.serve(head, body));
        assert_eq!(app.counters().mints, 1, "{head} {body}");
    }
}

#[tokio::test]
async fn the_401_is_relayed_if_a_guess_brings_no_token() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    kill_token(&world, &app, &caller).await;
    app.change_password();

    for _ in 0..3 {
        assert_relayed(&caller.get(TERSE).await, 401);
    }
    assert_eq!(app.counters().wrong_passwords, 1);
}
