//! No caller can take the replica from the others.

use std::process::Command;

use futures_util::future::join_all;
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::*;
use crate::ways_in::wire::Wire;

const STALL: &str = "GET /proxy/investors/v1/stall-body";

/// A real process under `ulimit` with these arguments, and a tenant beside the noisy one.
struct Street {
    world: World,
    binary: Binary,
    tenant: Tenant,
    app: App,
    noisy: Client,
    neighbour: (App, Client),
}

impl Street {
    async fn under(ulimit: &str) -> Self {
        // This process holds the other end of every connection.
        let maximum = getrlimit(Resource::Nofile).maximum;
        setrlimit(
            Resource::Nofile,
            Rlimit {
                current: maximum,
                maximum,
            },
        )
        .ok();

        let builder = World::builder()
            .replicas(0)
            .set("BROKER_WORKERS", "2")
            .set("BROKER_UPSTREAM_TIMEOUT", "1m");
        let mut world = builder.set("BROKER_PROXY_TIMEOUT", "10m").start().await;
        let serve = world.command(&["serve"]);
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", &format!("ulimit {ulimit} && exec \"$0\" serve")]);
        shell.arg(serve.get_program()).env_clear();
        shell.envs(
            serve
                .get_envs()
                .filter_map(|(name, value)| Some((name, value?))),
        );
        let mut binary = Binary::spawn(&mut shell);
        let url = binary.url().await;
        (world.admin, world.anonymous) = (world.admin.at(&url), world.anonymous.at(&url));

        let (tenant, other) = (world.tenant("acme").await, world.tenant("globex").await);
        let (app, theirs) = (tenant.app("investors").await, other.app("funds").await);
        let noisy = tenant.caller("noisy", &[&app]).await;
        let neighbour = other.caller("quiet", &[&theirs]).await;
        noisy.token(&app).await;
        Self {
            world,
            binary,
            tenant,
            app,
            noisy,
            neighbour: (theirs, neighbour),
        }
    }

    /// Each on a new connection, and with a mint that needs one too.
    async fn assert_serves_the_rest(&self) {
        let (app, neighbour) = &self.neighbour;
        let read = format!("GET /tokens/{}", app.name);
        for start in [
            "GET /healthz",
            "GET /readyz",
            &read,
            "GET /proxy/funds/ping",
        ] {
            assert_eq!(
                Wire::ask(neighbour, start, &[]).await.status(),
                200,
                "{start}"
            );
        }
        let own = Wire::ask(&self.noisy, "GET /tokens/investors", &[]).await;
        assert_eq!(own.status(), 200);
        assert!(!self.binary.logs().contains("Too many open files"));
    }
}

/// Makes calls that stay in flight, and keeps every connection open, also those that are refused.
async fn stall(caller: &Client, calls: usize) -> (usize, Vec<Wire>) {
    let (mut admitted, mut wires) = (0, Vec::new());
    for _ in 0..calls {
        let mut wire = Wire::open(caller, STALL, &[]).await;
        let answer = wire.receive().await;
        if answer.status() == 200 {
            admitted += 1;
        } else {
            assert_eq!(answer.json()["code"], "too_many_requests");
            assert_eq!(answer.header("retry-after"), Some("1"));
            let status = answer.header("proxy-status");
            assert_eq!(status, Some("sei-token-broker; error=http_request_error"));
        }
        wires.push(wire);
    }
    (admitted, wires)
}

#[tokio::test]
async fn under_1024_descriptors_700_stalled_calls_stop_nobody_else() {
    let street = Street::under("-n 1024").await;

    let (admitted, wires) = stall(&street.noisy, 700).await;

    assert_eq!(admitted, 128);
    street.assert_serves_the_rest().await;
    let sibling = street.tenant.caller("sibling", &[&street.app]).await;
    sibling.get("/proxy/investors/ping").await.expect(200);
    assert_eq!(street.world.sei.counters().waiting, 128);

    wires.into_iter().for_each(Wire::abort);
    eventually("the caller has its share again", async || {
        street.noisy.get("/proxy/investors/ping").await.status == 200
    })
    .await;
}

