//! `healthcheck`

use std::time::Duration;

use anyhow::Context;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The probe to call
    #[arg(long, default_value = "http://127.0.0.1:8080/readyz")]
    url: url::Url,
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let asking = crate::sei::trusting(&[])?
        .get(args.url)
        .timeout(Duration::from_secs(5))
        .send();
    asking
        .await
        .and_then(reqwest::Response::error_for_status)
        .context("not ready")?;
    Ok(())
}
