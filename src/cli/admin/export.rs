//! `export`: the file that `apply` would find nothing to change for.

use anyhow::anyhow;

use super::Session;
use super::tenant::Choice;
use crate::apply::export;
use crate::cli::say;
use crate::manifest::to_yaml;

pub(super) async fn run(tenant: Choice, session: &Session) -> anyhow::Result<()> {
    let name = tenant.name(session).await?.parse();
    let name = name.map_err(|why| anyhow!("--tenant {why}"))?;
    let document = export(&session.client, &name).await?;
    (session.output).json_or(&document, || say(to_yaml(&document)))
}
