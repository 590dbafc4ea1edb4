//! `usage`

use std::num::NonZeroUsize;

use chrono::{DateTime, Utc};

use super::Session;
use super::fields::past;
use super::table::Column;
use crate::client::Route;

const COLUMNS: &[Column] = &[
    Column("HOUR", "hour"),
    Column("TENANT", "tenant"),
    Column("APP", "app"),
    Column("CALLER", "caller"),
    Column("TOKEN READS", "token_reads"),
    Column("PROXY CALLS", "proxy_calls"),
    Column("FAILURES", "failures"),
];

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Only this tenant's usage
    #[arg(long, short, env = "BROKER_TENANT")]
    tenant: Option<String>,

    /// Only this app's
    #[arg(long)]
    app: Option<String>,

    /// Only this caller's
    #[arg(long)]
    caller: Option<String>,

    /// From this time: 2h (ago), 2030-01-31 or 2030-01-31T09:00:00Z; by default, for 24 hours
    #[arg(long, value_name = "WHEN", value_parser = past)]
    since: Option<DateTime<Utc>>,

    /// Before this time
    #[arg(long, value_name = "WHEN", value_parser = past)]
    until: Option<DateTime<Utc>>,

    /// One row for each of these, summed over the rest
    #[arg(long, value_parser = ["hour", "app", "caller"])]
    group_by: Option<String>,

    /// Only the first rows
    #[arg(long, short = 'n', value_name = "COUNT")]
    limit: Option<NonZeroUsize>,
}

pub(super) async fn run(args: Args, Session { client, output }: &Session) -> anyhow::Result<()> {
    let request = client
        .get(&Route::admin("usage"))
        .query("tenant", args.tenant.filter(|name| !name.is_empty()))
        .query("app", args.app)
        .query("caller", args.caller)
        .query("since", args.since.map(|time| time.to_rfc3339()))
        .query("until", args.until.map(|time| time.to_rfc3339()))
        .query("group_by", args.group_by);
    let limit = args.limit.map(usize::from);
    output.list(&request, COLUMNS, limit).await
}
