//! The cases about reads of a token.

use std::time::Duration;

use base64::prelude::*;
use rustix::process::Signal;

use crate::figures::{compare, heading, spread, table};
use crate::nginx;
use crate::process::Transport;
use crate::seed::{Admin, default_life, short_life};
use crate::stage::Stage;
use crate::wrk::{Load, Request, interleave};

/// With short lives these mint more often than 10,000 apps do with the default life.
pub const RENEWING_APPS: usize = 200;

pub async fn beside_nginx(stage: &Stage<'_>) -> anyhow::Result<()> {
    let database = &stage.database().await?;
    let broker = &stage.broker(database).await?;
    let admin = Admin::of(stage, broker);
    let by_key = admin.populate(1, default_life).await?;
    let by_jwt = [Request {
        bearer: admin.jwt().await?,
        ..by_key[0].clone()
    }];
    let plain_broker = &stage.broker_with(database, Transport::Plain, &[]).await?;
    let answer = Admin::of(stage, plain_broker).read(&by_key[0]).await?;
    let nginx = &nginx::returning(stage, Transport::Tls, &answer).await?;
    let plain_nginx = &nginx::returning(stage, Transport::Plain, &answer).await?;

    let loads = [
        Load::new(nginx, &by_key),
        Load::new(broker, &by_key),
        Load::new(broker, &by_jwt),
        Load::new(plain_nginx, &by_key),
        Load::new(plain_broker, &by_key),
    ];
    let [theirs, key, jwt, plain_theirs, plain] = interleave(stage, loads).await?;
    heading("A cached read");
    table(&[
        ("nginx", &theirs),
        ("By API key", &key),
        ("By JWT", &jwt),
        ("nginx, no TLS", &plain_theirs),
        ("By API key, no TLS", &plain),
    ]);
    compare("API key beside nginx", &key, &theirs);
    compare("The same with no TLS", &plain, &plain_theirs);
    compare(
        &format!("JWT of {} bytes beside API key", by_jwt[0].bearer.len()),
        &jwt,
        &key,
    );

    let seconds = 4 * stage.options.seconds;
    let rest = async {
        tokio::time::sleep(Duration::from_secs(seconds)).await;
        Ok(())
    };
    let ((), idle) = stage.store_load(database, rest).await?;
    let (run, busy) = stage
        .store_load(database, Load::new(broker, &by_key).run(stage, seconds))
        .await?;
    println!(
        "- Commands a second to [Postgres, Redis]: {idle:.1?} idle, {busy:.1?} during {} reads",
        run.requests
    );
    Ok(())
}

pub async fn while_renewing(stage: &Stage<'_>) -> anyhow::Result<()> {
    let steady = &stage.broker(&stage.database().await?).await?;
    let renewing = &stage.broker(&stage.database().await?).await?;
    let long = Admin::of(stage, steady)
        .populate(RENEWING_APPS, default_life)
        .await?;
    let short = Admin::of(stage, renewing)
        .populate(RENEWING_APPS, short_life)
        .await?;
    Load::new(renewing, &short).run(stage, 30).await?;

    // The renewing replica is paused for the other's turn, which its mints would otherwise slow.
    let (mut still, mut busy, mut mint_rates) = (Vec::new(), Vec::new(), Vec::new());
    let seconds = stage.options.seconds;
    for _ in 0..stage.options.rounds {
        renewing.signal(Signal::STOP)?;
        still.push(Load::new(steady, &long).run(stage, seconds).await?);
        renewing.signal(Signal::CONT)?;
        Load::new(renewing, &short).run(stage, 3).await?;
        let before = stage.mints().await?;
        busy.push(Load::new(renewing, &short).run(stage, seconds).await?);
        mint_rates.push((stage.mints().await? - before) as f64 / seconds as f64);
    }
    heading("While tokens renew");
    table(&[("Steady", &still), ("Renewing", &busy)]);
    compare("Renewing beside steady", &busy, &still);
    println!("- Mints a second while renewing: {}", spread(mint_rates, 1));
    Ok(())
}

pub async fn during_a_flood(stage: &Stage<'_>) -> anyhow::Result<()> {
    let database = &stage.database().await?;
    let broker = &stage.broker(database).await?;
    let good = Admin::of(stage, broker).populate(1, default_life).await?;
    let wrong: Vec<_> = (0..10_000)
        .map(|_| Request {
            bearer: unknown_key(),
            ..good[0].clone()
        })
        .collect();

    heading("A flood of wrong keys");
    println!(
        "| Flooding connections | Wrong keys a second | Good reads a second | Failed good reads | Postgres transactions a second |"
    );
    println!("|---|---|---|---|---|");
    let (sizes, seconds) = ([16, 128, 1024], stage.options.seconds);
    let mut results = sizes.map(|_| Vec::new());
    for _ in 0..stage.options.rounds {
        for (connections, results) in sizes.into_iter().zip(&mut results) {
            let flood = Load {
                connections,
                ..Load::new(broker, &wrong)
            };
            let both = async {
                tokio::try_join!(
                    flood.run(stage, seconds),
                    Load::new(broker, &good).run(stage, seconds)
                )
            };
            results.push(stage.store_load(database, both).await?);
        }
    }
    for (connections, results) in sizes.into_iter().zip(&results) {
        println!(
            "| {connections} | {} | {} | {} | {} |",
            spread(results.iter().map(|((flood, _), _)| flood.rate()), 0),
            spread(results.iter().map(|((_, good), _)| good.rate()), 0),
            results
                .iter()
                .map(|((_, good), _)| good.failed)
                .sum::<u64>(),
            spread(results.iter().map(|(_, [postgres, _])| *postgres), 0),
        );
    }
    Ok(())
}

/// With a right checksum, since only such a key makes the broker look further.
fn unknown_key() -> String {
    let random: [u8; 32] = rand::random();
    let bytes = [&random[..], &crc32fast::hash(&random).to_be_bytes()].concat();
    format!("stb_{}", BASE64_URL_SAFE_NO_PAD.encode(bytes))
}
