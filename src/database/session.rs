//! A connection that knows which server it leads to, and checks that before each use.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Connection, FromRow, PgConnection};

use super::{Unfit, within};

const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

/// Each statement must see what was committed before it, as after waiting for a lock. The timeouts
/// keep a replica that freezes from holding its locks for ever.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
    SET LOCAL idle_in_transaction_session_timeout = '5s';
    SET LOCAL statement_timeout = '7s';
    SET LOCAL lock_timeout = 0;";

/// What tells one primary, in one state, from another.
#[derive(Clone, Default, PartialEq, FromRow)]
pub(super) struct Server {
    pub started: String,
    pub read_only: bool,
}

/// The server that the newest connection found. Connections to any other are not used again.
pub(super) type CurrentServer = Arc<Mutex<Option<Server>>>;

pub(crate) struct Session {
    connection: PgConnection,
    current: CurrentServer,
    pub(super) server: Server,
    /// The process that answered last. Only a pooler can change it.
    pub(super) backend: i32,
    /// Whether it has left prepared statements behind on another backend.
    has_moved: bool,
}

#[derive(FromRow)]
struct Report {
    #[sqlx(flatten)]
    server: Server,
    backend: i32,
    standby: bool,
    skips_triggers: bool,
    /// The backend holds prepared statements under names that we use, and they may be another's.
    shared: bool,
}

impl Session {
    pub(super) async fn new(
        connection: PgConnection,
        current: CurrentServer,
    ) -> sqlx::Result<Self> {
        let mut session = Self {
            connection,
            current,
            server: Server::default(),
            backend: 0,
            has_moved: false,
        };
        match session.inspect("", "").await {
            Ok((server, _)) => Ok(Self { server, ..session }),
            Err(error) => {
                session.close().await;
                Err(error)
            }
        }
    }

    pub fn is_read_only(&self) -> bool {
        self.server.read_only
    }

    /// Fails unless this still leads to the current primary. Otherwise returns the first row of
    /// `query`, which runs in the same transaction, so that not even a pooler can come between.
    pub async fn confirm(&mut self, query: &'static str) -> sqlx::Result<Option<PgRow>> {
        self.confirm_between("", query).await
    }

    /// [`Self::confirm`], as the start of a transaction, for all of which it then holds.
    pub(super) async fn confirm_and_begin(&mut self) -> sqlx::Result<()> {
        self.confirm_between(BEGIN, "").await.map(drop)
    }

    async fn confirm_between(
        &mut self,
        before: &'static str,
        query: &'static str,
    ) -> sqlx::Result<Option<PgRow>> {
        let (server, row) = self.inspect(before, query).await?;
        match server == self.server && self.current.lock().as_ref() == Some(&server) {
            true => Ok(row),
            false => Err(Unfit::Replaced.into()),
        }
    }

    /// By the simple protocol, which works through any pooler.
    pub(super) async fn inspect(
        &mut self,
        before: &'static str,
        query: &'static str,
    ) -> sqlx::Result<(Server, Option<PgRow>)> {
        let own_backend = if self.has_moved { 0 } else { self.backend };
        let sql = format!(
            "{before}
             SELECT extract(epoch FROM pg_postmaster_start_time())::text AS started,
                    current_setting('default_transaction_read_only')::boolean AS read_only,
                    pg_backend_pid() AS backend, pg_is_in_recovery() AS standby,
                    current_setting('session_replication_role') = 'replica' AS skips_triggers,
                    pg_backend_pid() <> {own_backend} AND EXISTS (
                        SELECT FROM pg_prepared_statements WHERE name LIKE 'sqlx%') AS shared;
             {query}"
        );
        let rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(&mut self.connection);
        let mut rows = rows.await?.into_iter();
        let report = Report::from_row(&rows.next().ok_or(sqlx::Error::RowNotFound)?)?;
        self.has_moved |= report.backend != self.backend && self.cached_statements_size() > 0;
        self.backend = report.backend;
        match report {
            Report { standby: true, .. } => Err(Unfit::Standby.into()),
            Report {
                skips_triggers: true,
                ..
            } => Err(Unfit::NoTriggers.into()),
            Report { shared: true, .. } => Err(Unfit::Pooler.into()),
            Report { server, .. } => Ok((server, rows.next())),
        }
    }

    /// Unlike dropping it, leaves no complaint in the server's log.
    pub async fn close(self) {
        let _ = within(CLOSE_TIMEOUT, self.connection.close()).await;
    }
}

impl Deref for Session {
    type Target = PgConnection;

    fn deref(&self) -> &PgConnection {
        &self.connection
    }
}

impl DerefMut for Session {
    fn deref_mut(&mut self) -> &mut PgConnection {
        &mut self.connection
    }
}
