//! The long cases, in which many lives go by.

use crate::figures::heading;
use crate::reads::RENEWING_APPS;
use crate::seed::{Admin, short_life, short_life_seconds};
use crate::stage::Stage;
use crate::wrk::{CONNECTIONS, Load};

const MINUTE: u64 = 60;

pub async fn soak(stage: &Stage<'_>) -> anyhow::Result<()> {
    let broker = &stage.broker(&stage.database().await?).await?;
    let requests = Admin::of(stage, broker)
        .populate(RENEWING_APPS, short_life)
        .await?;
    let (minutes, mints_before) = (stage.options.minutes, stage.mints().await?);
    let (mut memory, mut reads, mut failed) = (Vec::new(), 0, 0);
    for _ in 0..minutes {
        let run = Load::new(broker, &requests).run(stage, MINUTE).await?;
        (reads, failed) = (reads + run.requests, failed + run.failed);
        memory.push(broker.megabytes()?);
    }
    heading("One replica, short lives");
    println!("- Memory after each minute, MB: {memory:.1?}");
    println!("- Failed reads: {failed} of {reads}");
    print_mints(stage.mints().await? - mints_before, minutes);
    Ok(())
}

pub async fn replicas(stage: &Stage<'_>) -> anyhow::Result<()> {
    let database = &stage.database().await?;
    let (first, second) = (stage.broker(database).await?, stage.broker(database).await?);
    let requests = &Admin::of(stage, &first)
        .populate(RENEWING_APPS, short_life)
        .await?;
    let (minutes, mints_before) = (
        (stage.options.minutes * 3).div_ceil(10),
        stage.mints().await?,
    );

    let load = async |server, seconds| {
        Load {
            connections: CONNECTIONS / 3,
            ..Load::new(server, requests)
        }
        .run(stage, seconds)
        .await
    };
    let dying = async {
        for _ in 0..minutes {
            let third = stage.broker(database).await?;
            Load {
                connections: CONNECTIONS / 3,
                ..Load::new(&third, requests)
            }
            .run(stage, MINUTE)
            .await?;
            third.kill().await?;
        }
        Ok(())
    };
    let (one, other, ()) = tokio::try_join!(
        load(&first, minutes * MINUTE),
        load(&second, minutes * MINUTE),
        dying
    )?;
    heading("Three replicas, one killed each minute");
    println!(
        "- Failed reads on the other two: {} of {}",
        one.failed + other.failed,
        one.requests + other.requests
    );
    print_mints(stage.mints().await? - mints_before, minutes);
    Ok(())
}

/// A token is replaced at three quarters of its life, so the ideal is a little under 1.33.
fn print_mints(mints: u64, minutes: u64) {
    let lives = (0..RENEWING_APPS).map(|app| short_life_seconds(app) as f64);
    let lives: f64 = lives.map(|life| (minutes * MINUTE) as f64 / life).sum();
    println!(
        "- Mints for each whole life, over {minutes} minutes: {:.2}",
        mints as f64 / lives
    );
}
