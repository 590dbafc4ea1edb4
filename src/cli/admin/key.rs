//! `key`

use anyhow::bail;
use chrono::{DateTime, Utc};
use serde::Serialize;

use super::fields::{Fields, future};
use super::table::Column;
use super::verbs::{Collection, Everything, Noun, Verb};
use super::{Session, tenant};

#[derive(clap::Args)]
#[command(after_help = "A key's NAME is its id. `create` prints only the key, and only once.")]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    verb: Verb<Key>,

    /// The caller that holds the keys
    #[arg(long, global = true, value_name = "NAME")]
    caller: Option<String>,

    /// The operator that holds the keys
    #[arg(long, global = true, value_name = "NAME")]
    operator: Option<String>,

    #[command(flatten)]
    tenant: tenant::Choice,
}

#[derive(clap::Args, Serialize)]
struct Key {
    /// When it stops working: 90d, 2030-01-31 or 2030-01-31T09:00:00Z
    #[arg(long, visible_alias = "expires", value_name = "WHEN", value_parser = future)]
    expires_at: Option<DateTime<Utc>>,
}

impl Fields for Key {}

impl Noun for Key {
    const NAME: &str = "key";
    const COLUMNS: &[Column] = &[
        Column("ID", "id"),
        Column("CREATED", "created_at"),
        Column("EXPIRES", "expires_at"),
        Column("LAST USED", "last_used_at"),
    ];
    const LOSS: &str = "";

    type List = Everything;
    type Create = Self;
    type Update = Self;
}

pub(super) async fn run(args: Args, session: &Session) -> anyhow::Result<()> {
    let (kind, name, holders) = match (args.caller, args.operator) {
        (Some(name), None) => {
            let callers = args.tenant.collection(session, "callers").await?;
            ("caller", name, callers)
        }
        (None, Some(name)) => {
            let operators = Collection::of_platform(session, "operators");
            ("operator", name, operators)
        }
        _ => bail!("say whose keys, with either --caller NAME or --operator NAME"),
    };
    let keys = Collection {
        session,
        route: holders.route.join(&name).join("keys"),
        place: format!(" of {kind} {name}{}", holders.place),
    };
    keys.run(args.verb).await
}
