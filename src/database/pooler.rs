//! Finds out whether a pooler would mix up prepared statements.
//!
//! sqlx numbers its statements from 1 on each connection. If two connections share a backend, and
//! the pooler passes those names on, one runs the other's statements. An idle pooler hides that,
//! by giving a client the same backend each time, so it takes a second client to show it.

use sqlx::Connection;

use super::error::has_code;
use super::{Session, Unfit};

/// One would do for a pooler that nobody else is using.
const ROUNDS: usize = 4;

/// Returns whether it could make sure, for which it needs the second connection.
pub(super) async fn probe(
    first: &mut Session,
    second: impl Future<Output = sqlx::Result<Session>>,
) -> sqlx::Result<bool> {
    let (backend, keeps_names) = prepare_a_statement(first).await.map_err(|error| {
        // PgBouncer's statement mode takes a transaction for a breach of protocol.
        match has_code(&error, &["08P01", "42P05"]) {
            true => Unfit::Pooler.into(),
            false => error,
        }
    })?;
    if !keeps_names {
        return Ok(true);
    }
    let mut second = match second.await {
        Err(error) if Unfit::of(&error) == Some(Unfit::Pooler) => return Err(error),
        second => second.ok(),
    };
    for _ in 0..ROUNDS {
        first.inspect("").await?;
        if let Some(second) = &mut second {
            second.inspect("").await?;
        }
        if first.backend != backend || second.as_ref().is_some_and(|it| it.backend == backend) {
            return Err(Unfit::Pooler.into());
        }
    }
    let Some(second) = second else {
        return Ok(false);
    };
    second.close().await;
    Ok(true)
}

/// Returns the backend that did, and whether it got the statement under sqlx's own name.
async fn prepare_a_statement(session: &mut Session) -> sqlx::Result<(i32, bool)> {
    let mut db = session.begin().await?;
    let query = sqlx::query_as(
        "SELECT pg_backend_pid(), EXISTS (SELECT FROM pg_prepared_statements WHERE name LIKE 'sqlx%')",
    );
    let found = query.fetch_one(&mut *db).await?;
    // Within the transaction, so that the next client of this backend does not meet it.
    db.clear_cached_statements().await?;
    db.commit().await?;
    Ok(found)
}
