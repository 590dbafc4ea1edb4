//! Mints, refreshes, and the API that judges them.

use super::*;

#[tokio::test]
async fn an_sei_that_behaves_as_assumed_passes_with_two_mints_and_no_token_left() {
    let rig = Rig::start();

    let run = rig.probe(API).await;

    run.exits(0)
        .expect("mint", "ok", "Got a token")
        .expect("answer", "ok", "3599 s, and the broker would promise 30m")
        .expect("api", "ok", "GET /v1/investors")
        .expect("second_mint", "ok", "still works")
        .expect("refresh", "not_applicable", "`password` grant")
        .expect("revocation", "ok", "`access_token`")
        .expect("idle", "not_checked", "--idle")
        .expect("cleanup", "ok", "dead: 2")
        .assumes("Minting", "ok")
        .assumes("`invalidate_token`", "ok")
        .assumes("A 2xx means", "ok")
        .assumes("SEI offers TLS", "not_checked")
        .assumes("Wrong passwords", "not_checked");
    assert_eq!(run.report["invalidate_token_in"], "access_token");
    assert_eq!((rig.counters().mints, rig.live_tokens().len()), (2, 0));
}

#[tokio::test]
async fn a_wrong_password_is_sent_exactly_once() {
    let rig = Rig::start().with(PASSWORD_GRANT);
    rig.sei.put_account(&rig.credentials.username, "another");

    let run = rig.probe(&[API, &["--idle"]].concat()).await;

    run.exits(1)
        .expect("mint", "failed", "may lock the service account")
        .expect("revocation", "not_checked", "first refusal")
        .expect("cleanup", "not_applicable", "No token");
    assert_eq!(run.cause("mint"), "credentials_rejected");
    assert_eq!(
        (
            rig.counters().token_requests,
            rig.counters().wrong_passwords
        ),
        (1, 1)
    );
}

