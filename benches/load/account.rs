//! The case about many apps on one service account, whose mints must take turns.

use std::time::Instant;

use anyhow::Context;
use futures_util::{StreamExt, TryStreamExt, stream};
use sei_token_broker::internal::sandbox::DEMO_PASSWORD;
use serde_json::json;

use crate::figures::{heading, spread};
use crate::seed::Admin;
use crate::stage::Stage;
use crate::wrk::Request;

const APPS: usize = 1_000;
const READERS: usize = 64;
const SEI_MILLISECONDS: u32 = 200;
const TENANT: &str = "/admin/tenants/t0";

pub async fn cold_start(stage: &Stage<'_>) -> anyhow::Result<()> {
    let database = stage.database().await?;
    let brokers = [
        stage.broker(&database).await?,
        stage.broker(&database).await?,
    ];
    let admins = brokers.each_ref().map(|broker| Admin::of(stage, broker));
    let requests = populate(admins[0]).await?;
    let delay = json!({"fault": {"delay_ms": SEI_MILLISECONDS}});
    let inject = stage.http.post(stage.sandbox.url("/sandbox/faults"));
    inject.json(&delay).send().await?.error_for_status()?;

    let (mut changes, mut starts, mut mints) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..stage.options.rounds {
        // This leaves every app without a token, and the password without a fresh proof.
        let path = format!("{TENANT}/apps/app0/credentials?apply_to=account&verify=false");
        let began = Instant::now();
        admins[0]
            .send("PATCH", &path, json!({"password": DEMO_PASSWORD}))
            .await?;
        changes.push(began.elapsed().as_secs_f64());
        // Waits until the other replica has heard.
        let key = admins[0]
            .send("POST", &format!("{TENANT}/callers/c0/keys"), json!({}))
            .await?;
        let bearer = key["key"].as_str().context("no key")?.into();
        admins[1]
            .read(&Request {
                path: "/tokens".into(),
                bearer,
            })
            .await?;

        let (before, began) = (stage.mints().await?, Instant::now());
        let reads = stream::iter(requests.iter().zip(admins.iter().cycle()));
        let reads = reads.map(|(request, admin)| admin.read(request));
        reads
            .buffer_unordered(READERS)
            .try_for_each(async |_| Ok(()))
            .await?;
        starts.push(began.elapsed().as_secs_f64());
        mints.push((stage.mints().await? - before) as f64);
    }
    heading("1,000 apps on one account");
    println!(
        "- Cold start on two replicas, with SEI at {SEI_MILLISECONDS} ms, s: {}",
        spread(starts, 1)
    );
    println!("- Mints for each cold start: {}", spread(mints, 0));
    println!("- `apply_to=account`, s: {}", spread(changes, 2));
    Ok(())
}

/// One tenant's apps, and the request by which its one caller reads each.
async fn populate(admin: Admin<'_>) -> anyhow::Result<Vec<Request>> {
    admin
        .send("POST", "/admin/tenants", json!({"name": "t0"}))
        .await?;
    let names = Vec::from_iter((0..APPS).map(|number| format!("app{number}")));
    for name in &names {
        admin.app(TENANT, name, json!({})).await?;
    }
    let bearer = admin.caller(TENANT, "c0", &names).await?;
    let request = |name| Request {
        path: format!("/tokens/{name}"),
        bearer: bearer.clone(),
    };
    Ok(names.iter().map(request).collect())
}
