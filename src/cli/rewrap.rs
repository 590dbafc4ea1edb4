//! `rewrap`

use anyhow::ensure;

use super::say;
use crate::clock::Clock;
use crate::config::Secrets;
use crate::crypto::Keyring;
use crate::database;
use crate::registry::{Rewrap, check_master_keys};

pub(super) async fn run() -> anyhow::Result<()> {
    let secrets = Secrets::from_environment();
    let keyring = &Keyring::new(secrets.master_keys()?)?;
    let pool = &database::open(secrets.database()?, 1).await?;
    check_master_keys(pool, keyring).await?;

    let rewrap = Rewrap {
        pool,
        keyring,
        clock: &Clock::system(),
    };
    let pending = rewrap.pending().await?;
    for (position, (tenant, sealed)) in (1..).zip(&pending) {
        match rewrap.move_key(*tenant, sealed).await {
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
        "{left} tenants' keys are still under another master key; keep the old keys, check that \
         every replica has the new one first, and run this again"
    );
    say("Everything is under the first master key. The others can be removed.")
}
