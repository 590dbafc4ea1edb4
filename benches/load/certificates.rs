//! Many apps with a client certificate each, beside fewer.

use std::time::{Duration, Instant};

use crate::figures::{compare, heading, table};
use crate::process::Transport;
use crate::seed::{Admin, calling};
use crate::stage::Stage;
use crate::wrk::{Load, interleave};
use crate::{nginx, proxy};

const SIZES: [usize; 2] = [500, 5_000];
/// After this the mints' connections have closed, and left room for those of calls.
const IDLE_CONNECTION_LIFE: Duration = Duration::from_secs(32);

pub async fn one_each(stage: &Stage<'_>) -> anyhow::Result<()> {
    let backend = &nginx::backend(stage, Transport::Tls).await?;
    let (mut deployments, mut rows) = (Vec::new(), Vec::new());
    for size in SIZES {
        let database = &stage.database().await?;
        let broker = stage
            .broker_with(database, Transport::Tls, &[backend.url("")])
            .await?;
        let admin = Admin::of(stage, &broker);
        let reads = admin
            .register(size, |serial| calling(stage, backend, serial))
            .await?;
        let (began, cpu_before) = (Instant::now(), broker.cpu_time()?);
        admin.read_all(&reads).await?;
        rows.push(format!(
            "| {size} | {:.0} | {:.2} |",
            size as f64 / began.elapsed().as_secs_f64(),
            (broker.cpu_time()? - cpu_before).as_secs_f64() * 1e3 / size as f64,
        ));
        let calls = Vec::from_iter(reads.iter().map(|read| read.proxied(proxy::PATH)));
        deployments.push((broker, calls));
    }
    tokio::time::sleep(IDLE_CONNECTION_LIFE).await;
    for (broker, calls) in &deployments {
        Admin::of(stage, broker).read_all(calls).await?;
    }
    let loads = [0, 1].map(|size| Load::new(&deployments[size].0, &deployments[size].1));
    let [few, many] = interleave(stage, loads).await?;

    heading("A certificate for each app");
    table(&[("Calls over 500", &few), ("Calls over 5,000", &many)]);
    compare("5,000 beside 500", &many, &few);
    println!(
        "\n| Apps | Mints a second | Server CPU a mint, ms | Memory after the calls, MB |\n|---|---|---|---|"
    );
    for (row, (broker, _)) in rows.iter().zip(&deployments) {
        println!("{row} {:.0} |", broker.megabytes()?);
    }
    Ok(())
}
