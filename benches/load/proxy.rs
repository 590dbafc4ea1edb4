//! The cases about proxied calls.

use std::time::Duration;

use anyhow::Context;
use sqlx::PgPool;
use tokio::time::sleep;

use crate::figures::{compare, heading, table};
use crate::process::{Server, Transport};
use crate::seed::{Admin, calling};
use crate::stage::{Database, Stage};
use crate::wrk::{Load, Request, Run, interleave};
use crate::{envoy, nginx};

pub const PATH: &str = "/v1/investors?page=1";
const AUDIT_SECONDS: u64 = 60;

/// A replica, its backend, and one app between them.
struct Route {
    database: Database,
    backend: Server,
    broker: Server,
    read: Request,
}

impl Route {
    /// Under TLS, the way to the backend is mutual TLS.
    async fn over(stage: &Stage<'_>, transport: Transport) -> anyhow::Result<Self> {
        let (database, backend) = (
            stage.database().await?,
            nginx::backend(stage, transport).await?,
        );
        let broker = stage
            .broker_with(&database, transport, &[backend.url("")])
            .await?;
        let app = |serial| calling(stage, &backend, serial);
        let read = Admin::of(stage, &broker).populate(1, app).await?.remove(0);
        Ok(Self {
            database,
            backend,
            broker,
            read,
        })
    }
}

pub async fn beside_peers(stage: &Stage<'_>) -> anyhow::Result<()> {
    let Route {
        backend,
        broker,
        read,
        ..
    } = &Route::over(stage, Transport::Tls).await?;
    let (nginx, envoy) = (
        &nginx::proxying(stage, backend).await?,
        &envoy::proxying(stage, backend).await?,
    );
    let calls = &[read.proxied(PATH)];
    let loads = [nginx, broker, envoy].map(|server| Load::new(server, calls));
    let [nginx, ours, envoy] = interleave(stage, loads).await?;
    heading("The proxy, with TLS in and mutual TLS out");
    table(&[("nginx", &nginx), ("Envoy", &envoy), ("Proxy", &ours)]);
    compare("Beside nginx", &ours, &nginx);
    compare("Beside Envoy", &ours, &envoy);

    let Route {
        backend,
        broker,
        read,
        ..
    } = &Route::over(stage, Transport::Plain).await?;
    let (nginx, calls) = (
        &nginx::proxying(stage, backend).await?,
        &[read.proxied(PATH)],
    );
    let loads = [nginx, broker].map(|server| Load::new(server, calls));
    let [nginx, ours] = interleave(stage, loads).await?;
    heading("The proxy, with no TLS");
    table(&[("nginx", &nginx), ("Proxy", &ours)]);
    compare("Beside nginx", &ours, &nginx);
    Ok(())
}

pub async fn download(stage: &Stage<'_>) -> anyhow::Result<()> {
    let Route {
        backend,
        broker,
        read,
        ..
    } = &Route::over(stage, Transport::Tls).await?;
    let nginx = &nginx::proxying(stage, backend).await?;
    let calls = &[read.proxied(nginx::DOWNLOAD_PATH)];
    let loads = [nginx, broker].map(|server| Load {
        connections: 1,
        ..Load::new(server, calls)
    });
    let runs = interleave(stage, loads).await?;
    let [nginx, ours] = runs.map(|runs| Vec::from_iter(runs.into_iter().map(Run::in_megabytes)));
    heading("100 MB downloads, in which each megabyte counts as a request");
    table(&[("nginx", &nginx), ("Proxy", &ours)]);
    compare("Beside nginx", &ours, &nginx);
    println!("- Memory, MB: {:.0}", broker.megabytes()?);
    Ok(())
}

pub async fn audited_posts(stage: &Stage<'_>) -> anyhow::Result<()> {
    let Route {
        database,
        broker,
        read,
        ..
    } = &Route::over(stage, Transport::Tls).await?;
    let calls = &[read.proxied(PATH)];
    let posts = Load {
        body_bytes: 1000,
        ..Load::new(broker, calls)
    };
    let run = posts.run(stage, AUDIT_SECONDS).await?;

    let db = PgPool::connect(&stage.database_url(database)?).await?;
    let count = || {
        sqlx::query_scalar("SELECT count(*) FROM audit_events WHERE action = 'proxy_called'")
            .fetch_one(&db)
    };
    let mut recorded: i64 = 0;
    while std::mem::replace(&mut recorded, count().await?) != recorded {
        sleep(Duration::from_secs(1)).await;
    }
    let scrape = Request {
        path: "/metrics".into(),
        bearer: stage.admin_key.clone(),
    };
    let metrics = Admin::of(stage, broker).read(&scrape).await?;
    let dropped = metrics
        .lines()
        .filter(|line| !line.starts_with('#'))
        .find_map(|line| line.split_once("audit_dropped_events_total "));
    heading("Audited POSTs of 1 kB, for a minute");
    let calls = run.requests;
    table(&[("Proxy", &[run])]);
    println!(
        "- Of {calls} calls answered, {recorded} are recorded, and {} dropped",
        dropped.context("no count of dropped events")?.1
    );
    Ok(())
}
