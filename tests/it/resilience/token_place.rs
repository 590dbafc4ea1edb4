//! `invalidate_token_in`: every revocation puts the token where the app's latest setting says.

use super::scene::*;
use crate::harness::*;

impl Scene {
    /// SEI wants the token in a header, and answers 200 wherever it is.
    fn want_a_header_in_silence(&self) {
        self.sei.set_behaviour(Behaviour {
            invalidate_token_in: TokenPlace::Header,
            ignore_missing_token: true,
            ..Behaviour::default()
        });
    }

    async fn change(&self, fields: Value) -> Answer {
        self.admin.patch(&self.app.path, fields).await
    }
}

#[tokio::test]
async fn a_token_dies_only_if_the_app_puts_it_where_sei_looks() {
    let scene = Scene::start(1).await;
    let places = [
        TokenPlace::AccessToken,
        TokenPlace::Token,
        TokenPlace::Header,
    ];
    for (dialect, url) in [
        ("sei", scene.sei.token_url()),
        ("sei-swp", scene.sei.swp_token_url()),
    ] {
        for (wanted, used) in places.iter().flat_map(|&a| places.map(|b| (a, b))) {
            scene.sei.set_behaviour(Behaviour {
                invalidate_token_in: wanted,
                ignore_missing_token: true,
                ..Behaviour::default()
            });
            let fields = json!({"dialect": dialect, "token_url": url, "invalidate_token_in": used});
            let (app, caller) = scene.another_app(fields).await;
            let token = caller.token(&app).await;

            scene.admin.delete(&app.path).await.expect(204);

            assert_eq!(
                scene.sei.is_alive(&token),
                wanted != used,
                "{wanted:?} {used:?}"
            );
        }
    }
}

#[tokio::test]
async fn a_change_keeps_the_token_and_holds_for_it_even_as_the_app_is_deleted() {
    let scene = Scene::start(1).await;
    scene.want_a_header_in_silence();
    let token = scene.token_on(0).await;

    scene
        .change(json!({"invalidate_token_in": "header"}))
        .await
        .expect(200);
    scene.catch_up().await;
    assert_eq!(scene.token_on(0).await, token);
    scene.admin.delete(&scene.app.path).await.expect(204);

    assert!(!scene.sei.is_alive(&token));
}

#[tokio::test]
async fn the_latest_place_holds_for_a_token_from_an_earlier_url_and_dialect() {
    let scene = Scene::start(1).await;
    scene.want_a_header_in_silence();
    let token = scene.token_on(0).await;

    let moved = json!({
        "invalidate_token_in": "header", "dialect": "sei-swp",
        "token_url": scene.sei.swp_token_url(), "credentials": scene.app.credentials,
    });
    scene.change(moved).await.expect(200);
    scene.act("revoke").await.expect(200);

    assert!(!scene.sei.is_alive(&token));
}

#[tokio::test]
async fn the_change_that_disables_an_app_holds_for_its_own_revocation() {
    let scene = Scene::start(2).await;
    scene.want_a_header_in_silence();
    let token = scene.token_on(0).await;

    let both = json!({"invalidate_token_in": "header", "enabled": false});
    scene.change(both).await.expect(200);

    assert!(!scene.sei.is_alive(&token));
}

#[tokio::test]
async fn a_pending_revocation_succeeds_once_the_place_is_corrected() {
    let scene = Scene::start(1).await;
    scene.sei.set_behaviour(Behaviour {
        invalidate_token_in: TokenPlace::Token,
        ..Behaviour::default()
    });
    let token = scene.token_on(0).await;
    assert_eq!(scene.act("revoke").await.expect(200)["pending"], 1);

    scene
        .change(json!({"invalidate_token_in": "token"}))
        .await
        .expect(200);

    eventually("the token is killed", async || !scene.sei.is_alive(&token)).await;
}

#[tokio::test]
async fn a_revocation_that_outlasts_its_app_keeps_the_last_place() {
    let scene = Scene::start(1).await;
    scene.want_a_header_in_silence();
    let token = scene.token_on(0).await;
    scene
        .change(json!({"invalidate_token_in": "header"}))
        .await
        .expect(200);
    take_sei_down(&scene);
    scene.admin.delete(&scene.app.path).await.expect(204);
    scene.replica(0).restart().await;

    scene.sei.clear_faults();

    eventually("the token is killed", async || !scene.sei.is_alive(&token)).await;
}

#[tokio::test]
async fn the_setting_is_shown_and_audited_and_leaves_no_trace_once_removed() {
    const PLAIN: &str = "SELECT count(*) FROM apps
        WHERE settings->'dialect' = '\"sei\"' AND settings::text NOT LIKE '%invalidate%'";
    let scene = Scene::start(1).await;
    assert_eq!(scene.count(PLAIN).await, 1);

    let app = scene.change(json!({"invalidate_token_in": "token"})).await;
    assert_eq!(
        (&app["dialect"], &app["invalidate_token_in"]),
        (&json!("sei"), &json!("token"))
    );
    assert_eq!(scene.count(PLAIN).await, 0);
    let events = scene
        .admin
        .get("/admin/audit?action=app_updated")
        .await
        .expect(200);
    assert_eq!(
        events["items"][0]["details"]["values"],
        json!({"invalidate_token_in": "token"})
    );

    for bad in [
        json!({"dialect": "oauth2"}),
        json!({"invalidate_token_in": "query"}),
    ] {
        let refusal = scene.change(bad).await.problem(400, "invalid_request");
        assert_says(&refusal.string("detail"), "invalidate_token_in");
    }

    let app = scene.change(json!({"invalidate_token_in": null})).await;
    assert_eq!(app["invalidate_token_in"], "access_token");
    assert_eq!(scene.count(PLAIN).await, 1);
}
