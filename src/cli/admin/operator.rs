//! `operator`

use anyhow::Context;
use serde::Serialize;
use serde_json::{Value, json};

use super::Session;
use super::caller::identity;
use super::fields::{Body, Fields, Named, given, pair};
use super::table::Column;
use super::verbs::{Collection, Everything, Noun, Verb};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    verb: Verb<Operator>,
}

#[derive(clap::Args, Serialize)]
struct Operator {
    /// An admin changes things, and a viewer only reads
    #[arg(long, value_parser = ["admin", "viewer"])]
    role: Option<String>,

    /// A JWT's subject that signs in as this operator; with --claims, gives the whole list
    #[arg(long = "identity", value_name = "ISSUER=SUBJECT", value_parser = identity)]
    #[serde(skip)]
    subjects: Vec<Value>,

    /// JWTs that have all of these claims, such as 'sso={"realm_access.roles": "auditor"}'
    #[arg(long, value_name = "ISSUER=JSON", value_parser = claims)]
    #[serde(skip)]
    claims: Vec<Value>,

    /// Like --claims, but a name with dots is only ever a top-level claim
    #[arg(long, value_name = "ISSUER=JSON", value_parser = literal_claims)]
    #[serde(skip)]
    literal_claims: Vec<Value>,
}

// One of the two is required, so that a forgotten flag cannot make an admin of every tenant.
#[derive(clap::Args, Serialize)]
#[command(mut_arg("role", |role| role.required(true)))]
#[command(group = clap::ArgGroup::new("reach").args(["tenant", "platform"]).required(true))]
struct NewOperator {
    /// The one tenant that it is an operator of
    #[arg(long, short)]
    tenant: Option<String>,

    /// Make it an operator of the platform, and so of every tenant
    #[arg(long)]
    #[serde(skip)]
    platform: bool,

    #[command(flatten)]
    #[serde(skip)]
    operator: Operator,
}

impl Fields for Operator {
    fn body(&self) -> anyhow::Result<Body> {
        let mut body = given(self)?;
        let identities = [&self.subjects[..], &self.claims, &self.literal_claims].concat();
        if !identities.is_empty() {
            body.insert("identities".into(), identities.into());
        }
        Ok(body)
    }
}

impl Fields for NewOperator {
    fn body(&self) -> anyhow::Result<Body> {
        Ok(given(self)?
            .into_iter()
            .chain(self.operator.body()?)
            .collect())
    }
}

impl Noun for Operator {
    const NAME: &str = "operator";
    const COLUMNS: &[Column] = &[
        Column("NAME", "name"),
        Column("ROLE", "role"),
        Column("TENANT", "tenant"),
        Column("ISSUERS", "identities.issuer"),
    ];
    const LOSS: &str = ", with its keys";

    type List = Everything;
    type Create = Named<NewOperator>;
    type Update = Self;
}

fn claims(text: &str) -> anyhow::Result<Value> {
    let (issuer, claims) = pair(text)?;
    let claims: Body = serde_json::from_str(&claims).context("expected a JSON object after `=`")?;
    Ok(json!({"issuer": issuer, "claims": claims}))
}

fn literal_claims(text: &str) -> anyhow::Result<Value> {
    let mut rule = claims(text)?;
    rule["literal"] = true.into();
    Ok(rule)
}

pub(super) async fn run(args: Args, session: &Session) -> anyhow::Result<()> {
    let operators = Collection::of_platform(session, "operators");
    operators.run(args.verb).await
}
