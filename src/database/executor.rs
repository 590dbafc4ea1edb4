//! Statements and transactions that mean the same whatever the server's defaults.

use std::fmt;
use std::ops::{Deref, DerefMut};

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};
use sqlx::postgres::{PgArguments, PgQueryResult, PgRow, PgStatement, PgTypeInfo};
use sqlx::{Describe, Either, Execute, Executor, PgConnection, Postgres, SqlStr};

use super::error::has_code;
use super::pool::{Loan, State};
use super::{Pool, bounded};

/// Each statement must see what was committed before it, as after waiting for a lock. The timeouts
/// keep a replica that freezes from holding its locks for ever.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
    SET LOCAL idle_in_transaction_session_timeout = '5s';
    SET LOCAL statement_timeout = '7s';
    SET LOCAL lock_timeout = 0";

/// A serialization failure, and a deadlock.
const CONFLICTS: [&str; 2] = ["40001", "40P01"];

type Step = Either<PgQueryResult, PgRow>;

/// Rolls back when it is dropped. It has no time limit of its own: run it [`bounded`].
pub(crate) struct Transaction(Loan);

impl Transaction {
    pub async fn commit(mut self) -> sqlx::Result<()> {
        self.execute("COMMIT").await?;
        self.0.state = State::Done;
        Ok(())
    }
}

impl Pool {
    pub async fn begin(&self) -> sqlx::Result<Transaction> {
        let mut transaction = Transaction(self.acquire(State::Transaction).await?);
        transaction.execute(BEGIN).await?;
        Ok(transaction)
    }

    /// A lone statement needs no `BEGIN`, and so holds no lock while a replica is frozen. It runs
    /// at the server's default level, where a stricter one can only make it fail in a conflict.
    /// Running it again then sees the other's commit, as `READ COMMITTED` would have.
    async fn run_named(&self, sql: SqlStr, arguments: PgArguments) -> sqlx::Result<Vec<Step>> {
        let mut loan = self.acquire(State::Statement).await?;
        loop {
            let query = sqlx::query_with(sql.clone(), arguments.clone());
            match loan.session.fetch_many(query).try_collect().await {
                Err(error) if has_code(&error, &CONFLICTS) => {}
                outcome => return outcome.inspect(|_| loan.state = State::Done),
            }
        }
    }

    /// sqlx parses and executes in two round trips. Between them, only a transaction keeps a
    /// pooler from giving the backend, and its one unnamed statement, to someone else.
    async fn run_unnamed(&self, sql: SqlStr, arguments: PgArguments) -> sqlx::Result<Vec<Step>> {
        let mut transaction = self.begin().await?;
        let query = sqlx::query_with(sql, arguments).persistent(false);
        let steps = transaction.fetch_many(query).try_collect().await?;
        transaction.commit().await?;
        Ok(steps)
    }
}

impl<'p> Executor<'p> for &'p Pool {
    type Database = Postgres;

    fn fetch_many<'e, 'q: 'e, E>(self, mut query: E) -> BoxStream<'e, sqlx::Result<Step>>
    where
        'p: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        let steps = bounded(async move {
            let arguments = query.take_arguments().map_err(sqlx::Error::Encode)?;
            let arguments = arguments.unwrap_or_default();
            match query.persistent() {
                true => self.run_named(query.sql(), arguments).await,
                false => self.run_unnamed(query.sql(), arguments).await,
            }
        });
        let steps = steps.map_ok(|steps| stream::iter(steps).map(Ok));
        steps.try_flatten_stream().boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<PgRow>>>
    where
        'p: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        async move { self.fetch(query).try_next().await }.boxed()
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [PgTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<PgStatement>>
    where
        'p: 'e,
    {
        bounded(async move { self.begin().await?.prepare_with(sql, parameters).await }).boxed()
    }

    fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, sqlx::Result<Describe<Postgres>>>
    where
        'p: 'e,
    {
        bounded(async move { self.begin().await?.describe(sql).await }).boxed()
    }
}

/// `Executor` asks for this. It leaves out the settings, which hold a password.
impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").finish_non_exhaustive()
    }
}

impl Deref for Transaction {
    type Target = PgConnection;

    fn deref(&self) -> &PgConnection {
        &self.0.session
    }
}

impl DerefMut for Transaction {
    fn deref_mut(&mut self) -> &mut PgConnection {
        &mut self.0.session
    }
}
