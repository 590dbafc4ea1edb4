//! `migrate`

use crate::config::Secrets;
use crate::database;

pub(super) async fn run() -> anyhow::Result<()> {
    database::open(Secrets::from_environment().database()?, 1).await?;
    super::say("The database is up to date.")
}
