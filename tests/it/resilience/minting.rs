//! One mint per token, however many callers and replicas ask.

use futures_util::future::join_all;

use super::scene::*;
use crate::harness::*;

#[tokio::test]
async fn three_hundred_cold_reads_on_three_replicas_mint_once() {
    let scene = Scene::start(3).await;
    scene.sei.inject(Rule::token(Fault::DelayMs(1000)));

    let tokens = scene.tokens(300).await;

    assert_eq!(Vec::from_iter(tokens), scene.app.live_tokens());
    assert_eq!(scene.app.counters().token_requests, 1);
}

#[tokio::test]
async fn a_mint_slower_than_the_lease_keeps_it_in_each_store() {
    let outlast = async |cut: fn(&Replica) -> &Relay| {
        let scene = Scene::start(2).await;
        scene.replicas.iter().for_each(|one| cut(one).cut());
        scene.sei.inject(Rule::token(Fault::DelayMs(4500)).times(1));

        scene.tokens(4).await;

        assert_eq!(scene.app.counters().peak_in_flight, 1, "mints overlapped");
    };
    tokio::join!(outlast(|one| &one.redis), outlast(|one| &one.postgres));
}

#[tokio::test]
async fn another_replica_takes_over_from_one_that_dies_mid_mint() {
    let scene = Scene::start(2).await;
    scene.sei.inject(Rule::token(Fault::Hold).times(1));
    let _read = tokio::spawn(scene.on(0).request("GET", "/tokens/investors").send());
    scene.a_mint_is_held().await;

    scene.replica(0).kill().await;

    scene.checked_read(1).await.expect(200);
    assert_eq!(scene.app.counters().mints, 2);
}

#[tokio::test]
async fn a_mint_outlives_the_request_that_began_it() {
    let scene = Scene::start(1).await;
    scene.hold_mints();
    tokio::select! {
        answer = scene.caller.read(&scene.app) => panic!("SEI has not answered: {answer:?}"),
        () = scene.a_mint_is_held() => {}
    }

    scene.sei.release();

    eventually("the token is stored", async || {
        !scene.redis_keys("token").await.is_empty()
    })
    .await;
    scene.token_on(0).await;
    assert_eq!(scene.app.counters().mints, 1);
}

#[tokio::test]
async fn a_restarted_replica_takes_the_token_from_redis() {
    let scene = Scene::start(1).await;
    let token = scene.token_on(0).await;

    scene.replica(0).restart().await;

    assert_eq!(scene.token_on(0).await, token);
}

#[tokio::test]
async fn one_tenants_slow_upstream_is_bounded_and_holds_up_no_other_tenant() {
    let scene = Scene::start(1).await;
    let slow = scene.tenant("slow").await;
    let mut apps = Vec::new();
    for index in 0..20 {
        let app = slow.app(&format!("app-{index}")).await;
        scene.sei.inject(Rule::token(Fault::Hold).app(app.key()));
        apps.push(app);
    }
    let caller = slow.caller("all", &Vec::from_iter(&apps)).await;

    let meanwhile = async {
        eventually("the slow tenant's share is full", async || {
            scene.sei.counters().waiting >= 16
        })
        .await;
        scene.token_on(0).await;
        assert_eq!(scene.sei.counters().waiting, 16);
        scene.sei.release();
    };
    tokio::join!(
        join_all(apps.iter().map(|app| caller.token(app))),
        meanwhile
    );

    assert_eq!(scene.sei.counters().mints, 21);
}

#[tokio::test]
async fn cached_reads_need_neither_store() {
    const READS: u64 = 400;
    let scene = Scene::start(1).await;
    let token = scene.token_on(0).await;
    let stores = [&scene.replica(0).postgres, &scene.replica(0).redis];
    let statements = async || {
        let stats: String = scene.redis_command(&["INFO", "commandstats"]).await;
        let scripts = stats.lines().find(|line| line.starts_with("cmdstat_eval:"));
        scripts.unwrap().to_owned()
    };
    let sent = || stores.map(Relay::bytes_sent).iter().sum::<u64>();
    let scripts_before = statements().await;

    // Polling goes on by the clock, so some reads coincide with traffic. A read that caused any
    // would always do so.
    let mut silent_reads = 0;
    for _ in 0..READS {
        let before = sent();
        assert_eq!(scene.token_on(0).await, token);
        silent_reads += u64::from(sent() == before);
    }

    assert!(silent_reads > READS / 2, "{silent_reads}");
    assert_eq!(statements().await, scripts_before);
}

#[tokio::test]
async fn a_refresh_token_is_used_and_the_password_takes_over_when_it_is_refused() {
    let scene = Scene::start(1).await;
    let (app, caller) = scene.another_app(json!({ "grant_type": "password" })).await;
    let replace = async |token: String| {
        scene.pass(PAST_YOUTH).await;
        let answer = caller.renew(&app, &token).await;
        answer.expect(200).string("access_token")
    };
    let refreshed = replace(caller.token(&app).await).await;
    assert_eq!(app.counters().of(Grant::RefreshToken).accepted, 1);
    assert_eq!(app.counters().of(Grant::Password).accepted, 1);

    for refresh_token in scene.sei.live_refresh_tokens(app.key()) {
        scene.sei.kill(&refresh_token);
    }

    assert!(scene.sei.is_alive(&replace(refreshed).await));
    assert_eq!(app.counters().of(Grant::RefreshToken).refused, 1);
    assert_eq!(app.counters().of(Grant::Password).accepted, 2);
    assert_eq!(scene.admin.get(&app.path).await["status"]["state"], "ready");
}

#[tokio::test]
async fn a_token_minted_while_the_credentials_change_is_not_served() {
    let scene = Scene::start(2).await;
    scene.sei.inject(Rule::token(Fault::Hold).times(1));

    let change = async {
        scene.a_mint_is_held().await;
        let outdated = scene.app.live_tokens();
        let password = scene.app.change_password();
        scene
            .replace_credentials(json!({ "password": password }))
            .await;
        scene.sei.release();
        outdated
    };
    let (served, outdated) = tokio::join!(scene.token_on(1), change);

    assert!(!outdated.contains(&served));
    assert_eq!(scene.token_on(0).await, served);
    assert_eq!(scene.app.counters().mints, 2, "the trial's token is used");
}
