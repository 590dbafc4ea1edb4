//! The route that says whether credentials are the stored ones.

use base64::prelude::*;

use super::*;

#[tokio::test]
async fn only_the_whole_set_matches_and_no_answer_says_which_part_differs() {
    let world = World::start().await;
    let (app, mut body) = world.tenant("wealth").await.draft_app("a");
    body["credentials"]["certificate"] = pem("client.pem");
    world
        .admin
        .post(&format!("{APPS}?verify=false"), body.clone())
        .await
        .expect(201);
    let compare = async |changes: Value| {
        let mut guess = body["credentials"].as_object().unwrap().clone();
        guess.extend(changes.as_object().unwrap().clone());
        guess.retain(|_, value| !value.is_null());
        let path = format!("{}/credentials/compare", app.path);
        world.admin.post(&path, guess.into()).await
    };

    let p12 = BASE64_STANDARD.encode(certificate("client.p12"));
    for same in [
        json!({}),
        json!({"certificate": pem("pkcs1.pem")}),
        json!({"certificate": {"pkcs12": p12, "passphrase": "test-passphrase"}}),
    ] {
        assert_eq!(compare(same).await.body, json!({"matches": true}));
    }
    let Credentials {
        app_key,
        app_secret,
        ..
    } = &app.credentials;
    for other in [
        json!({"app_key": "x"}),
        json!({"app_secret": "x"}),
        json!({"username": "x"}),
        json!({"password": "x"}),
        json!({"certificate": pem("other-name.pem")}),
        json!({"certificate": null}),
        json!({"username": null, "password": null}),
        json!({"app_key": format!("{app_key}{}", &app_secret[..1]), "app_secret": app_secret[1..]}),
    ] {
        assert_eq!(compare(other).await.body, json!({"matches": false}));
    }
    for missing in ["app_key", "app_secret", "username", "password"] {
        compare(json!({missing: null}))
            .await
            .problem(400, "invalid_request");
    }
    assert_eq!(world.sei.counters().token_requests, 0);
}

#[tokio::test]
async fn wrong_guesses_use_up_the_tenants_rate_and_then_a_right_one_is_not_told() {
    let world = World::builder().set("BROKER_ADMIN_RATE", "2").start().await;
    let app = world.tenant("wealth").await.app("a").await;
    let elsewhere = world.tenant("retail").await.app("a").await;
    let guess = async |app: &App, password: &str| {
        let mut set = json!(app.credentials);
        set["password"] = json!(password);
        world
            .admin
            .post(&format!("{}/credentials/compare", app.path), set)
            .await
    };
    let right = &app.credentials.password;

    for _ in 0..2 {
        for _ in 0..5 {
            assert_eq!(guess(&app, right).await["matches"], true);
        }
        assert_eq!(guess(&app, "wrong").await["matches"], false);
    }
    for password in ["wrong", right] {
        guess(&app, password)
            .await
            .problem(429, "too_many_requests");
    }
    world
        .admin
        .post(&format!("{}/verify", app.path), json!({}))
        .await
        .expect(429);
    guess(&elsewhere, "wrong").await.expect(200);

    world.clock.advance(seconds(30));
    assert_eq!(guess(&app, right).await["matches"], true);
}

#[tokio::test]
async fn more_apps_than_the_rate_allows_at_once_apply_by_waiting_and_compare_for_free() {
    let world = World::builder()
        .set("BROKER_ADMIN_RATE", "60")
        .start()
        .await;
    let desk = Desk::at(world);
    let apps = Value::from_iter((0..70).map(|n| desk.app(&format!("app-{n}"))));
    desk.settle(&json!({"tenant": "wealth", "apps": apps}), "")
        .await;
    assert_eq!(desk.world.sei.counters().token_requests, 70);
}
