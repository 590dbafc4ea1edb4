//! `caller`

use anyhow::{Context, bail, ensure};
use serde::Serialize;
use serde_json::{Value, json};

use super::fields::{Change, Fields, Named, pair};
use super::table::Column;
use super::verbs::{Collection, Everything, Noun, Verb};
use super::{Session, tenant};

/// Each round is won by someone, so this many can change one caller at once.
const MOST_RACES: usize = 50;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    verb: CallerVerb,
    #[command(flatten)]
    tenant: tenant::Choice,
}

#[derive(clap::Subcommand)]
enum CallerVerb {
    #[command(flatten)]
    Common(Verb<Caller>),
    /// Let a caller use an app, or change the given terms of its grant
    Grant {
        caller: String,
        app: String,
        #[command(flatten)]
        terms: Change<Terms>,
    },
    /// Take an app away from a caller; tokens that it holds stay alive
    Ungrant { caller: String, app: String },
}

#[derive(clap::Args, Serialize)]
struct Caller {
    /// A JWT's subject that signs in as this caller; repeat it to give the whole list
    #[arg(long = "identity", value_name = "ISSUER=SUBJECT", value_parser = identity)]
    identities: Option<Vec<Value>>,
}

#[derive(clap::Args, Serialize)]
struct NewCaller {
    /// An app whose tokens it may read; `caller grant` has the other terms
    #[arg(long = "grant", value_name = "APP", value_delimiter = ',')]
    #[arg(value_parser = |app: &str| anyhow::Ok(json!({"app": app})))]
    grants: Option<Vec<Value>>,

    #[command(flatten)]
    #[serde(flatten)]
    caller: Caller,
}

#[derive(clap::Args, Serialize)]
struct Terms {
    /// What the caller may do; `token` for a new grant
    #[arg(long, alias = "action", value_delimiter = ',', value_parser = ["token", "proxy"])]
    actions: Option<Vec<String>>,

    /// The only methods that the proxy passes on, such as GET,HEAD
    #[arg(long, alias = "method", value_delimiter = ',')]
    methods: Option<Vec<String>>,

    /// A path under which the proxy passes calls on; repeat it to give the whole list
    #[arg(long = "path-prefix", value_name = "PATH")]
    path_prefixes: Option<Vec<String>>,

    /// The most proxied calls in flight, on each replica
    #[arg(long, value_name = "COUNT")]
    max_concurrent: Option<u32>,

    /// The most proxied calls a second, on each replica
    #[arg(long, value_name = "COUNT")]
    max_per_second: Option<u32>,
}

impl Fields for Caller {}
impl Fields for NewCaller {}
impl Fields for Terms {}

impl Noun for Caller {
    const NAME: &str = "caller";
    const COLUMNS: &[Column] = &[
        Column("NAME", "name"),
        Column("APPS", "grants.app"),
        Column("SUBJECTS", "identities.subject"),
    ];
    const LOSS: &str = ", with its keys";

    type List = Everything;
    type Create = Named<NewCaller>;
    type Update = Self;
}

pub(super) fn identity(text: &str) -> anyhow::Result<Value> {
    let (issuer, subject) = pair(text)?;
    Ok(json!({"issuer": issuer, "subject": subject}))
}

pub(super) async fn run(args: Args, session: &Session) -> anyhow::Result<()> {
    let callers = args.tenant.collection(session, "callers").await?;
    match args.verb {
        CallerVerb::Common(verb) => callers.run(verb).await,
        CallerVerb::Grant { caller, app, terms } => {
            let terms = terms.body()?;
            let grant = |old: Option<Value>| {
                let mut grant = old.unwrap_or_else(|| json!({"app": app}));
                let fields = grant.as_object_mut().context("a grant is not an object")?;
                fields.extend(terms.clone());
                // Null clears any other, and has the broker refuse a misspelt one.
                fields.retain(|name, value| name != "actions" || !value.is_null());
                Ok(Some(grant))
            };
            let changed = edit_grant(&callers, &caller, &app, grant).await?;
            callers.report::<Caller>(&format!("Granted {app} to"), &changed)
        }
        CallerVerb::Ungrant { caller, app } => {
            let ungrant = |old: Option<Value>| {
                // Saying nothing would let a misspelt name leave the real grant in place.
                ensure!(old.is_some(), "caller {caller} has no grant for {app}");
                Ok(None)
            };
            let changed = edit_grant(&callers, &caller, &app, ungrant).await?;
            callers.report::<Caller>(&format!("Took {app} from"), &changed)
        }
    }
}

/// The API replaces all of a caller's grants at once, so this starts again if another got in between.
async fn edit_grant(
    callers: &Collection<'_>,
    caller: &str,
    app: &str,
    edit: impl Fn(Option<Value>) -> anyhow::Result<Option<Value>>,
) -> anyhow::Result<Value> {
    for _ in 0..MOST_RACES {
        let seen = callers.read(caller).await?;
        ensure!(
            seen.version.is_some(),
            "the answer has no ETag, so another's change could be lost; have any proxy pass it on"
        );
        let grants = seen.body["grants"].as_array().into_iter().flatten();
        let (mut old, mut grants): (Vec<_>, Vec<_>) = grants
            .cloned()
            .partition(|grant| grant["app"] == app.to_ascii_lowercase());
        grants.extend(edit(old.pop())?);
        let request = callers.session.client.patch(&callers.route.join(caller));
        let request = request.if_match(seen.version);
        match request.json(json!({"grants": grants})).send().await {
            Err(error) if error.is("precondition_failed") => {}
            outcome => return Ok(outcome?.body),
        }
    }
    bail!("others keep changing caller {caller}, so this change was not made; try again")
}
