//! An outage or a rate limit is no verdict on a place.

use super::*;

#[tokio::test]
async fn a_short_one_is_waited_out() {
    for fault in [Fault::RateLimit(1), Fault::Refuse(Refusal::OutagePage)] {
        let rig = Rig::start();
        rig.sei.inject(revocations(fault).times(1));

        let run = rig.probe(API).await;

        run.exits(0).expect("revocation", "ok", "kills the token");
        assert_eq!((rig.counters().mints, rig.live_tokens().len()), (2, 0));
    }
}

#[tokio::test]
async fn the_search_does_not_pass_over_a_place_for_one() {
    let rig = Rig::behaving(json!({"invalidate_token_in": "token"}));
    rig.strike_after(
        1,
        |fault| revocations(fault).times(1),
        Fault::answer(503, ""),
    );

    rig.probe(API)
        .await
        .expect("revocation", "failed", "to `token`");
}

#[tokio::test]
async fn one_that_lasts_leaves_the_step_unchecked() {
    for (fault, tries) in [(Fault::answer(504, ""), 3), (Fault::RateLimit(600), 1)] {
        let rig = Rig::start();
        rig.sei.inject(revocations(fault).times(tries));

        let run = rig.probe(API).await;

        run.exits(0)
            .expect("revocation", "not_checked", "Probe again later")
            .expect("cleanup", "ok", "dead: 2");
        assert_eq!(run.report["invalidate_token_in"], Value::Null);
    }
}

#[tokio::test]
async fn a_token_whose_revocation_met_one_is_not_used_to_judge_another_place() {
    let rig = Rig::behaving(json!({"invalidate_token_in": "token"}));
    rig.sei.inject(revocations(Fault::answer(504, "")).times(1));

    rig.probe(API)
        .await
        .expect("revocation", "failed", "to `token`");

    // That token, one for the place, a witness, and one to confirm the place.
    assert_eq!((rig.counters().mints, rig.live_tokens().len()), (4, 0));
}

#[tokio::test]
async fn cleanup_spends_a_small_allowance_on_the_likeliest_place() {
    let rig = Rig::start();
    // With no API no place is proven. The step's own revocation leaves one for each token.
    rig.strike_after(3, revocations, Fault::RateLimit(600));

    rig.probe(&[])
        .await
        .expect("cleanup", "not_checked", "not seen to die: 2");

    assert!(rig.live_tokens().is_empty());
    assert_eq!(rig.counters().of(Grant::InvalidateToken).faulted, 1);
}
