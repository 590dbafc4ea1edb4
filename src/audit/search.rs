//! Selects audit rows.

use chrono::{DateTime, Utc};
use serde::Serialize;
use serde_json::Value;
use sqlx::QueryBuilder;

use super::Action;
use crate::database::Pool;
use crate::id::{AppId, RequestId, TenantId};
use crate::name::Name;

/// One event of the audit trail.
#[derive(Serialize, sqlx::FromRow, utoipa::ToSchema)]
#[schema(as = AuditEvent)]
pub(crate) struct Entry {
    /// Grows with each event written.
    #[serde(rename = "id")]
    pub position: i64,
    pub at: DateTime<Utc>,
    pub tenant: Option<Name>,
    /// `operator/<name>` for an operator's key, `caller/<name>`, `jwt/<issuer>/<subject>` for a JWT
    /// that is no caller's, `admin-key`, `anonymous`, or `broker` for its own work, such as a mint.
    #[schema(example = "operator/dana")]
    pub actor: String,
    /// Who a `jwt/` actor is, if their JWT says.
    #[schema(value_type = Option<super::ActorClaims>)]
    pub actor_claims: Option<Value>,
    /// Text rather than the enum, so that a replica can read what a newer one wrote.
    #[schema(value_type = Action)]
    pub action: String,
    #[schema(example = "app/investors")]
    pub target: Option<String>,
    pub request_id: Option<RequestId>,
    /// The request's peer, or its client by `X-Forwarded-For` if that is a trusted proxy.
    #[schema(example = "192.0.2.7")]
    pub client_address: Option<String>,
    /// From the request's `traceparent`.
    #[schema(example = "0af7651916cd43dd8448eb211c80319c")]
    pub trace_id: Option<String>,
    /// Depends on the action. Never holds a secret.
    ///
    /// - A record that is created or updated: the `fields` that changed, and the new `values` of
    ///   those that are not secret. An app adds `credentials_version`, and `live_tokens` when its
    ///   tokens are to be killed. A key has `key_id`, and any new `expires_at`.
    /// - `token_minted`: `fingerprint`, `tracking_id`, `life_seconds` and `duration_ms`. The other
    ///   events of a token have its `fingerprint` too.
    /// - `mint_failed` and `revocation_failed`: `cause`, and SEI's `status`, `code` and `tracking_id`.
    /// - `proxy_called`: `method`, `path` (cut at 512 bytes), `status`, `tracking_id`, `attempts` and
    ///   `outcome`, which is `relayed`, `failed` with the broker's `code`, or `abandoned` if the
    ///   caller hung up before SEI answered.
    /// - `request_refused`: `code`, `method`, `route` and `count`. For a genuine key or JWT, `reason`
    ///   is `key_expired`, `jwt_expired` or `unknown_identity`. Merged repeats have the route,
    ///   address and trace of the last one.
    #[schema(value_type = Object)]
    pub details: Value,
}

/// Every condition that is given must hold.
#[derive(Default)]
pub(crate) struct Search {
    /// The reader's scope; `None` is the whole platform.
    pub tenants: Option<Vec<TenantId>>,
    pub tenant: Option<Name>,
    pub app: Option<AppId>,
    pub actor: Option<String>,
    pub action: Option<Action>,
    pub target: Option<String>,
    pub request_id: Option<RequestId>,
    pub client_address: Option<String>,
    pub trace_id: Option<String>,
    pub since: Option<DateTime<Utc>>,
    pub until: Option<DateTime<Utc>>,
    pub after_position: Option<i64>,
    pub before_position: Option<i64>,
    pub order: Order,
}

#[derive(Clone, Copy, Default)]
pub(crate) enum Order {
    #[default]
    NewestFirst,
    OldestFirst,
}

impl Search {
    pub async fn run(&self, pool: &Pool, limit: u32) -> sqlx::Result<Vec<Entry>> {
        let mut sql = QueryBuilder::new(
            "SELECT position, at, tenant, actor, actor_claims, action, target, request_id,
                 client_address, trace_id, details
             FROM audit_events WHERE true",
        );
        macro_rules! given {
            ($($condition:literal $field:ident,)*) => {$(
                if let Some(value) = &self.$field {
                    sql.push(concat!(" AND ", $condition, "(")).push_bind(value).push(")");
                }
            )*};
        }
        match self.tenants.as_deref() {
            // Only with `=` does Postgres see that the index already has the order we want.
            Some([tenant]) => sql.push(" AND tenant_id = ").push_bind(tenant),
            Some(many) => sql.push(" AND tenant_id = ANY(").push_bind(many).push(")"),
            None => &mut sql,
        };
        given! {
            "tenant =" tenant,
            "app_id =" app,
            "actor =" actor,
            "action =" action,
            "target =" target,
            "request_id =" request_id,
            "client_address =" client_address,
            "trace_id =" trace_id,
            "at >=" since,
            "at <" until,
            "position >" after_position,
            "position <" before_position,
        }
        sql.push(match self.order {
            Order::NewestFirst => " ORDER BY position DESC LIMIT ",
            Order::OldestFirst => " ORDER BY position LIMIT ",
        });
        sql.push_bind(i64::from(limit));
        sql.build_query_as().fetch_all(pool).await
    }
}
