//! Connections to SEI that are kept for the next call.

use futures_util::future::{join_all, select_all};
use tokio::join;

use super::*;
use crate::ways_in::audited;
use crate::ways_in::wire::Wire;

const PING: &str = "/proxy/investors/ping";
const KEPT_OPEN: &str = "HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n";

/// SEI's ends of `count` connections, each of which has served one call.
async fn used_connections(caller: &Client, api: &Mock, count: usize) -> Vec<Wire> {
    let sei = async {
        let mut wires = Vec::new();
        for _ in 0..count {
            let mut wire = api.accept().await;
            wire.receive().await;
            wires.push(wire);
        }
        for wire in &mut wires {
            wire.send(KEPT_OPEN).await;
        }
        wires
    };
    join!(join_all((0..count).map(|_| caller.get(PING))), sei).1
}

/// Takes out the connection on which the next call arrives.
async fn next_used(wires: &mut Vec<Wire>) -> Wire {
    let (_, at, _) = select_all(wires.iter_mut().map(|wire| Box::pin(wire.receive()))).await;
    wires.remove(at)
}

#[tokio::test]
async fn a_safe_call_on_a_closing_connection_goes_out_once_more_on_a_new_one() {
    for (method, ending) in [("GET", "close"), ("HEAD", "reset"), ("OPTIONS", "408")] {
        let (_world, _, caller, api) = with_mock_api(World::builder()).await;
        let mut wires = used_connections(&caller, &api, 2).await;
        let sei = async {
            let mut wire = next_used(&mut wires).await;
            match ending {
                "close" => drop(wire),
                "reset" => wire.abort(),
                _ => wire.answer("408 Idle", "").await,
            }
            api.serve("200 OK", "").await
        };

        let call = caller.request(method, PING).body("query").answer();
        let (answer, repeated) = join!(call, sei);

        assert_relayed(&answer, 200);
        assert!(repeated.head.starts_with(&format!("{method} /ping ")));
        assert_eq!(repeated.body, b"query");
    }
}

#[tokio::test]
async fn a_safe_call_is_not_sent_a_third_time() {
    let (_world, _, caller, api) = with_mock_api(World::builder()).await;
    let mut wires = used_connections(&caller, &api, 2).await;
    let sei = async {
        next_used(&mut wires).await;
        api.accept().await.receive().await;
    };

    let (answer, ()) = join!(caller.get(PING), sei);

    assert_own(answer, 503, "upstream_unavailable", "connection_terminated");
    assert!(api.was_left_alone());
}

#[tokio::test]
async fn an_audited_read_that_goes_out_once_more_has_two_attempts() {
    let (world, app, caller, api) = with_mock_api(World::builder()).await;
    let mut wires = used_connections(&caller, &api, 1).await;
    let audit = world.admin.patch(&app.path, json!({"audit_reads": true}));
    audit.await.expect(200);
    let sei = async {
        drop(next_used(&mut wires).await);
        api.serve("200 OK", "").await
    };

    join!(caller.get(PING), sei);

    let events = audited(&world, "proxy_called", 1).await;
    assert_eq!(events[0]["details"]["attempts"], 2);
}

#[tokio::test]
async fn any_other_call_is_sent_once_and_promised_no_more() {
    let (world, _, caller, api) = with_mock_api(World::builder()).await;
    for method in ["POST", "PUT", "PATCH", "DELETE"] {
        let mut wires = used_connections(&caller, &api, 1).await;
        let hang_up = async { drop(next_used(&mut wires).await) };

        let (answer, ()) = join!(caller.request(method, PING).answer(), hang_up);

        assert!(!answer.string("hint").contains("again"), "{answer:?}");
        assert_own(answer, 503, "upstream_unavailable", "connection_terminated");
    }
    assert!(api.was_left_alone());
    for event in audited(&world, "proxy_called", 4).await {
        assert_eq!(event["details"]["attempts"], 1);
    }
}

#[tokio::test]
async fn a_call_that_gets_no_token_is_promised_no_other_try() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let faults = [
        Refusal::OutagePage,
        Refusal::Transient,
        Refusal::RateLimited,
    ]
    .map(Fault::Refuse);
    let faults = faults
        .into_iter()
        .chain([Fault::Disconnect, Fault::answer(408, "")]);
    for (n, fault) in faults.enumerate() {
        let app = tenant.app(&format!("app-{n}")).await;
        let caller = tenant.caller(&app.name, &[&app]).await;
        world.sei.inject(Rule::token(fault).app(app.key()));

        let answer = caller.delete(&format!("/proxy/{}/ping", app.name)).await;

        assert!(!answer.string("hint").contains("again"), "{answer:?}");
        assert!(
            caller
                .read(&app)
                .await
                .string("hint")
                .contains("tries again")
        );
    }
}

#[tokio::test]
async fn the_sandbox_can_close_a_reused_connection() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    caller.get(PING).await.expect(200);
    world.sei.inject(Rule::api(Fault::Disconnect).times(1));

    assert_relayed(&caller.get(PING).await, 200);
    assert_eq!(app.counters().api_calls, 3);
}

#[tokio::test]
async fn the_connections_of_a_burst_are_kept_for_the_next() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    caller.token(&app).await;
    for _ in 0..2 {
        world.sei.reset_counters();
        let release = async {
            eventually("all are held", async || world.sei.counters().waiting == 80).await;
            world.sei.release();
        };
        let calls = (0..80).map(|_| caller.get("/proxy/investors/v1/stall"));
        join!(join_all(calls), release);
    }
    // A stalled machine can let a few lapse.
    assert!(world.sei.counters().connections < 10);
}

#[tokio::test]
async fn a_mint_never_uses_a_connection_that_a_caller_has_written_to() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;

    caller.get(PING).await.expect(200);

    assert_eq!(
        (app.counters().mints, world.sei.counters().connections),
        (1, 2)
    );
}

#[tokio::test]
async fn tenants_share_no_connection() {
    let (world, _, caller, api) = with_mock_api(World::builder().set("BROKER_WORKERS", "1")).await;
    let _kept = used_connections(&caller, &api, 1).await;
    let other = world.tenant("globex").await;
    let app = other
        .app_with("investors", json!({ "api_url": api.url }))
        .await;
    let stranger = other.caller("billing", &[&app]).await;

    let (answer, _) = join!(stranger.get(PING), api.serve("200 OK", ""));

    assert_relayed(&answer, 200);
}

#[tokio::test]
async fn a_body_that_sei_may_leave_unread_ends_its_connection() {
    let (_world, _, caller, api) = with_mock_api(World::builder()).await;
    for (method, connection) in [
        ("GET", Some("close")),
        ("DELETE", Some("close")),
        ("PUT", None),
    ] {
        let mut call =
            Wire::open(&caller, &format!("{method} {PING}"), &["content-length: 1"]).await;
        call.send("x").await;
        let request = api.serve("200 OK", "").await;
        assert_eq!(request.header("connection"), connection, "{method}");
    }
}
