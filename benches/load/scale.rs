//! The cases about the size of the registry, and how fast its changes spread.

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use rustix::process::Signal;
use serde_json::json;
use tokio::time::sleep;

use crate::figures::{compare, heading, spread, table};
use crate::seed::{Admin, default_life};
use crate::stage::Stage;
use crate::wrk::{Load, Request, interleave};

const CHANGES: usize = 101;
const REMOVALS: usize = 21;

pub async fn many_apps(stage: &Stage<'_>) -> anyhow::Result<()> {
    let sizes = [1_000, stage.options.apps];
    let mut deployments = Vec::new();
    let mut idle = Vec::new();
    for size in sizes {
        let database = stage.database().await?;
        let broker = stage.broker(&database).await?;
        sleep(Duration::from_secs(2)).await;
        idle.push(broker.megabytes()?);
        let requests = Admin::of(stage, &broker)
            .populate(size, default_life)
            .await?;
        deployments.push((database, broker, requests));
    }
    let loads = [0, 1].map(|size| Load::new(&deployments[size].1, &deployments[size].2));
    let [small, large] = interleave(stage, loads).await?;
    heading(&format!("{} apps and callers", sizes[1]));
    table(&[("1,000 of each", &small), ("All", &large)]);
    compare("Reads over all beside 1,000", &large, &small);
    println!("- Memory when idle and empty, MB: {}", spread(idle, 0));

    let (mut start_ups, mut changes) = (sizes.map(|_| Vec::new()), sizes.map(|_| Vec::new()));
    let memory = [deployments[0].1.megabytes()?, deployments[1].1.megabytes()?];
    for _ in 0..stage.options.rounds {
        for ((database, ..), times) in deployments.iter().zip(&mut start_ups) {
            times.push(milliseconds(stage.broker(database).await?.start_up));
        }
    }
    for change in 0..CHANGES {
        for ((_, broker, _), times) in deployments.iter().zip(&mut changes) {
            let (patch, began) = (json!({"description": change.to_string()}), Instant::now());
            Admin::of(stage, broker)
                .send("PATCH", "/admin/tenants/t0/apps/app0", patch)
                .await?;
            times.push(milliseconds(began.elapsed()));
        }
    }
    println!("\n| Live apps | Memory, MB | Start-up, ms | One change, ms |\n|---|---|---|---|");
    for (size, (memory, (start_ups, changes))) in sizes
        .into_iter()
        .zip(memory.into_iter().zip(start_ups.into_iter().zip(changes)))
    {
        println!(
            "| {size} | {memory:.0} | {} | {} |",
            spread(start_ups, 0),
            spread(changes, 1)
        );
    }
    Ok(())
}

/// The second figure is for a replica that is frozen during the removal, and wakes to find its
/// connections to Postgres closed.
pub async fn removal(stage: &Stage<'_>) -> anyhow::Result<()> {
    const KEYS: &str = "/admin/tenants/t0/callers/c0/keys";
    let database = &stage.database().await?;
    let (first, second) = (stage.broker(database).await?, stage.broker(database).await?);
    let (admin, other) = (Admin::of(stage, &first), Admin::of(stage, &second));
    let known = admin.populate(1, default_life).await?;

    heading("A deleted key");
    for cut_off in [false, true] {
        let mut delays = Vec::new();
        for _ in 0..REMOVALS {
            let key = admin.send("POST", KEYS, json!({})).await?;
            let text = |field: &str| key[field].as_str().map(str::to_owned).context("no key");
            let read = Request {
                bearer: text("key")?,
                ..known[0].clone()
            };
            other.read(&read).await?;
            sleep(Duration::from_millis(rand::random_range(0..250))).await;
            if cut_off {
                second.signal(Signal::STOP)?;
            }
            admin
                .send("DELETE", &format!("{KEYS}/{}", text("id")?), json!({}))
                .await?;
            if cut_off {
                let close = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname LIKE 'bench%'";
                sqlx::query(close).execute(&stage.db).await?;
                sleep(Duration::from_secs(1)).await;
                second.signal(Signal::CONT)?;
            }
            let began = Instant::now();
            while other.read(&read).await.is_ok() {
                ensure!(
                    began.elapsed() < Duration::from_secs(10),
                    "a deleted key still works"
                );
                sleep(Duration::from_millis(2)).await;
            }
            delays.push(milliseconds(began.elapsed()));
        }
        let replica = if cut_off {
            "a replica that was cut off"
        } else {
            "another replica"
        };
        println!("- Until {replica} refuses it, ms: {}", spread(delays, 0));
    }
    Ok(())
}

fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}
