//! Admins cannot lock a service account, or flood SEI, by trying credentials.

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};

use crate::harness::*;

const APPS: &str = "/admin/tenants/acme/apps";

async fn try_password(admin: &Client, app: &App, password: &str) -> Answer {
    admin
        .patch(
            &format!("{}/credentials", app.path),
            json!({"password": password}),
        )
        .await
}

#[tokio::test]
async fn after_three_refused_trials_an_account_rests_for_fifteen_minutes() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (app, unrelated) = (tenant.app("investors").await, tenant.app("unrelated").await);
    let (admin, right) = (&world.admin, &app.credentials.password);
    for _ in 0..3 {
        try_password(admin, &app, "wrong")
            .await
            .problem(422, "verification_failed");
    }
    world.replica(0).restart().await;

    let refusal = try_password(admin, &app, right)
        .await
        .problem(429, "too_many_requests");
    let wait: u64 = refusal.header("retry-after").unwrap().parse().unwrap();
    assert!((600..=900).contains(&wait), "{wait}");
    let (_, mut same_account) = tenant.draft_app("another");
    same_account["credentials"]["username"] = json!(app.credentials.username.to_uppercase());
    admin.post(APPS, same_account).await.expect(429);
    admin
        .post(&format!("{}/verify", app.path), json!({}))
        .await
        .expect(429);
    assert_eq!(world.sei.counters().token_requests, 3);
    admin
        .post(&format!("{}/verify", unrelated.path), json!({}))
        .await
        .expect(200);

    world.pass(seconds(wait)).await;
    try_password(admin, &app, right).await.expect(200);
}

#[tokio::test]
async fn concurrent_trials_on_two_replicas_send_only_three_wrong_passwords() {
    let world = World::builder().replicas(2).start().await;
    let (app, _) = world.app_and_caller().await;
    let admins = [0, 1].map(|index| world.admin.on(world.replica(index)));
    world.sei.inject(Rule::token(Fault::Hold));

    let trials = admins
        .iter()
        .cycle()
        .take(12)
        .map(|admin| try_password(admin, &app, "wrong"));
    let (answers, ()) = tokio::join!(join_all(trials), async {
        eventually("three wait at SEI", async || app.counters().waiting >= 3).await;
        world.sei.release();
    });

    let answered = |status| {
        answers
            .iter()
            .filter(|answer| answer.status == status)
            .count()
    };
    assert_eq!((answered(422), answered(429)), (3, 9), "{answers:#?}");
    assert_eq!(app.counters().wrong_passwords, 3);
}

#[tokio::test]
async fn trials_that_fail_for_other_reasons_do_not_count() {
    let world = World::start().await;
    let (app, _) = world.app_and_caller().await;
    let right = &app.credentials.password;

    for refusal in [Refusal::NotAllowListed, Refusal::Internal] {
        world
            .sei
            .inject(Rule::token(Fault::Refuse(refusal)).times(3));
        for _ in 0..3 {
            try_password(&world.admin, &app, right)
                .await
                .problem(422, "verification_failed");
        }
    }

    try_password(&world.admin, &app, right).await.expect(200);
}

#[tokio::test]
async fn one_tenants_refusals_do_not_hold_back_another() {
    let world = World::start().await;
    let (ours, _) = world.app_and_caller().await;
    let same_account = json!({"credentials": ours.credentials});
    let theirs = world
        .tenant("globex")
        .await
        .app_with("investors", same_account)
        .await;
    for _ in 0..3 {
        try_password(&world.admin, &theirs, "wrong")
            .await
            .expect(422);
    }

    try_password(&world.admin, &ours, &ours.credentials.password)
        .await
        .expect(200);
}

#[tokio::test]
async fn a_script_registers_a_hundred_apps_of_one_account() {
    let world = World::start().await;
    let (app, body) = world.tenant("acme").await.draft_app("first");

    let register = async |number| {
        let mut body = body.clone();
        body["name"] = json!(format!("app-{number}"));
        world.admin.post(APPS, body).await.expect(201);
    };
    stream::iter(0..100).for_each_concurrent(4, register).await;

    assert_eq!(app.counters().mints, 100);
}

#[tokio::test]
async fn admin_actions_beyond_the_rate_do_not_reach_sei_and_spare_other_tenants() {
    let world = World::builder().set("BROKER_ADMIN_RATE", "1").start().await;
    let (ours, _) = world.app_and_caller().await;
    let theirs = world.tenant("globex").await.app("investors").await;
    let act = async |app: &App, action| {
        world
            .admin
            .post(&format!("{}/{action}", app.path), json!({}))
            .await
    };
    act(&ours, "verify").await.expect(200);

    for action in ["verify", "revoke"] {
        let refusal = act(&ours, action).await.problem(429, "too_many_requests");
        assert!(refusal.header("retry-after").is_some());
    }
    assert_eq!(ours.counters().token_requests, 1);
    act(&theirs, "verify").await.expect(200);

    world.pass(minutes(1)).await;
    act(&ours, "verify").await.expect(200);
}
