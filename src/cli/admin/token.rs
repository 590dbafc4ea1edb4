//! `token`

use anyhow::Context;

use super::Session;
use crate::cli::say;
use crate::client::Route;
use crate::text::printable;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// An app that your caller has been granted
    app: String,

    /// Ask for a token that has at least this long to live
    #[arg(long, value_name = "SECONDS")]
    min_ttl: Option<u32>,
}

pub(super) async fn run(args: Args, Session { client, output }: &Session) -> anyhow::Result<()> {
    let request = client.get(&Route::root("tokens").join(args.app));
    let answer = request.query("min_ttl", args.min_ttl).send().await?.body;
    let token = answer["access_token"].as_str();
    let token = token.context("the answer has no token; check BROKER_URL")?;
    output.json_or(&answer, || say(printable(token)))
}
