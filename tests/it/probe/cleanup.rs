//! However a run ends, its tokens are killed, or the report counts those that are not.

use std::process::Stdio;

use rustix::process::Signal;

use super::*;

async fn says(probe: &Binary, phrase: &str) {
    eventually(phrase, async || probe.logs().contains(phrase)).await;
}

#[tokio::test]
async fn an_interruption_waits_for_the_mint_under_way_and_kills_its_token() {
    let rig = Rig::behaving(json!({"revocation_kills": "any_token"})).with(PASSWORD_GRANT);
    rig.sei
        .inject(Rule::token(Fault::Hold).grant(Grant::Password));
    let probe = rig.spawn(API);
    eventually("a mint is held", async || rig.counters().waiting == 1).await;

    probe.signal(Signal::INT);
    says(&probe, "Stopping").await;
    rig.sei.release();

    let run = rig.finish(probe).await;
    run.exits(1).expect("api", "not_checked", "interrupted");
    assert_eq!(run.report["interrupted"], true);
    assert_eq!(
        (
            rig.counters().mints,
            rig.live_tokens().len(),
            rig.live_refresh_tokens()
        ),
        (1, 0, 0)
    );
}

#[tokio::test]
async fn an_interruption_of_the_long_wait_kills_every_token() {
    let rig = Rig::start();
    let probe = rig.spawn(&[API, &["--idle"]].concat());
    says(&probe, "idle: in 7m").await;
    assert!(rig.live_tokens().len() > 1);

    probe.signal(Signal::TERM);

    let run = rig.finish(probe).await;
    run.exits(1)
        .expect("idle", "not_checked", "interrupted")
        .expect("cleanup", "ok", "");
    assert!(rig.live_tokens().is_empty());
}

#[tokio::test]
async fn a_second_interruption_ends_it_at_once_and_the_report_says_what_is_left() {
    let rig = Rig::start();
    rig.sei.inject(Rule::token(Fault::DelayMs(0)).times(1));
    rig.sei.inject(Rule::token(Fault::Hold));
    let probe = rig.spawn(API);
    eventually("the second mint is held", async || {
        rig.counters().mints == 2
    })
    .await;

    probe.signal(Signal::INT);
    says(&probe, "Stopping").await;
    probe.signal(Signal::INT);

    let run = rig.finish(probe).await;
    run.expect("cleanup", "failed", "could not be killed: 1")
        .expect("cleanup", "failed", "never arrived: 1");
    assert_eq!(rig.live_tokens().len(), 2);
}

#[tokio::test]
async fn a_reader_that_goes_away_leaves_no_token_behind() {
    let rig = Rig::start();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = tokio::process::Command::from(rig.command(API));

    let status = command
        .stdout(writer)
        .stderr(Stdio::null())
        .status()
        .await
        .unwrap();

    assert!(!status.success());
    assert_eq!((rig.counters().mints, rig.live_tokens().len()), (2, 0));
}

#[tokio::test]
async fn refresh_tokens_are_killed_where_sei_lets_them_be_and_else_counted() {
    for (kills, outcome, left) in [("any_token", "ok", 0), ("access_token", "warning", 2)] {
        let rig = Rig::behaving(json!({"revocation_kills": kills})).with(PASSWORD_GRANT);

        let run = rig.probe(API).await;

        run.exits(0).expect("cleanup", outcome, "");
        assert_eq!(run.report["tokens"]["refresh"]["left"], left);
        assert_eq!(
            (rig.live_tokens().len(), rig.live_refresh_tokens()),
            (0, left)
        );
    }
}

#[tokio::test]
async fn a_token_that_the_broker_would_not_use_is_killed_too() {
    for (field, value, cause) in [
        ("status", "Cancel", "token_not_live"),
        ("status", "error", "credentials_rejected"),
        ("expires_in", "soon", "unusable_token"),
    ] {
        let rig = Rig::start();
        let fields = [(field.to_owned(), value.into())].into_iter().collect();
        rig.sei.inject(Rule::token(Fault::Amend(fields)).times(1));

        let run = rig.probe(API).await;

        assert_eq!(run.cause("mint"), cause);
        assert_eq!((rig.counters().mints, rig.live_tokens().len()), (1, 0));
    }
}

#[tokio::test]
async fn a_mint_whose_answer_is_lost_is_reported() {
    for loss in [
        Fault::Disconnect,
        Fault::answer(502, ""),
        Fault::answer(504, "<html>Time-out</html>"),
    ] {
        let rig = Rig::start();
        rig.sei.inject(Rule::token(loss));

        rig.probe(API)
            .await
            .exits(1)
            .expect("cleanup", "warning", "never arrived: 1");

        assert_eq!(rig.counters().token_requests, 1);
    }
}

#[tokio::test]
async fn a_passing_fault_does_not_show_that_a_refresh_token_died() {
    let rig = Rig::start().with(PASSWORD_GRANT);
    let refreshes = |fault| Rule::token(fault).grant(Grant::RefreshToken);
    rig.strike_after(1, refreshes, Fault::answer(400, r#"{"transient": true}"#));

    let run = rig.probe(API).await;

    run.expect("cleanup", "not_checked", "not seen to die: 2");
    assert_eq!(rig.live_refresh_tokens(), 2);
}

#[tokio::test]
async fn a_revocation_that_meets_an_outage_is_tried_again_and_then_reported() {
    for (times, outcome, left) in [(1, "ok", 0), (3, "failed", 1)] {
        let rig = Rig::start();
        let rule = |fault| {
            Rule::token(fault)
                .grant(Grant::InvalidateToken)
                .times(times)
        };
        rig.strike_after(1, rule, Fault::Refuse(Refusal::OutagePage));

        let run = rig.probe(API).await;

        run.expect("revocation", "ok", "")
            .expect("cleanup", outcome, "")
            .exits(left);
        assert_eq!(run.report["tokens"]["access"]["left"], left);
        assert_eq!(rig.live_tokens().len(), left as usize);
    }
}
