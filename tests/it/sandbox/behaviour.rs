//! The choices that SEI's documents leave open. The probe's tests go through the rest of them.

use super::*;

impl Rig {
    async fn behave(&self, behaviour: Value) -> Answer {
        self.client
            .request("PUT", "/sandbox/behaviour")
            .json(&behaviour)
            .answer()
            .await
    }

    async fn revoke(&self, field: &str, token: &str) -> Answer {
        self.ask(&[("grant_type", "invalidate_token"), (field, token)])
            .answer()
            .await
    }
}

#[tokio::test]
async fn a_token_in_the_wrong_place_is_refused_or_ignored() {
    let rig = Rig::start();
    let token = rig.token().await;

    rig.behave(json!({"invalidate_token_in": "token"}))
        .await
        .expect(204);
    rig.revoke("access_token", &token).await.expect(400);
    let silent = json!({"invalidate_token_in": "header", "ignore_missing_token": true});
    rig.behave(silent).await.expect(204);
    rig.revoke("token", &token).await.expect(200);
    assert!(rig.sei.is_alive(&token));

    let revocation = rig.ask(&[("grant_type", "invalidate_token")]);
    revocation
        .header("access_token", &token)
        .answer()
        .await
        .expect(200);
    assert!(!rig.sei.is_alive(&token));
}

#[tokio::test]
async fn a_delayed_revocation_is_not_put_off_by_another() {
    let rig = Rig::start();
    rig.behave(json!({"revocation_delay": 180}))
        .await
        .expect(204);
    let token = rig.token().await;

    for _ in 0..2 {
        rig.revoke("access_token", &token).await.expect(200);
        assert!(rig.sei.is_alive(&token));
        rig.clock.advance(minutes(2));
    }

    assert!(!rig.sei.is_alive(&token));
}

#[tokio::test]
async fn a_token_that_is_given_again_comes_with_what_is_left_of_its_life() {
    let rig = Rig::start();
    rig.behave(json!({"second_mint": "same_token"}))
        .await
        .expect(204);
    let token = rig.token().await;
    rig.clock.advance(minutes(10));

    let again = rig.mint().await;

    assert_eq!(again.string("access_token"), token);
    assert!(again.string("expires_in").parse::<u32>().unwrap() < 3000);
}

#[tokio::test]
async fn a_behaviour_that_is_misspelt_changes_nothing() {
    let rig = Rig::start();
    rig.behave(json!({"second_mint": "ends_earlier"}))
        .await
        .expect(204);

    rig.behave(json!({"second_mint": "never"}))
        .await
        .expect(400);
    rig.behave(json!({"third_mint": "same_token"}))
        .await
        .expect(400);

    assert_eq!(
        rig.client.get("/sandbox/behaviour").await["second_mint"],
        "ends_earlier"
    );
}

#[tokio::test]
async fn each_behaviour_is_a_flag_of_the_command() {
    let flags = "sandbox --listen 127.0.0.1:0 --invalidate-token-in header --ignore-missing-token \
        --revocation-kills any_token --revocation-delay 9 --second-mint same_token --refresh-ends-token";
    let mut binary = Binary::spawn(&mut Binary::command(&Vec::from_iter(flags.split(' '))));

    let behaviour = Rig::start()
        .client
        .at(&binary.url().await)
        .get("/sandbox/behaviour")
        .await;

    let expected = json!({
        "invalidate_token_in": "header", "ignore_missing_token": true, "revocation_kills": "any_token",
        "revocation_delay": 9, "second_mint": "same_token", "refresh_ends_token": true,
    });
    assert_eq!(behaviour.body, expected);
}
