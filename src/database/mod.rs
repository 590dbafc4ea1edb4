//! The way to Postgres: finding its primary, pooling connections, and migrating.
//!
//! No result depends on a server's defaults. No state is left in a session, so a pooler may give
//! each transaction to another backend. Nothing waits without a limit.

mod connector;
mod error;
mod executor;
mod migrate;
mod pool;
mod pooler;
mod search;
mod session;
mod timeline;
mod tls;
mod tunnel;
mod verifier;

use std::time::Duration;

use anyhow::anyhow;
use tokio::time::Instant;

use self::connector::Connector;
pub(crate) use self::connector::Target;
pub(crate) use self::error::{Unfit, describe, is_outage, is_read_only};
pub(crate) use self::executor::Transaction;
pub(crate) use self::pool::Pool;
pub(crate) use self::search::Host;
pub(crate) use self::session::Session;
pub(crate) use self::tls::{Pem, TlsFiles};

const OPERATION_TIMEOUT: Duration = Duration::from_secs(8);

/// Connects, and brings the schema up to date.
pub(crate) async fn open(target: Target, connections: u16) -> anyhow::Result<Pool> {
    let connector = Connector::new(target);
    let connecting = connector.connect(Instant::now() + OPERATION_TIMEOUT);
    let mut session = connecting.await.map_err(|error| {
        anyhow!(
            "cannot connect to Postgres at DATABASE_URL: {}",
            describe(&error)
        )
    })?;
    migrate::run(&mut session).await?;
    session.close().await;
    Ok(Pool::new(connector, connections))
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
        .unwrap_or_else(|_| Err(error::timed_out().into()))
}