#[tokio::test]
async fn a_request_does_not_wait_behind_every_connection_of_a_flood() {
    // The order is read from the log, which takes 200 lines a second.
    const FLOOD: usize = 80;
    let builder = World::builder().replicas(0).set("BROKER_WORKERS", "1");
    let mut world = builder.start().await;
    let binary = world.serve_binary(&[("BROKER_LOG", "debug")]).await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    let (noisy, quiet) = (
        tenant.caller("noisy", &[&app]).await,
        tenant.caller("quiet", &[&app]).await,
    );
    let mut wires = Vec::new();
    for caller in [&noisy; FLOOD].into_iter().chain([&quiet]) {
        let mut wire = Wire::open(caller, "GET /tokens/investors", &[]).await;
        assert_eq!(wire.receive().await.status(), 200);
        wires.push((wire, caller));
    }

    // It wakes to find them all ready, with the quiet one last.
    binary.pause();
    for (wire, caller) in &mut wires {
        let key = caller.key();
        wire.send(&format!(
            "GET /tokens/investors HTTP/1.1\r\nhost: a\r\nauthorization: Bearer {key}\r\n\r\n"
        ))
        .await;
    }
    binary.signal(Signal::CONT);

    for (wire, _) in &mut wires {
        assert_eq!(wire.receive().await.status(), 200);
    }
    let served = eventually_some("every request is logged", async || {
        let mut lines = binary.log_lines();
        lines.retain(|line| line["route"] == "/tokens/{app}");
        (lines.len() == 2 * wires.len()).then(|| lines.split_off(wires.len()))
    })
    .await;
    let place = served
        .iter()
        .position(|line| line["actor"] == "caller/quiet");
    assert!(place.unwrap() < FLOOD / 4, "{place:?}");
}

#[tokio::test]
async fn a_tenant_gains_little_by_having_many_callers() {
    let street = Street::under("-n 1024").await;
    let (mut admitted, mut wires) = (0, Vec::new());

    for number in 0..6 {
        let name = format!("noisy-{number}");
        let caller = street.tenant.caller(&name, &[&street.app]).await;
        let stalled = stall(&caller, 130).await;
        admitted += stalled.0;
        wires.push(stalled.1);
    }

    assert_eq!(admitted, 171);
    street.assert_serves_the_rest().await;
}

#[tokio::test]
async fn connections_that_are_idle_or_never_finish_a_request_make_room() {
    let street = Street::under("-n 1024").await;
    let address = street.noisy.url().replace("http://", "");
    let (_, in_flight) = stall(&street.noisy, 20).await;
    let mut held = Vec::new();
    let slow = street.tenant.app("slow").await;
    let reader = street.tenant.caller("reader", &[&slow]).await;
    street
        .world
        .sei
        .inject(Rule::token(Fault::Hold).app(slow.key()));
    let mut read = Wire::open(&reader, "GET /tokens/slow", &[]).await;

    for opening in [
        "",
        "GET /healthz HTTP/1.1\r\nhost: a\r\n\r\n",
        "GET /healthz HTTP/1.1\r\nho",
        "POST /oauth/token HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\ngrant",
    ] {
        for _ in 0..600 {
            let mut stream = TcpStream::connect(&address).await.unwrap();
            stream.write_all(opening.as_bytes()).await.unwrap();
            held.push(stream);
        }
        street.assert_serves_the_rest().await;
    }

    street.world.sei.release();
    assert_eq!(read.receive().await.status(), 200);
    for mut wire in in_flight {
        wire.expect_more("0\r\n\r\n").await;
    }
}

#[tokio::test]
async fn a_low_soft_limit_is_raised_so_that_one_caller_can_have_a_thousand_calls() {
    if getrlimit(Resource::Nofile)
        .maximum
        .is_some_and(|hard| hard < 8192)
    {
        return eprintln!("skipped: the hard limit on open files is low");
    }
    let street = Street::under("-S -n 1024").await;

    let batches = join_all((0..4).map(|_| stall(&street.noisy, 250))).await;

    assert_eq!(batches.iter().map(|batch| batch.0).sum::<usize>(), 1000);
    street.assert_serves_the_rest().await;
}

#[tokio::test]
async fn a_caller_that_stops_reading_loses_its_download_and_its_place() {
    let builder = World::builder().set("BROKER_PROXY_TIMEOUT", "1s");
    let (_world, _, caller, api) = with_mock_api(builder.set("BROKER_PROXY_MAX_CALLS", "2")).await;
    let mut download = Wire::open(&caller, "GET /proxy/investors/export", &[]).await;
    let mut sei = api.accept().await;
    sei.receive().await;
    sei.send("HTTP/1.1 200 OK\r\ncontent-length: 1000000000000\r\n\r\n")
        .await;

    let sent = sei.send_until_closed().await;

    assert!(download.rest().await.len() < sent);
    let (answer, _) = tokio::join!(caller.get("/proxy/investors/ping"), api.serve("200 OK", ""));
    assert_relayed(&answer, 200);
}

#[tokio::test]
async fn a_slow_reader_keeps_its_download_for_many_times_the_timeout() {
    const SIZE: usize = 4 * MIB;
    let world = World::builder()
        .set("BROKER_PROXY_TIMEOUT", "2s")
        .start()
        .await;
    let (_, caller) = world.app_and_caller().await;
    let start = format!("GET /proxy/investors/v1/download/{SIZE}");
    let mut download = Wire::open(&caller, &start, &["connection: close"]).await;

    let received = download.rest_slowly(32 * 1024).await;

    assert!(received > SIZE, "{received}");
}
