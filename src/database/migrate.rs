//! Brings the schema up to date. A schema that is up to date is only read, so serving needs no
//! right to change it, and starts on a read-only server.

use std::time::Duration;

use anyhow::{anyhow, ensure};
use sqlx::migrate::{Migrate, MigrateError, Migrator};
use sqlx::{Connection, PgConnection};

use super::error::has_code;
use super::{bounded, describe, within};

const MIGRATION_TIMEOUT: Duration = Duration::from_secs(10 * 60);

/// Replicas that start together take turns. sqlx's own lock is the session's, which a pooler would
/// leave behind on some backend for ever.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
    SET LOCAL idle_in_transaction_session_timeout = '30s';
    SET LOCAL statement_timeout = 0;
    SET LOCAL lock_timeout = 0;
    SELECT set_config(name, '0', true) FROM pg_settings WHERE name = 'transaction_timeout';
    SELECT pg_advisory_xact_lock(1, hashtext('sei-token-broker migrations'))";

/// No right to create or alter, and no schema that the role may use.
const NOT_ALLOWED: [&str; 2] = ["42501", "3F000"];

pub(super) async fn run(db: &mut PgConnection) -> anyhow::Result<()> {
    let mut migrator = sqlx::migrate!();
    // During an upgrade, an older replica may restart after a newer one has migrated.
    migrator.set_ignore_missing(true).set_locking(false);
    for version in pending(db, &migrator).await? {
        tracing::info!(version, "applying a migration");
        // A transaction each, so that one's locks are not held while the next waits for its own.
        let applying = within(MIGRATION_TIMEOUT, async {
            let mut db = db.begin_with(BEGIN).await?;
            migrator.run_direct(Some(version), &mut *db, false).await?;
            Ok(db.commit().await?)
        });
        applying.await.map_err(|error| match cause(&error) {
            Some(cause) if has_code(cause, &NOT_ALLOWED) => anyhow!(
                "migration {version} is pending, and the role in DATABASE_URL may not apply it \
                 ({}); run `sei-token-broker migrate` as the schema's owner, and check this \
                 role's grants",
                describe(cause)
            ),
            _ => anyhow!("cannot migrate the database at DATABASE_URL: {error}"),
        })?;
    }
    Ok(())
}

async fn pending(db: &mut PgConnection, migrator: &Migrator) -> anyhow::Result<Vec<i64>> {
    let applied = match bounded(db.list_applied_migrations(&migrator.table_name)).await {
        Ok(applied) => applied,
        Err(error) if cause(&error).is_some_and(|cause| has_code(cause, &["42P01"])) => Vec::new(),
        Err(error) => {
            let cause = cause(&error).map_or_else(|| error.to_string(), describe);
            return Err(anyhow!(
                "cannot read the migrations at DATABASE_URL: {cause}"
            ));
        }
    };
    let mut pending = Vec::new();
    for ours in migrator.iter() {
        match applied.iter().find(|theirs| theirs.version == ours.version) {
            Some(theirs) => ensure!(
                theirs.checksum == ours.checksum,
                "the database at DATABASE_URL has another migration {} than this program's",
                ours.version
            ),
            None => pending.push(ours.version),
        }
    }
    Ok(pending)
}

fn cause(error: &MigrateError) -> Option<&sqlx::Error> {
    match error {
        MigrateError::Execute(cause) | MigrateError::ExecuteMigration(cause, _) => Some(cause),
        _ => None,
    }
}
