//! What Postgres's errors mean for us, and how to word them.

use std::io::{self, ErrorKind};

use crate::tls;

/// Why a server that answers must not be used.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Unfit {
    #[error("the server is a standby, and only a primary will do")]
    Standby,
    #[error("the server is read-only")]
    ReadOnly,
    #[error("the server is read-only and lacks the latest changes, as a replaced primary would")]
    Behind,
    #[error(
        "the server is an old primary, whose standby has been promoted; to go back to it on \
         purpose, restart the replicas"
    )]
    Superseded,
    #[error("the server has changed since this connection was made")]
    Replaced,
    #[error(
        "a connection pooler shares Postgres's sessions without carrying prepared statements, \
         which would give wrong answers. Put PgBouncer in session mode, or use its transaction \
         mode with version 1.21 or later and max_prepared_statements above 0"
    )]
    Pooler,
}

impl Unfit {
    pub(super) fn of(error: &sqlx::Error) -> Option<Self> {
        match error {
            sqlx::Error::Io(error) => error.get_ref()?.downcast_ref().copied(),
            _ => None,
        }
    }
}

impl From<Unfit> for sqlx::Error {
    fn from(unfit: Unfit) -> Self {
        io::Error::other(unfit).into()
    }
}

pub(super) fn timed_out() -> sqlx::Error {
    io::Error::from(ErrorKind::TimedOut).into()
}

/// Whether trying again later can help, as opposed to a fault in the query or the data.
pub(crate) fn is_outage(error: &sqlx::Error) -> bool {
    use sqlx::Error::{Io, PoolTimedOut, Protocol, Tls};
    // Connection, transaction state (such as read-only), login, database gone, rollback,
    // resources, lock timeout, operator intervention, system error.
    const CLASSES: [&str; 9] = ["08", "25", "28", "3D", "40", "53", "55", "57", "58"];
    // A missing grant, and prepared statements that a pooler has lost or mixed up.
    const CODES: [&str; 3] = ["42501", "26000", "42P05"];
    matches!(error, Io(_) | Tls(_) | Protocol(_) | PoolTimedOut)
        || has_code(error, &CLASSES)
        || has_code(error, &CODES)
}

pub(super) fn is_refused_login(error: &sqlx::Error) -> bool {
    has_code(error, &["28"])
}

pub(crate) fn is_read_only(error: &sqlx::Error) -> bool {
    has_code(error, &["25006"])
}

/// Whether the error's SQLSTATE is one of these codes, or in one of these classes.
pub(super) fn has_code(error: &sqlx::Error, codes: &[&str]) -> bool {
    let found = error.as_database_error().and_then(|error| error.code());
    found.is_some_and(|found| codes.iter().any(|code| found.starts_with(code)))
}

/// The cause, in words that stay the same for as long as it does.
pub(crate) fn describe(error: &sqlx::Error) -> String {
    const NO_ANSWER: &str = "timed out";
    use ErrorKind::{BrokenPipe, ConnectionReset, NotConnected, UnexpectedEof};
    match error {
        sqlx::Error::Database(error) => error.message().into(),
        sqlx::Error::Io(error) => match error.kind() {
            BrokenPipe | ConnectionReset | NotConnected | UnexpectedEof => {
                "the connection was closed".into()
            }
            ErrorKind::TimedOut => NO_ANSWER.into(),
            _ => tls::explain(error),
        },
        sqlx::Error::PoolTimedOut => NO_ANSWER.into(),
        other => tls::explain(other),
    }
}
