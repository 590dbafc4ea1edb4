//! The connection to Postgres, its migrations, and how long anything waits for it.

use std::io;
use std::time::Duration;

use anyhow::Context;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{Connection, PgConnection, PgPool};

const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(3);
const OPERATION_TIMEOUT: Duration = Duration::from_secs(8);

/// Connects, and brings the schema up to date. Replicas that start together take turns.
pub(crate) async fn open(options: &PgConnectOptions, connections: u16) -> anyhow::Result<PgPool> {
    // A pool would retry, and then report a timeout in place of the cause.
    let mut connection = bounded(PgConnection::connect_with(options))
        .await
        .context("cannot connect to Postgres at DATABASE_URL")?;
    let mut migrator = sqlx::migrate!();
    // During an upgrade, an older replica may restart after a newer one has migrated.
    migrator.set_ignore_missing(true);
    migrator
        .run(&mut connection)
        .await
        .context("cannot migrate the database at DATABASE_URL")?;
    connection.close().await?;

    Ok(PgPoolOptions::new()
        .max_connections(connections.into())
        .acquire_timeout(ACQUIRE_TIMEOUT)
        .connect_lazy_with(options.clone()))
}

/// Gives up on `work` when Postgres has stopped answering, which TCP can take minutes to notice.
pub(crate) async fn bounded<T, E: From<sqlx::Error>>(
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    within(OPERATION_TIMEOUT, work).await
}

pub(crate) async fn within<T, E: From<sqlx::Error>>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    tokio::time::timeout(limit, work)
        .await
        .unwrap_or_else(|_| Err(sqlx::Error::Io(io::ErrorKind::TimedOut.into()).into()))
}

/// Whether trying again later can help, as opposed to a fault in the query or the data.
pub(crate) fn is_outage(error: &sqlx::Error) -> bool {
    use sqlx::Error::{Database, Io, PoolClosed, PoolTimedOut, Protocol, Tls};
    // Connection, transaction state (a standby is read-only), login, database gone, rollback,
    // resources, lock timeout, operator intervention, system error.
    const CLASSES: [&str; 9] = ["08", "25", "28", "3D", "40", "53", "55", "57", "58"];
    match error {
        Io(_) | Tls(_) | Protocol(_) | PoolTimedOut | PoolClosed => true,
        Database(error) => error
            .code()
            .is_some_and(|code| CLASSES.iter().any(|class| code.starts_with(class))),
        _ => false,
    }
}
