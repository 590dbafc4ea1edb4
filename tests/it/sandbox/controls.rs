//! Faults and counters, in process and over HTTP.

use super::*;

#[tokio::test]
async fn a_fault_strikes_only_the_requests_that_its_rule_names() {
    let rig = Rig::start();
    let outage = || Fault::Refuse(Refusal::OutagePage);
    rig.sei.inject(Rule::api(outage()));
    rig.sei.inject(Rule::token(outage()).app("another-app"));
    rig.sei
        .inject(Rule::token(outage()).grant(Grant::RefreshToken));
    rig.sei.inject(Rule::token(Fault::RateLimit(7)).times(1));

    assert_eq!(
        rig.mint().await.expect(429).header("retry-after"),
        Some("7")
    );
    let token = rig.token().await;
    rig.call(&token, "/v1/investors").await.expect(503);

    rig.sei.clear_faults();
    rig.call(&token, "/v1/investors").await.expect(200);
}

#[tokio::test]
async fn held_requests_take_effect_at_once_and_are_answered_on_release() {
    let rig = Rig::start();
    rig.sei.inject(Rule::token(Fault::Hold));
    let release = async {
        eventually("both are held", async || rig.sei.counters().waiting == 2).await;
        assert_eq!(rig.sei.live_tokens(DEMO_APP_KEY).len(), 2);
        rig.sei.release();
    };

    tokio::join!(rig.token(), rig.token(), release);

    let counters = rig.sei.counters();
    assert_eq!(
        (
            counters.in_flight,
            counters.peak_in_flight,
            counters.connections
        ),
        (0, 2, 2)
    );
}

#[tokio::test]
async fn a_client_that_hangs_up_is_no_longer_in_flight() {
    let rig = Rig::start();
    rig.sei.inject(Rule::token(Fault::Hold));

    tokio::select! {
        answer = rig.mint() => panic!("not held: {answer:?}"),
        () = eventually("it is held", async || rig.sei.counters().waiting == 1) => {}
    }

    eventually("it is gone", async || rig.sei.counters().in_flight == 0).await;
}

#[tokio::test]
async fn answers_can_be_amended_indiscreet_oversized_or_cut_short() {
    let rig = Rig::start();
    let changes = json!({ "status": "Cancel", "expires_in": null })
        .as_object()
        .unwrap()
        .clone();
    let quoting = Fault::Refuse(Refusal::QuotedSecrets);
    for fault in [
        Fault::Amend(changes),
        quoting,
        Fault::Oversized(2 << 20),
        Fault::Disconnect,
    ] {
        rig.sei.inject(Rule::token(fault).times(1));
    }

    let amended = rig.mint().await.expect(200).body;
    assert_eq!(
        (&amended["status"], amended.get("expires_in")),
        (&json!("Cancel"), None)
    );
    let quoted = rig.mint().await.expect(401).text();
    assert!(quoted.contains(DEMO_APP_SECRET) && quoted.contains(DEMO_PASSWORD));
    assert_eq!(rig.mint().await.bytes.len(), 2 << 20);
    assert!(
        async { rig.ask(&[]).send().await?.bytes().await }
            .await
            .is_err()
    );
}

#[tokio::test]
async fn everything_can_be_controlled_over_http() {
    let rig = Rig::start();
    let control = &rig.client;
    let account = json!({ "username": DEMO_USERNAME, "password": "changed" });
    let fault = json!({ "fault": { "refuse": "not_allow_listed" }, "times": 1 });
    control.put("/sandbox/accounts", account).await.expect(204);
    control
        .put("/sandbox/limits", json!({ "max_ttl": 600 }))
        .await
        .expect(204);
    control.post("/sandbox/faults", fault).await.expect(204);

    rig.mint().await.expect(403);
    rig.mint().await.expect(401);
    let minted = rig
        .sign_in("client_credentials", "changed")
        .await
        .expect(200);
    assert_eq!(minted["expires_in"], "599");

    let token = json!({ "token": minted["access_token"] });
    assert_eq!(
        control.post("/sandbox/tokens/inspect", token.clone()).await["alive"],
        true
    );
    control
        .post("/sandbox/tokens/kill", token.clone())
        .await
        .expect(204);
    assert_eq!(
        control.post("/sandbox/tokens/inspect", token).await["alive"],
        false
    );

    let rekey = json!({ "app_key": "new", "app_secret": "new", "replaces": DEMO_APP_KEY });
    control.put("/sandbox/apps", rekey).await.expect(204);
    let counters = control
        .get("/sandbox/counters?app_key=new")
        .await
        .expect(200);
    let outcomes = json!({ "accepted": 1, "refused": 1, "faulted": 1 });
    assert_eq!(counters["grants"]["client_credentials"], outcomes);

    control.delete("/sandbox/counters").await.expect(204);
    assert_eq!(control.get("/sandbox/counters").await["token_requests"], 0);
}

#[tokio::test]
async fn a_misspelt_control_is_refused() {
    let rig = Rig::start();

    let answer = rig
        .client
        .put("/sandbox/limits", json!({ "max_tll": 5 }))
        .await
        .expect(400);

    assert!(answer.text().contains("max_tll"));
}
