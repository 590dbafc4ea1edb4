//! One caller's latency while another tenant's caller stalls, or floods.

use tokio::net::TcpListener;

use crate::figures::{heading, spread};
use crate::process::Transport;
use crate::seed::{APPS_PER_TENANT, Admin, calling};
use crate::stage::Stage;
use crate::wrk::{Load, Request};
use crate::{nginx, proxy};

/// About 1,500 requests a second.
const QUIET_CONNECTIONS: usize = 16;
const QUIET_REST_MS: u32 = 10;
const NOISY_CONNECTIONS: usize = 512;

pub async fn noisy(stage: &Stage<'_>) -> anyhow::Result<()> {
    let backend = nginx::backend(stage, Transport::Tls).await?;
    // The kernel takes its connections, and nothing reads them.
    let silent = TcpListener::bind("127.0.0.1:0").await?;
    let upstreams = [backend.url(""), format!("http://{}", silent.local_addr()?)];
    let database = &stage.database().await?;
    let broker = &stage
        .broker_with(database, Transport::Tls, &upstreams)
        .await?;
    let app = |number| match number {
        1 => Ok(serde_json::json!({"api_url": upstreams[1]})),
        _ => calling(stage, &backend, number),
    };
    let reads = Admin::of(stage, broker)
        .populate(APPS_PER_TENANT + 1, app)
        .await?;
    let (quiet, call) = (&reads[APPS_PER_TENANT], |read: &Request| {
        read.proxied(proxy::PATH)
    });
    let noises = [
        ("Stalled calls", call(&reads[1])),
        ("A flood of reads", reads[0].clone()),
        ("A flood of calls", call(&reads[0])),
    ];

    heading("A quiet caller beside a noisy one");
    println!(
        "| Quiet | Noisy | Usual p99, ms | p99, ms | Ratio | Failed | Noisy requests a second |"
    );
    println!("|---|---|---|---|---|---|---|");
    for (what, request) in [("Reads", quiet.clone()), ("Calls", call(quiet))] {
        let quiet = Load {
            connections: QUIET_CONNECTIONS,
            rest_ms: QUIET_REST_MS,
            ..Load::new(broker, std::slice::from_ref(&request))
        };
        let (mut usual, mut beside) = (Vec::new(), noises.each_ref().map(|_| Vec::new()));
        let seconds = stage.options.seconds.div_ceil(2);
        for _ in 0..stage.options.rounds {
            quiet.run(stage, 1).await?;
            usual.push(quiet.run(stage, seconds).await?.p99_ms);
            for ((_, noise), runs) in noises.iter().zip(&mut beside) {
                let noisy = Load {
                    connections: NOISY_CONNECTIONS,
                    ..Load::new(broker, std::slice::from_ref(noise))
                };
                runs.push(quiet.run_beside(noisy, stage, seconds).await?);
            }
        }
        for ((noise, _), runs) in noises.iter().zip(&beside) {
            let p99 = || runs.iter().map(|(quiet, _)| quiet.p99_ms);
            println!(
                "| {what} | {noise} | {} | {} | {} | {} | {} |",
                spread(usual.iter().copied(), 2),
                spread(p99(), 2),
                spread(p99().zip(&usual).map(|(p99, usual)| p99 / usual), 1),
                runs.iter().map(|(quiet, _)| quiet.failed).sum::<u64>(),
                spread(runs.iter().map(|(_, noisy)| noisy.rate()), 0),
            );
        }
    }
    Ok(())
}
