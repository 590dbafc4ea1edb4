//! One way to read each kind of record, shared by the admin API and the in-memory copy.

use futures_util::TryStreamExt;
use sqlx::postgres::PgRow;
use sqlx::{FromRow, PgExecutor, Postgres, QueryBuilder};
use uuid::Uuid;

use super::{Error, Result, Version};
use crate::audit::Owner;
use crate::id::{CallerId, OperatorId, TenantId};
use crate::name::Name;

pub(crate) trait Record: for<'row> FromRow<'row, PgRow> {
    /// What messages and audit events call it.
    const KIND: &'static str;
    /// A query with no `WHERE`, whose main table is called `t`.
    const SELECT: &'static str;
    const TENANT_COLUMN: &'static str = "t.tenant_id";
    /// Unique within a list, which is sorted and paged by it.
    const SORT_KEY: &'static str = "t.name";

    fn sort_key(&self) -> String;
    fn version(&self) -> Version;

    /// The tenant whose operators may see events about it, beside the platform's.
    fn events_owner(&self) -> Option<Owner> {
        None
    }
}

/// Whose an API key is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Holder {
    Caller(CallerId),
    Operator(OperatorId),
}

/// Every condition that is given must hold.
#[derive(Clone, Copy, Default)]
pub(crate) struct Filter<'a> {
    pub ids: Option<&'a [Uuid]>,
    pub tenants: Option<&'a [TenantId]>,
    pub name: Option<&'a Name>,
    pub holder: Option<Holder>,
    pub after: Option<&'a str>,
    pub limit: Option<u32>,
}

impl<'a> Filter<'a> {
    pub fn id(id: &'a Uuid) -> Self {
        Self::ids(std::slice::from_ref(id))
    }

    pub fn ids(ids: &'a [Uuid]) -> Self {
        Self {
            ids: Some(ids),
            ..Self::default()
        }
    }

    pub fn named(name: &'a Name) -> Self {
        Self {
            name: Some(name),
            ..Self::default()
        }
    }

    /// The records of these tenants; with `None`, all records.
    pub fn scope(tenants: &'a Option<Vec<TenantId>>) -> Self {
        Self {
            tenants: tenants.as_deref(),
            ..Self::default()
        }
    }

    pub fn within(self, tenant: &'a TenantId) -> Self {
        Self {
            tenants: Some(std::slice::from_ref(tenant)),
            ..self
        }
    }

    fn query<R: Record>(self) -> QueryBuilder<Postgres> {
        let mut sql = QueryBuilder::new(R::SELECT);
        sql.push(" WHERE true");
        if let Some(ids) = self.ids {
            sql.push(" AND t.id = ANY(").push_bind(ids).push(")");
        }
        match self.tenants {
            // Only with `=` does Postgres see that the index already has the order we want.
            Some([tenant]) => sql
                .push(format_args!(" AND {} = ", R::TENANT_COLUMN))
                .push_bind(tenant),
            Some(tenants) => sql
                .push(format_args!(" AND {} = ANY(", R::TENANT_COLUMN))
                .push_bind(tenants)
                .push(")"),
            None => &mut sql,
        };
        if let Some(name) = self.name {
            sql.push(" AND t.name = ").push_bind(name);
        }
        match self.holder {
            Some(Holder::Caller(id)) => sql.push(" AND t.caller_id = ").push_bind(id),
            Some(Holder::Operator(id)) => sql.push(" AND t.operator_id = ").push_bind(id),
            None => &mut sql,
        };
        if let Some(after) = self.after {
            sql.push(format_args!(" AND {} > ", R::SORT_KEY))
                .push_bind(after);
        }
        if let Some(limit) = self.limit {
            sql.push(format_args!(" ORDER BY {} LIMIT ", R::SORT_KEY));
            sql.push_bind(i64::from(limit));
        }
        sql
    }
}

/// A row that cannot be read is logged and left out, so that one bad edit stops nothing else.
pub(super) async fn select<R: Record>(
    db: impl PgExecutor<'_>,
    filter: Filter<'_>,
) -> sqlx::Result<Vec<R>> {
    let mut sql = filter.query::<R>();
    // A plan cached while a table was small would scan it once it is large.
    let mut rows = sql.build().persistent(false).fetch(db);
    let mut records = Vec::new();
    while let Some(row) = rows.try_next().await? {
        match R::from_row(&row) {
            Ok(record) => records.push(record),
            Err(error) => tracing::error!(%error, kind = R::KIND, "a stored record is unreadable"),
        }
    }
    Ok(records)
}

pub(super) async fn select_one<R: Record>(
    db: impl PgExecutor<'_>,
    filter: Filter<'_>,
) -> Result<R> {
    select(db, filter)
        .await?
        .pop()
        .ok_or(Error::NotFound(R::KIND))
}
