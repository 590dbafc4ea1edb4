//! An app's credentials rotate with no downtime: proved first, versioned, and one step back.

use super::{count, names_field};
use crate::harness::*;

async fn replace(world: &World, app: &App, fields: Value) -> Answer {
    world
        .admin
        .patch(&format!("{}/credentials", app.path), fields)
        .await
}

async fn roll_back(world: &World, app: &App, query: &str) -> Answer {
    world
        .admin
        .post(
            &format!("{}/credentials/rollback{query}", app.path),
            json!({}),
        )
        .await
}

fn versions(app: &Answer) -> (u64, Option<u64>) {
    (
        app.number("credentials_version"),
        app["previous_credentials_version"].as_u64(),
    )
}

#[tokio::test]
async fn a_new_password_takes_over_with_no_failed_read_and_no_dead_token() {
    let world = World::builder().replicas(2).start().await;
    let (app, caller) = world.app_and_caller().await;
    let caller = caller.on(world.replica(1));
    let old = caller.token(&app).await;

    let password = json!({"password": app.change_password()});
    let (replaced, ()) = tokio::join!(
        replace(&world, &app, password),
        eventually("the trial's token is served", async || caller
            .token(&app)
            .await
            != old),
    );

    assert_eq!(versions(&replaced.expect(200)), (2, Some(1)));
    assert!(world.sei.is_alive(&old));
    assert_eq!(
        (app.counters().mints, app.counters().wrong_passwords),
        (2, 0)
    );
}

#[tokio::test]
async fn credentials_that_do_not_mint_change_nothing() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let token = caller.token(&app).await;

    replace(&world, &app, json!({"password": "mistyped"}))
        .await
        .problem(422, "verification_failed");

    let stored = world.admin.get(&app.path).await;
    assert_eq!(
        (versions(&stored), &stored["status"]["state"]),
        ((1, None), &json!("ready"))
    );
    assert_eq!(caller.token(&app).await, token);
}

#[tokio::test]
async fn a_rollback_is_proved_goes_one_step_and_erases_what_it_leaves() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    roll_back(&world, &app, "").await.problem(409, "conflict");
    let second = app.change_password();
    replace(&world, &app, json!({"password": second}))
        .await
        .expect(200);
    replace(&world, &app, json!({"password": app.change_password()}))
        .await
        .expect(200);

    roll_back(&world, &app, "")
        .await
        .problem(422, "verification_failed");
    world.sei.put_account(&app.credentials.username, &second);
    assert_eq!(
        versions(&roll_back(&world, &app, "").await.expect(200)),
        (2, None)
    );

    assert_eq!(
        count(&world, "apps WHERE previous_credentials IS NOT NULL").await,
        0
    );
    roll_back(&world, &app, "?verify=false")
        .await
        .problem(409, "conflict");
    assert!(world.sei.is_alive(&caller.token(&app).await));
    let next = replace(&world, &app, json!({"password": app.change_password()})).await;
    assert_eq!(versions(&next), (4, Some(2)));
}

#[tokio::test]
async fn the_version_before_last_is_erased() {
    let world = World::start().await;
    let (app, _) = world.app_and_caller().await;
    let sealed = sqlx::query_scalar("SELECT encode(credentials, 'hex') FROM apps");
    let first: String = sealed.fetch_one(&world.db).await.unwrap();

    for is_kept in [true, false] {
        replace(&world, &app, json!({"password": app.change_password()}))
            .await
            .expect(200);
        assert_eq!(world.dump_database().await.contains(&first), is_kept);
    }
}

#[tokio::test]
async fn stored_secrets_never_follow_a_changed_url() {
    let world = World::start().await;
    let (app, _) = world.app_and_caller().await;
    replace(&world, &app, json!({"password": app.change_password()}))
        .await
        .expect(200);
    let elsewhere = format!("{}/elsewhere", world.sei.url());
    let unproved = format!("{}?verify=false", app.path);

    for field in ["token_url", "api_url"] {
        names_field(
            world
                .admin
                .patch(&unproved, json!({field: elsewhere}))
                .await,
            "credentials",
        );
        let partial = json!({field: elsewhere, "credentials": {"app_key": "k"}});
        names_field(
            world.admin.patch(&unproved, partial).await,
            "credentials.app_secret",
        );
    }
    let complete =
        json!({"token_url": elsewhere, "credentials": {"app_key": "k", "app_secret": "s"}});
    assert_eq!(
        versions(&world.admin.patch(&unproved, complete).await.expect(200)),
        (3, None)
    );
    roll_back(&world, &app, "?verify=false")
        .await
        .problem(409, "conflict");
}

#[tokio::test]
async fn stored_secrets_never_follow_a_changed_revocation_url() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app_with("plain", json!({"dialect": "oauth2"})).await;

    let moved = json!({"revocation_url": format!("{}/elsewhere", world.sei.url())});
    let path = format!("{}?verify=false", app.path);

    names_field(world.admin.patch(&path, moved).await, "credentials");
}

#[tokio::test]
async fn two_rotations_at_once_both_take_effect() {
    let world = World::builder().replicas(2).start().await;
    let (app, caller) = world.app_and_caller().await;
    let path = format!("{}/credentials?verify=false", app.path);
    let (password, other_admin) = (app.change_password(), world.admin.on(world.replica(1)));
    world.sei.put_app(app.key(), "new-secret");

    let (first, second) = tokio::join!(
        world.admin.patch(&path, json!({"password": password})),
        other_admin.patch(&path, json!({"app_secret": "new-secret"})),
    );

    assert_eq!((first.status, second.status), (200, 200));
    assert_eq!(versions(&world.admin.get(&app.path).await), (3, Some(2)));
    world.replica(0).restart().await;
    assert!(world.sei.is_alive(&caller.token(&app).await));
}
