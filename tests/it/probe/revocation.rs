//! Whether a revocation kills, and from which place.

use super::*;

const PLACES: [&str; 3] = ["access_token", "token", "header"];

#[tokio::test]
async fn the_place_that_works_is_found_whether_a_wrong_one_is_refused_or_ignored() {
    for silent in [false, true] {
        for (wanted, set) in PLACES
            .iter()
            .flat_map(|&wanted| PLACES.map(|set| (wanted, set)))
        {
            let behaviour = json!({"invalidate_token_in": wanted, "ignore_missing_token": silent});
            let rig = Rig::behaving(behaviour).with(("invalidate_token_in", set));

            let run = rig.probe(API).await;

            if wanted == set {
                run.exits(0).expect("revocation", "ok", "kills the token");
            } else {
                let advice = format!("Set the app's `invalidate_token_in` to `{wanted}`.");
                run.exits(1)
                    .expect("revocation", "failed", &advice)
                    .assumes("`invalidate_token`", "failed")
                    .assumes("A 2xx means", if silent { "failed" } else { "ok" });
            }
            assert_eq!(run.report["invalidate_token_in"], wanted);
            run.expect("cleanup", "ok", "");
            assert!(rig.live_tokens().is_empty(), "{wanted} {set} {silent}");
        }
    }
}

#[tokio::test]
async fn the_place_is_found_when_every_mint_gives_the_same_token_or_ends_the_last() {
    for second_mint in ["same_token", "ends_earlier"] {
        let rig = Rig::behaving(json!({
            "invalidate_token_in": "header", "ignore_missing_token": true, "second_mint": second_mint,
        }));

        rig.probe(API)
            .await
            .expect("revocation", "failed", "to `header`");

        assert!(rig.live_tokens().is_empty());
    }
}

#[tokio::test]
async fn a_revocation_that_answers_200_and_does_nothing_fails_and_its_tokens_are_counted() {
    let rig = Rig::behaving(json!({"revocation_kills": "nothing"}));

    let run = rig.probe(API).await;

    run.exits(1)
        .expect("revocation", "failed", "gets a 200")
        .expect("revocation", "failed", "No other place works")
        .expect(
            "cleanup",
            "failed",
            "Access tokens that could not be killed: 2",
        )
        .assumes("A 2xx means", "failed")
        .assumes("`invalidate_token`", "not_checked");
    assert_eq!(rig.live_tokens().len(), 2);
}

#[tokio::test]
async fn calling_a_live_token_unknown_is_no_revocation() {
    let rig = Rig::start();
    let unknown = Rule::token(Fault::Refuse(Refusal::ApigeeFault));
    rig.sei.inject(unknown.grant(Grant::InvalidateToken));

    rig.probe(API).await.expect(
        "revocation",
        "failed",
        "gets a 401 that passes for a success",
    );
}

#[tokio::test]
async fn with_no_api_a_place_is_only_suggested_and_tokens_are_sent_to_each() {
    let strict = Rig::behaving(json!({"invalidate_token_in": "header"}));
    let run = strict.probe(&[]).await;
    run.expect(
        "revocation",
        "failed",
        "to `header`, and confirm it with --api-path",
    );
    assert_eq!(run.report["invalidate_token_in"], Value::Null);
    assert!(strict.live_tokens().is_empty());

    let silent =
        Rig::behaving(json!({"invalidate_token_in": "header", "ignore_missing_token": true}));
    let run = silent.probe(&[]).await;
    run.expect("revocation", "not_checked", "is accepted");
    assert!(silent.live_tokens().is_empty());
}

#[tokio::test]
async fn a_late_death_is_a_warning_if_it_comes_within_the_wait() {
    let rig = Rig::behaving(json!({"revocation_delay": 60}));
    let probe = rig.spawn(&[API, &["--revocation-wait", "12s"]].concat());

    // The sixth call is the first after the revocation.
    eventually("the token is seen to work", async || {
        rig.counters().api_calls >= 6
    })
    .await;
    rig.sei.set_behaviour(Behaviour::default());
    rig.clock.advance(minutes(1));

    rig.finish(probe)
        .await
        .exits(0)
        .expect("revocation", "warning", "not at once");
}

#[tokio::test]
async fn a_late_death_is_not_credited_to_the_next_place() {
    let late =
        json!({"revocation_delay": 60, "ignore_missing_token": true, "second_mint": "same_token"});
    let rig = Rig::behaving(late);
    rig.sei.inject(
        Rule::token(Fault::DelayMs(0))
            .grant(Grant::InvalidateToken)
            .times(1),
    );
    rig.sei
        .inject(Rule::token(Fault::Hold).grant(Grant::InvalidateToken));
    let probe = rig.spawn(API);

    eventually("the second place is tried", async || {
        rig.counters().of(Grant::InvalidateToken).accepted == 2
    })
    .await;
    rig.clock.advance(minutes(1));
    rig.sei.release();

    let run = rig.finish(probe).await;
    run.expect("revocation", "failed", "No other place works");
    assert_eq!(run.report["invalidate_token_in"], Value::Null);
}

#[tokio::test]
async fn the_wealth_platform_is_probed_in_its_own_dialect() {
    let rig = Rig::behaving(json!({"invalidate_token_in": "header"}));
    let url = rig.sei.swp_token_url();
    let rig = rig.with(("dialect", "sei-swp")).with(("token_url", url));

    let run = rig.with(("invalidate_token_in", "header")).probe(API).await;

    run.exits(0)
        .assumes("The Wealth Platform takes", "ok")
        .assumes("The Wealth Platform is", "not_checked");
}

#[tokio::test]
async fn a_plain_oauth_server_is_asked_to_revoke_only_if_the_app_has_a_url_for_that() {
    let rig = Rig::start()
        .with(PASSWORD_GRANT)
        .with(("dialect", "oauth2"));
    let [token_url, revocation_url] =
        ["token", "revoke"].map(|end| format!("{}/oauth2/{end}", rig.sei.url()));

    let rig = rig
        .with(("token_url", token_url))
        .with(("revocation_url", revocation_url));
    let run = rig.probe(API).await;
    run.exits(0)
        .expect("revocation", "ok", "It kills")
        .expect("cleanup", "ok", "");
    assert_eq!((rig.live_tokens().len(), rig.live_refresh_tokens()), (0, 0));

    let rig = rig.with(("revocation_url", Value::Null));
    let run = rig.probe(API).await;
    run.exits(0)
        .expect("revocation", "not_checked", "no revocation URL")
        .expect("cleanup", "warning", "could not be killed: 3");
    assert_eq!(rig.live_tokens().len(), 3);
}
