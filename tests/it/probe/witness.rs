//! A refusal shows a death only if it is repeated, and another token still works.

use super::*;

/// A live token, a made-up one, two after the second mint, and one before revoking.
const CALLS_BEFORE_REVOCATION: u32 = 5;

#[tokio::test]
async fn an_api_that_begins_to_refuse_everyone_shows_no_death() {
    for (spared, step) in [(3, "second_mint"), (CALLS_BEFORE_REVOCATION, "revocation")] {
        let rig = Rig::behaving(json!({"revocation_kills": "nothing"}));
        rig.strike_after(spared, Rule::api, Fault::answer(401, ""));

        let run = rig.probe(API).await;

        run.expect(step, "not_checked", "refuses even a new token")
            .expect("cleanup", "not_checked", "not seen to die");
        assert_eq!(run.report["invalidate_token_in"], Value::Null);
        assert_eq!(run.report["tokens"]["access"]["dead"], 0);
    }
}

#[tokio::test]
async fn a_token_that_is_refused_and_then_taken_again_is_alive() {
    for refusals in [1, 4] {
        let rig = Rig::behaving(json!({"revocation_kills": "nothing"}));
        rig.sei
            .inject(Rule::api(Fault::Amend(Default::default())).times(CALLS_BEFORE_REVOCATION));
        rig.sei
            .inject(Rule::api(Fault::answer(401, "")).times(refusals));

        let run = rig.probe(API).await;

        run.exits(1)
            .expect("revocation", "failed", "the token still works");
    }
}

#[tokio::test]
async fn a_revocation_that_ends_all_tokens_is_witnessed_by_a_new_one() {
    let rig = Rig::start();

    let run = rig.probe_ending_all_at_revocation(0).await;

    run.exits(0)
        .expect("revocation", "ok", "kills the token")
        .expect("cleanup", "ok", "dead: 3");
}

#[tokio::test]
async fn a_late_end_of_all_tokens_is_not_credited_to_the_next_place() {
    let rig = Rig::behaving(json!({"revocation_delay": 60, "ignore_missing_token": true}));

    let run = rig.probe_ending_all_at_revocation(1).await;

    run.expect("revocation", "failed", "No other place works");
    assert_eq!(run.report["invalidate_token_in"], Value::Null);
}
