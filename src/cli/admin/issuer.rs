//! `issuer`

use std::path::PathBuf;

use anyhow::{Context, anyhow};
use serde::Serialize;

use super::Session;
use super::fields::{Body, Fields, Named, given};
use super::table::Column;
use super::verbs::{Collection, Everything, Noun, Verb};
use crate::manifest::{Form, read_text};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    verb: Verb<Issuer>,
}

#[derive(clap::Args, Serialize)]
struct Issuer {
    /// The `iss` claim, exactly; a new issuer needs it
    #[arg(long, value_name = "URL")]
    issuer: Option<String>,

    /// What the `aud` claim must be or contain; a new issuer needs it
    #[arg(long)]
    audience: Option<String>,

    /// Where its public keys are; by default, OpenID Connect discovery finds them
    #[arg(long, value_name = "URL", conflicts_with = "jwks")]
    jwks_url: Option<String>,

    /// Its public keys as a JWK Set, or - for standard input
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    jwks: Option<PathBuf>,

    /// PEM roots that the broker is to trust, besides the system's, when it fetches the keys
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    ca: Option<PathBuf>,

    /// A public client of the broker's own; with it, the pages offer single sign-on here
    #[arg(long, value_name = "ID")]
    client_id: Option<String>,

    /// What single sign-on asks for beside `openid`; by default, `profile email`
    #[arg(long)]
    scope: Option<String>,
}

impl Fields for Issuer {
    fn body(&self) -> anyhow::Result<Body> {
        let mut body = given(self)?;
        if let Some(path) = &self.jwks {
            let text = read_text(path).map_err(|error| anyhow!("the file of --jwks {error}"))?;
            let keys = serde_json::from_str(text.expose());
            body.insert(
                "jwks".into(),
                keys.context("the file of --jwks is not JSON")?,
            );
        }
        if let Some(path) = &self.ca {
            let pem = Form::Pem.read(path);
            let pem = pem.map_err(|error| anyhow!("the file of --ca {error}"))?;
            body.insert("ca".into(), pem.expose().into());
        }
        Ok(body)
    }
}

impl Noun for Issuer {
    const NAME: &str = "issuer";
    const COLUMNS: &[Column] = &[
        Column("NAME", "name"),
        Column("AUDIENCE", "audience"),
        Column("ISSUER", "issuer"),
        Column("STATE", "status.state"),
        Column("KEYS", "status.usable_keys"),
        Column("FETCHED", "status.last_success_at"),
    ];
    const LOSS: &str = "";
    /// It makes the broker forget the issuer's keys and JWTs.
    const EMPTY_UPDATE_ACTS: bool = true;

    type List = Everything;
    type Create = Named<Self>;
    type Update = Self;
}

pub(super) async fn run(args: Args, session: &Session) -> anyhow::Result<()> {
    let issuers = Collection::of_platform(session, "issuers");
    issuers.run(args.verb).await
}
