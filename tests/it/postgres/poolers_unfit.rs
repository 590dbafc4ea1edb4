//! A PgBouncer that cannot carry prepared statements is named, and never causes a wrong answer.

use std::time::Duration;

use futures_util::future::join_all;
use rustix::process::Signal;
use sqlx::{Connection, PgConnection};
use tokio::time::{sleep, timeout};

use super::tools::*;

/// Lets any client in, so that nothing but the mode can be what stops the broker.
const LENIENT: &str = "ignore_startup_parameters = extra_float_digits";

/// Leaves the pooler with several idle connections to the server.
async fn warm(pooler: &Pooler) {
    let mut clients = Vec::new();
    for _ in 0..5 {
        let mut client = PgConnection::connect(&pooler.url()).await.unwrap();
        run(&mut client, "BEGIN").await.unwrap();
        clients.push(client);
    }
    for mut client in clients {
        run(&mut client, "COMMIT").await.unwrap();
    }
}

async fn stops_every_start(server: &Server, pooler: &Pooler) {
    // Each start meets what those before it left on the server's connections.
    for _ in 0..3 {
        assert_says(&refusal_to_start(&pooler.url()).await, "PgBouncer");
    }
    assert_says(&migrate(&pooler.url(), &[]).await.unwrap_err(), "PgBouncer");
    let locks = server.count("pg_locks WHERE locktype = 'advisory'").await;
    assert_eq!(locks, 0);
}

#[tokio::test]
async fn transaction_mode_without_prepared_statements_stops_the_start() {
    let server = need!(Server::start().await);
    let pooler = need!(Pooler::start(server.port.get(), pooler::forgetful()));

    stops_every_start(&server, &pooler).await;
}

#[tokio::test]
async fn it_stops_the_start_too_when_the_pooler_has_idle_connections_to_choose_from() {
    let server = need!(Server::start().await);
    migrate(&server.url(), &[]).await.unwrap();
    for in_turn in [0, 1] {
        let mode = pooler::forgetful();
        let settings = format!("{mode}\n{LENIENT}\nserver_round_robin = {in_turn}");
        let pooler = need!(Pooler::start(server.port.get(), &settings));
        warm(&pooler).await;

        stops_every_start(&server, &pooler).await;
    }
}

#[tokio::test]
async fn statement_mode_stops_the_start() {
    let server = need!(Server::start().await);
    migrate(&server.url(), &[]).await.unwrap();
    let pooler = need!(Pooler::start(server.port.get(), "pool_mode = statement"));

    stops_every_start(&server, &pooler).await;
}

/// Admins read at once, from before `change` until the log has named the pooler and a while after.
async fn answers_rightly_or_not_at_all(stage: &Stage, change: impl AsyncFnOnce()) {
    let admin = &stage.world.admin;
    let look = async |index: usize| {
        let (path, name) = [
            (&*stage.app.path, "investors"),
            (&*stage.tenant.path, "acme"),
            ("/admin/tenants/acme/callers", "billing"),
            ("/admin/tenants/acme/apps", "investors"),
        ][index % 4];
        let answer = admin.get(path).await;
        if answer.status == 503 {
            return true;
        }
        let answer = answer.expect(200);
        let names = [&answer["name"], &answer["items"][0]["name"]];
        assert!(names.contains(&&json!(name)), "{answer:?}");
        false
    };
    // Each connection has its own statements, and is busy with one, when the change comes.
    let until_refused = async |mut index: usize| {
        let refused = async {
            while !look(index).await {
                index += 1;
            }
        };
        timeout(minutes(1), refused).await.expect("a refusal");
    };
    tokio::join!(join_all((0..8).map(until_refused)), async {
        join_all((0..16).map(&look)).await;
        change().await;
    });
    let mut refused_rounds = 0;
    eventually("requests are refused, and the log says why", async || {
        let refusals = join_all((0..16).map(&look)).await;
        stage.caller.token(&stage.app).await;
        let is_named = stage.binary.logs().contains("PgBouncer");
        refused_rounds += usize::from(is_named && refusals.contains(&true));
        refused_rounds == 3
    })
    .await;
}

#[tokio::test]
async fn a_pooler_restarted_into_such_a_mode_gives_503s_until_it_is_mended() {
    let server = need!(Server::start().await);
    let port = server.port.get();
    let fit = need!(Pooler::start(port, LENIENT));
    let name = Name::of(&fit.port);
    let stage = Stage::at(&name.url(), &[]).await;
    let unfit = need!(Pooler::start(
        port,
        &format!("{}\n{LENIENT}", pooler::forgetful())
    ));
    name.move_to(&unfit.port);

    answers_rightly_or_not_at_all(&stage, async || drop(fit)).await;

    let mended = need!(Pooler::start(port, LENIENT));
    name.move_to(&mended.port);
    drop(unfit);
    writes_resume(&stage.world.admin).await;
    tour(&stage.world).await;
}

#[tokio::test]
async fn a_pooler_reloaded_into_such_a_mode_gives_503s_until_it_is_mended() {
    let server = need!(Server::start().await);
    let port = server.port.get();
    let pooler = need!(Pooler::start(port, LENIENT));
    let stage = Stage::at(&pooler.url(), &[("BROKER_DATABASE_CONNECTIONS", "8")]).await;
    let unfit = format!("{}\n{LENIENT}", pooler::forgetful());

    answers_rightly_or_not_at_all(&stage, async || {
        // Holding it still lets every connection's next message meet the new mode at once.
        pooler.signal(Signal::STOP);
        sleep(Duration::from_millis(200)).await;
        pooler.reload(port, &unfit);
        pooler.signal(Signal::CONT);
    })
    .await;

    pooler.reload(port, &format!("pool_mode = session\n{LENIENT}"));
    writes_resume(&stage.world.admin).await;
}
