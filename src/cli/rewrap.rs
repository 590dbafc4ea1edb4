//! `rewrap`

use anyhow::ensure;

use super::{say, server};
use crate::clock::Clock;
use crate::config::Secrets;
use crate::database;
use crate::registry::{DataKeys, Rewrap};

pub(super) async fn run() -> anyhow::Result<()> {
    let secrets = Secrets::from_environment();
    let keyring = server::keyring(secrets.master_keys()?)?;
    let pool = &database::open(secrets.database()?, 1).await?;
    let rewrap = Rewrap {
        pool,
        keys: &DataKeys::open(pool, keyring).await?,
        clock: &Clock::system(),
    };
    let pending = rewrap.pending().await?;
    for (position, key) in (1..).zip(&pending) {
        let tenant = key.tenant_id;
        match rewrap.move_key(key).await {
            Ok(()) => say(format_args!("{position} of {}: moved", pending.len()))?,
            Err(error) => say(format_args!(
                "{position} of {}: tenant {tenant} failed: {error}",
                pending.len()
            ))?,
        }
    }
    let left = rewrap.pending().await?.len();
    ensure!(
        left == 0,
        "{left} tenants' keys are still under another master key or version; keep the old keys, check that \
         every replica has the new one first, and run this again"
    );
    say("Everything is under the first master key. The others can be removed.")
}