#[tokio::test]
async fn any_refusal_of_a_later_mint_stops_the_probe_too() {
    let misnamed =
        json!({"code": "gateway.access.failure", "errors": [{"reason": "Authorization Failed."}]});
    for (refusal, cause) in [
        (
            Fault::answer(200, r#"{"status": "error", "msg": "wrong password"}"#),
            "credentials_rejected",
        ),
        (
            Fault::answer(403, "<html>Your account is locked</html>"),
            "request_refused",
        ),
        (
            Fault::answer(401, misnamed.to_string()),
            "certificate_name_mismatch",
        ),
    ] {
        let rig = Rig::start();
        let mints = |fault| Rule::token(fault).grant(Grant::ClientCredentials);
        rig.strike_after(1, mints, refusal);

        let run = rig.probe(&[API, &["--idle"]].concat()).await;

        assert_eq!(run.cause("second_mint"), cause);
        run.exits(1)
            .expect("idle", "not_checked", "first refusal")
            .expect("cleanup", "ok", "dead: 1");
        assert_eq!(rig.counters().of(Grant::ClientCredentials).faulted, 1);
        assert!(rig.live_tokens().is_empty());
    }
}

#[tokio::test]
async fn after_a_rejected_revocation_each_token_is_tried_once_and_nothing_else() {
    let rig = Rig::start();
    rig.sei
        .inject(revocations(Fault::Refuse(Refusal::WrongCredentials)));

    let run = rig.probe(&[API, &["--idle"]].concat()).await;

    run.expect("revocation", "failed", "rejected the app's credentials")
        .expect("idle", "not_checked", "first refusal")
        .expect("cleanup", "failed", "could not be killed: 2");
    assert_eq!(rig.counters().of(Grant::InvalidateToken).faulted, 1 + 2);
    assert_eq!(rig.counters().mints, 2);
}

#[tokio::test]
async fn a_mint_that_fails_is_explained_and_not_repeated() {
    for (fault, cause, advice, limits) in [
        (
            Fault::Refuse(Refusal::NotAllowListed),
            "address_not_allowed",
            "allow-list",
            "not_checked",
        ),
        (
            Fault::Refuse(Refusal::OutagePage),
            "server_error",
            "Probe again",
            "not_checked",
        ),
        (Fault::RateLimit(1), "rate_limited", "Probe again", "ok"),
    ] {
        let rig = Rig::start();
        rig.sei.inject(Rule::token(fault));

        let run = rig.probe(API).await;

        run.exits(1)
            .expect("mint", "failed", advice)
            .assumes("Rate limits", limits);
        assert_eq!(run.cause("mint"), cause);
        assert_eq!(rig.counters().token_requests, 1);
    }
}

#[tokio::test]
async fn an_answer_with_no_life_is_a_warning_and_one_too_short_a_failure() {
    for (expires_in, outcome, advice) in [
        (json!(null), "warning", "`max_ttl`"),
        (json!("1"), "failed", "too short"),
    ] {
        let rig = Rig::start();
        let fields = [("expires_in".to_owned(), expires_in)];
        rig.sei
            .inject(Rule::token(Fault::Amend(fields.into_iter().collect())));
        rig.sei.inject(Rule::token(Fault::DelayMs(5)));

        rig.probe(&[]).await.expect("answer", outcome, advice);
    }
}

#[tokio::test]
async fn a_second_mint_that_ends_the_first_token_fails() {
    let rig = Rig::behaving(json!({"second_mint": "ends_earlier"}));

    let run = rig.probe(API).await;

    run.exits(1)
        .expect("second_mint", "failed", "ended the first token")
        .expect("revocation", "ok", "kills the token")
        .assumes("Minting", "failed");
}

#[tokio::test]
async fn the_same_token_twice_is_a_warning_and_settles_nothing() {
    let rig = Rig::behaving(json!({"second_mint": "same_token"}));

    let run = rig.probe(API).await;

    run.exits(0)
        .expect("second_mint", "warning", "same token")
        // The second is the witness to the death of the first.
        .expect("cleanup", "ok", "dead: 2")
        .assumes("Minting", "not_checked");
}

#[tokio::test]
async fn a_refresh_is_judged_by_what_it_does_to_the_token_before() {
    for (ends, outcome, phrase) in [
        (false, "ok", "still does"),
        (true, "failed", "ended the one before"),
    ] {
        let rig = Rig::behaving(json!({"refresh_ends_token": ends})).with(PASSWORD_GRANT);

        let run = rig.probe(API).await;

        run.expect("refresh", outcome, phrase)
            .assumes("Refreshing", outcome)
            .exits(ends.into());
        assert_eq!(rig.counters().reused_refresh_tokens, 0);
    }
}

#[tokio::test]
async fn with_no_refresh_token_there_is_no_refresh_to_check() {
    let rig = Rig::start().with(PASSWORD_GRANT);
    rig.sei.set_limits(Limits {
        refresh_ttl: 0,
        ..Limits::default()
    });

    rig.probe(API)
        .await
        .exits(0)
        .expect("refresh", "not_applicable", "No refresh token");
}

#[tokio::test]
async fn after_a_refused_refresh_the_password_is_not_sent_again() {
    let silent = json!({"revocation_kills": "nothing", "ignore_missing_token": true});
    let rig = Rig::behaving(silent).with(PASSWORD_GRANT);
    let refusal = Rule::token(Fault::Refuse(Refusal::WrongCredentials));
    rig.sei.inject(refusal.grant(Grant::RefreshToken));

    let run = rig.probe(API).await;

    run.expect("refresh", "failed", "was refused").expect(
        "revocation",
        "failed",
        "none follows a refusal",
    );
    assert_eq!(rig.counters().of(Grant::Password).accepted, 2);
    assert_eq!(rig.counters().of(Grant::RefreshToken).faulted, 1);
}

#[tokio::test]
async fn without_an_api_that_tells_tokens_apart_nothing_about_their_life_holds() {
    for (path, outcome, phrase) in [
        (None, "not_checked", "No --api-path"),
        (Some("/sandbox/healthz"), "not_checked", "made-up token too"),
        (Some("/v1/status/403"), "failed", "did not succeed"),
        (Some("/nowhere"), "failed", "did not succeed"),
        (Some("/v1/moved"), "failed", "did not succeed"),
        (Some("/v1/restricted"), "failed", "no access to this API"),
    ] {
        let rig = Rig::start().with(PASSWORD_GRANT);
        let args = path.map(|path| ["--api-path", path, "--idle"]);

        let run = rig.probe(args.as_ref().map_or(&[], |args| args)).await;

        run.expect("api", outcome, phrase)
            .exits((outcome == "failed").into());
        for step in ["second_mint", "refresh", "revocation", "idle"] {
            run.expect(step, "not_checked", "");
        }
        for assumption in ["Minting", "Refreshing", "`invalidate_token`", "A 2xx means"] {
            run.assumes(assumption, "not_checked");
        }
        assert_eq!(run.report["invalidate_token_in"], Value::Null);
        assert_eq!(run.report["tokens"]["access"]["dead"], 0);
        assert!(rig.live_tokens().is_empty());
    }
}

#[tokio::test]
async fn a_bare_401_is_verdict_enough() {
    let run = Rig::start()
        .probe(&["--api-path", "/v1/terse?page=1"])
        .await;

    run.exits(0).expect("revocation", "ok", "kills the token");
    assert!(!run.report.to_string().contains("page=1"));
}

#[tokio::test]
async fn an_api_that_breaks_down_is_not_taken_to_say_that_a_token_died() {
    // The calls: a live token, a made-up one, two after the second mint, and one before revoking.
    for (spared, step) in [(1, "api"), (3, "second_mint"), (5, "revocation")] {
        for refusal in [Refusal::Transient, Refusal::Internal] {
            let rig = Rig::start();
            rig.strike_after(spared, Rule::api, Fault::Refuse(refusal));

            let run = rig.probe(API).await;

            run.expect(step, "not_checked", "no verdict").expect(
                "cleanup",
                "not_checked",
                "not seen to die: 2",
            );
        }
    }
}
