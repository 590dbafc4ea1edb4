//! `audit`

use std::num::NonZeroUsize;
use std::path::PathBuf;

use chrono::{DateTime, Utc};

use super::fields::past;
use super::follow::CursorFile;
use super::output::Output;
use super::table::Column;
use super::{Session, follow};
use crate::client::Route;

/// The trail may hold millions, and a person wants the latest.
const EVENTS_ON_A_TERMINAL: usize = 50;

const COLUMNS: &[Column] = &[
    Column("AT", "at"),
    Column("TENANT", "tenant"),
    Column("ACTOR", "actor"),
    Column("ACTION", "action"),
    Column("TARGET", "target"),
    Column(
        "PERSON",
        "actor_claims.preferred_username|actor_claims.email|actor_claims.oid",
    ),
    Column("ADDRESS", "client_address"),
    Column("DETAILS", "details"),
];

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Only this tenant's events
    #[arg(long, short, env = "BROKER_TENANT")]
    tenant: Option<String>,

    /// From this time: 2h (ago), 2030-01-31 or 2030-01-31T09:00:00Z; a kept cursor overrides it
    #[arg(long, value_name = "WHEN", value_parser = past)]
    since: Option<DateTime<Utc>>,

    #[command(flatten)]
    search: Search,

    /// Write every event as a line of JSON, oldest first, and wait for more
    #[arg(long, conflicts_with = "Search")]
    follow: bool,

    /// Where --follow keeps its place, to go on from there the next time. Give each follower its
    /// own, in a folder that it can write to. Events that a pipe has taken count as written, so
    /// where none may be lost, write to a file and ship that
    #[arg(
        long,
        value_name = "FILE",
        requires = "follow",
        conflicts_with = "Search"
    )]
    cursor_file: Option<PathBuf>,
}

#[derive(clap::Args)]
struct Search {
    /// Such as operator/dana, caller/billing or admin-key
    #[arg(long)]
    actor: Option<String>,

    /// Such as app_updated or token_minted
    #[arg(long)]
    action: Option<String>,

    /// Such as app/investors
    #[arg(long)]
    target: Option<String>,

    /// The events of one request
    #[arg(long, value_name = "ID")]
    request_id: Option<String>,

    /// The events of one client, by its IP address
    #[arg(long, value_name = "ADDRESS")]
    client_address: Option<String>,

    /// The events of one trace, by the second field of its traceparent
    #[arg(long, value_name = "ID")]
    trace_id: Option<String>,

    /// Before this time
    #[arg(long, value_name = "WHEN", value_parser = past)]
    until: Option<DateTime<Utc>>,

    /// Only the newest events; by default all, or 50 in a table
    #[arg(long, short = 'n', value_name = "COUNT")]
    limit: Option<NonZeroUsize>,
}

pub(super) async fn run(args: Args, Session { client, output }: &Session) -> anyhow::Result<()> {
    let (route, search) = (Route::admin("audit"), args.search);
    let tenant = args.tenant.filter(|name| !name.is_empty());
    let since = args.since.map(|time| time.to_rfc3339());
    let within = |route| {
        client
            .get(&route)
            .query("tenant", tenant.as_ref())
            .query("since", since)
    };
    if args.follow {
        let file = args
            .cursor_file
            .map(|path| CursorFile::new(path, tenant.as_deref()));
        return follow::run(&within(route.join("feed")), file).await;
    }
    let request = within(route)
        .query("actor", search.actor)
        .query("action", search.action)
        .query("target", search.target)
        .query("request_id", search.request_id)
        .query("client_address", search.client_address)
        .query("trace_id", search.trace_id)
        .query("until", search.until.map(|time| time.to_rfc3339()));
    let default = (*output == Output::Table).then_some(EVENTS_ON_A_TERMINAL);
    let limit = search.limit.map(usize::from).or(default);
    output.list(&request, COLUMNS, limit).await
}
