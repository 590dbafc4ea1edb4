//! What the proxy does when SEI calls the token dead.

use futures_util::future::join_all;
use futures_util::stream;

use super::*;

#[tokio::test]
async fn a_dead_token_is_renewed_and_a_body_of_one_mebibyte_is_sent_again() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let chunks = || stream::iter((0..16).map(|_| std::io::Result::Ok(vec![b'x'; MIB / 16])));
    for body in [vec![b'x'; MIB].into(), reqwest::Body::wrap_stream(chunks())] {
        kill_token(&world, &app, &caller).await;
        world.sei.reset_counters();

        let request = caller.request("POST", "/proxy/investors/v1/upload");
        let answer = request.body(body).answer().await;

        assert_relayed(&answer, 200);
        assert_eq!(answer["bytes"], MIB);
        assert_eq!((app.counters().api_calls, app.counters().mints), (2, 1));
    }
}

#[tokio::test]
async fn a_larger_body_is_not_sent_again_but_the_callers_next_try_works() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    kill_token(&world, &app, &caller).await;
    let upload = || {
        let request = caller.request("POST", "/proxy/investors/v1/upload");
        request.body(vec![b'x'; MIB + 1]).answer()
    };

    assert_relayed(&upload().await, 401);
    assert_eq!(app.counters().api_calls, 1);
    assert_relayed(&upload().await, 200);
}

#[tokio::test]
async fn many_calls_on_two_replicas_share_one_renewal() {
    let world = World::builder().replicas(2).start().await;
    let (app, caller) = world.app_and_caller().await;
    kill_token(&world, &app, &caller).await;

    let callers: Vec<_> = (0..20).map(|n| caller.on(world.replica(n % 2))).collect();
    let answers = join_all(callers.iter().map(|one| one.get("/proxy/investors/ping"))).await;

    for answer in &answers {
        assert_relayed(answer, 200);
    }
    assert_eq!(app.counters().mints, 2);
}

#[tokio::test]
async fn a_call_is_repeated_only_once() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    kill_token(&world, &app, &caller).await;
    let always_expired = Rule::api(Fault::Refuse(Refusal::TokenExpired));
    world.sei.inject(always_expired);

    assert_relayed(&caller.get("/proxy/investors/ping").await, 401);
    assert_eq!((app.counters().api_calls, app.counters().mints), (2, 2));
}

#[tokio::test]
async fn the_rejection_of_a_token_too_young_to_renew_is_relayed() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let always_expired = Rule::api(Fault::Refuse(Refusal::TokenExpired));
    world.sei.inject(always_expired);

    let answer = caller.get("/proxy/investors/ping").await;

    assert_relayed(&answer, 401);
    assert_eq!(answer["message"], "Access Token expired");
    assert_eq!((app.counters().api_calls, app.counters().mints), (1, 1));
}

#[tokio::test]
async fn an_api_that_the_app_may_not_use_causes_no_renewal() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    caller.token(&app).await;
    world.pass(minutes(1)).await;

    let answer = caller.get("/proxy/investors/v1/restricted").await;

    assert_relayed(&answer, 401);
    assert_eq!(answer["message"], "Invalid ApiKey for given resource");
    assert_eq!((app.counters().api_calls, app.counters().mints), (1, 1));
}

#[tokio::test]
async fn a_refused_renewal_is_the_brokers_error() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    kill_token(&world, &app, &caller).await;
    app.change_password();

    for _ in 0..3 {
        let answer = caller.get("/proxy/investors/ping").await;
        assert_own(
            answer,
            502,
            "upstream_rejected",
            "proxy_configuration_error",
        );
    }
    assert_eq!(app.counters().wrong_passwords, 1);
}
