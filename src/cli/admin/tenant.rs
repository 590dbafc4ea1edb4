//! `tenant`, and how the other nouns know which tenant is meant.

use anyhow::bail;
use serde::Serialize;
use serde_json::{Value, json};

use super::Session;
use super::fields::{Fields, Named, pair};
use super::prompt::Consent;
use super::table::{Column, cell};
use super::verbs::{Collection, Everything, Noun, Verb};
use crate::cli::note;
use crate::client::Route;
use crate::name::Name;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    verb: TenantVerb,
}

#[derive(clap::Subcommand)]
enum TenantVerb {
    #[command(flatten)]
    Common(Verb<Tenant>),
    /// Seal a tenant's data under a new key, after asking
    RotateKey {
        name: String,
        #[command(flatten)]
        consent: Consent,
    },
}

#[derive(clap::Args, Serialize)]
struct Tenant {
    /// JWT subjects that its admins may give to callers; repeat it to give the whole list
    #[arg(long = "identity-scope", value_name = "ISSUER=PREFIX", value_parser = scope)]
    identity_scopes: Option<Vec<Value>>,

    /// The most apps that it may have
    #[arg(long, value_name = "COUNT")]
    max_apps: Option<u32>,

    /// The most callers that it may have
    #[arg(long, value_name = "COUNT")]
    max_callers: Option<u32>,
}

impl Fields for Tenant {}

impl Noun for Tenant {
    const NAME: &str = "tenant";
    const COLUMNS: &[Column] = &[
        Column("NAME", "name"),
        Column("MAX APPS", "max_apps"),
        Column("MAX CALLERS", "max_callers"),
        Column("CREATED", "created_at"),
    ];
    const LOSS: &str = ", with its callers, operators and keys";

    type List = Everything;
    type Create = Named<Self>;
    type Update = Self;
}

fn scope(text: &str) -> anyhow::Result<Value> {
    let (issuer, prefix) = pair(text)?;
    Ok(json!({"issuer": issuer, "subject_prefix": prefix}))
}

pub(super) async fn run(args: Args, session: &Session) -> anyhow::Result<()> {
    let tenants = Collection::of_platform(session, "tenants");
    match args.verb {
        TenantVerb::Common(verb) => tenants.run(verb).await,
        TenantVerb::RotateKey { name, consent } => {
            let title = tenants.title::<Tenant>(&tenants.read(&name).await?.body);
            consent.ask(&format!("Replace the key that seals {title}?"))?;
            let route = tenants.route.join(name).join("rotate-key");
            let answer = session.client.post(&route).send().await?;
            note(format_args!(
                "Replaced the key of {title}. Sealed again: {}.",
                cell(&answer.body)
            ));
            session.output.json_or(&answer.body, || Ok(()))
        }
    }
}

#[derive(clap::Args)]
pub(in crate::cli) struct Choice {
    /// The tenant; not needed if you can see only one
    #[arg(long, short, env = "BROKER_TENANT", global = true, display_order = 99)]
    tenant: Option<String>,
}

impl Choice {
    pub fn named(&self) -> Option<&str> {
        self.tenant.as_deref().filter(|name| !name.is_empty())
    }

    /// Credentials in the wrong tenant would be another team's to use.
    pub(super) fn agree_with_file(&mut self, tenant: &Name) -> anyhow::Result<()> {
        if self
            .named()
            .is_some_and(|named| !named.eq_ignore_ascii_case(tenant.as_str()))
        {
            bail!("the file is for tenant {tenant}, and --tenant or BROKER_TENANT names another");
        }
        self.tenant = Some(tenant.to_string());
        Ok(())
    }

    pub(super) async fn name(&self, session: &Session) -> anyhow::Result<String> {
        match self.named() {
            Some(name) => Ok(name.into()),
            None => only_tenant(session).await,
        }
    }

    /// The tenant's `apps` or `callers`.
    pub(super) async fn collection<'a>(
        &self,
        session: &'a Session,
        segment: &str,
    ) -> anyhow::Result<Collection<'a>> {
        let name = self.name(session).await?;
        Ok(Collection {
            session,
            route: Route::tenant(&name).join(segment),
            place: format!(" in tenant {name}"),
        })
    }
}

async fn only_tenant(session: &Session) -> anyhow::Result<String> {
    let request = session.client.get(&Route::admin("tenants"));
    match &request.page(None, 2).await?.items[..] {
        [only] => Ok(cell(&only["name"])),
        [] => bail!("there is no tenant yet; make one with `tenant create NAME`"),
        _ => bail!("name a tenant with --tenant or BROKER_TENANT; `tenant list` shows them"),
    }
}
