//! The token endpoint.

use super::*;

#[tokio::test]
async fn a_token_comes_in_the_shape_of_seis_sample() {
    let answer = Rig::start().mint().await.expect(200);

    assert_eq!(answer["expires_in"], "3599");
    assert_eq!(answer["token_type"], "BearerToken");
    assert_eq!(answer["refresh_token_expires_in"], "0");
    assert_eq!(answer["refresh_token"], Value::Null);
    assert_eq!(answer.string("issued_at").len(), 13, "milliseconds");
    assert!(answer.header("requesttrackingid").is_some());
}

#[tokio::test]
async fn an_unused_token_dies_after_thirty_minutes_however_often_it_is_inspected() {
    let rig = Rig::start();
    let token = rig.token().await;

    rig.clock.advance(minutes(20));
    assert!(rig.sei.time_left(&token).unwrap() <= minutes(10));
    rig.clock.advance(minutes(10));

    let answer = rig.call(&token, "/v1/investors").await.expect(401);
    assert_eq!(answer["message"], "Access Token expired");
}

#[tokio::test]
async fn a_used_token_dies_after_sixty_minutes() {
    let rig = Rig::start();
    let token = rig.token().await;

    for status in [200, 200, 401] {
        rig.clock.advance(minutes(20));
        rig.call(&token, "/v1/investors").await.expect(status);
    }
}

#[tokio::test]
async fn a_refresh_token_works_once() {
    let rig = Rig::start();
    let refresh_token = rig
        .sign_in("password", DEMO_PASSWORD)
        .await
        .string("refresh_token");
    let form = [
        ("grant_type", "refresh_token"),
        ("refresh_token", &refresh_token),
    ];

    assert_eq!(
        rig.ask(&form).answer().await.expect(200)["refresh_count"],
        "1"
    );
    rig.ask(&form).answer().await.expect(401);

    let outcomes = rig.sei.counters().of(Grant::RefreshToken);
    assert_eq!((outcomes.accepted, outcomes.refused), (1, 1));
}

#[tokio::test]
async fn only_its_own_app_can_invalidate_a_token() {
    let rig = Rig::start();
    rig.sei.put_app("other", "secret");
    let token = rig.token().await;
    let form = [("grant_type", "invalidate_token"), ("access_token", &token)];

    rig.post_as("other", "secret", "/v2/oauthtoken")
        .form(&form)
        .answer()
        .await
        .expect(401);
    assert!(rig.sei.is_alive(&token));

    rig.ask(&form).answer().await.expect(200);
    assert!(!rig.sei.is_alive(&token));
}

#[tokio::test]
async fn the_wealth_platform_wants_the_grant_in_a_header() {
    let rig = Rig::start();
    let path = "/api/v1/swp/oauthsecurity/access_token";
    let form = account("password", DEMO_PASSWORD);
    let request = || rig.post_as(DEMO_APP_KEY, DEMO_APP_SECRET, path).form(&form);

    request().answer().await.expect(400);
    request()
        .header("grant_type", "password")
        .answer()
        .await
        .expect(200);
}

#[tokio::test]
async fn keys_and_secrets_may_hold_colons_and_accents() {
    let rig = Rig::start();
    rig.sei.put_app("clé:1", "sé:cret+%20");
    let form = account("client_credentials", DEMO_PASSWORD);
    let request = |secret| rig.post_as("clé:1", secret, "/v2/oauthtoken").form(&form);

    request("sé:cret+%20").answer().await.expect(200);
    request("sé:cret  ").answer().await.expect(401);
}

#[tokio::test]
async fn repeated_wrong_passwords_lock_the_account_until_it_is_reset() {
    let rig = Rig::start();
    rig.sei.set_limits(Limits {
        lockout_after: 2,
        ..Limits::default()
    });
    for _ in 0..2 {
        rig.sign_in("password", "wrong").await.expect(401);
    }

    rig.mint().await.expect(401);
    assert_eq!(rig.sei.counters_of(DEMO_APP_KEY).wrong_passwords, 2);

    rig.sei.put_account(DEMO_USERNAME, DEMO_PASSWORD);
    rig.mint().await.expect(200);
}

#[tokio::test]
async fn tokens_outlive_a_change_of_credentials() {
    let rig = Rig::start();
    let token = rig.token().await;

    rig.sei.put_account(DEMO_USERNAME, "new");
    rig.sei.put_app(DEMO_APP_KEY, "new");

    rig.mint().await.expect(401);
    rig.call(&token, "/v1/investors").await.expect(200);
}

#[tokio::test]
async fn mutual_tls_wants_a_certificate_in_the_accounts_name() {
    let mut rig = Rig::with_tls(Tls::Mutual { client_ca: None });
    let reason = |answer: Answer| answer.expect(403)["errors"][0]["reason"].clone();
    assert_eq!(
        reason(rig.mint().await),
        "The incoming traffic pattern is invalid."
    );

    rig.present(&rig.sei.client_certificate(DEMO_USERNAME, 30).unwrap());
    let token = rig.token().await;
    rig.call(&token, "/v1/investors").await.expect(200);

    rig.present(&rig.sei.client_certificate("someone-else", 30).unwrap());
    assert_eq!(reason(rig.mint().await), "Authorization Failed.");
    assert_eq!(
        reason(rig.call(&token, "/v1/investors").await),
        "Authorization Failed."
    );
}

#[tokio::test]
async fn another_authoritys_certificate_works_only_if_it_is_trusted() {
    let issuer = Rig::start().sei;
    let certificate = issuer.client_certificate(DEMO_USERNAME, 30).unwrap();

    for client_ca in [None, Some(issuer.ca_pem())] {
        let trusted = client_ca.is_some();
        let mut rig = Rig::with_tls(Tls::Mutual { client_ca });
        rig.present(&certificate);
        let sent = rig.ask(&account("password", DEMO_PASSWORD)).send().await;
        assert_eq!(sent.is_ok_and(|answer| answer.status() == 200), trusted);
    }
}
