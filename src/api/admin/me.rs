//! Who the reader is, and what they may do.

use std::collections::BTreeMap;

use actix_web::{HttpResponse, get};
use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use crate::api::permission::Viewer;
use crate::audit::ActorClaims;
use crate::name::Name;
use crate::registry::{Operator, Role};

/// A `viewer` may read, and an `admin` may also change. Over a tenant you have the stronger of
/// `platform_role` and your role there.
#[derive(Serialize, ToSchema)]
struct Me<'a> {
    /// What the audit trail calls you.
    #[schema(example = "operator/demo-viewer")]
    actor: String,
    /// What a page calls you.
    #[schema(example = "demo-viewer")]
    name: String,
    /// When your key or JWT runs out. Null is never.
    expires_at: Option<DateTime<Utc>>,
    /// Your role over every tenant, and over issuers and operators.
    platform_role: Option<Role>,
    /// By name, each tenant of which you are an operator.
    #[schema(value_type = BTreeMap<String, Role>, example = json!({"demo": "viewer"}))]
    tenant_roles: BTreeMap<&'a Name, Role>,
    /// `BROKER_ADMIN_KEY` is a platform admin, and no operator.
    is_admin_key: bool,
    /// A key's holder, or every operator that a JWT matches.
    operators: Vec<&'a Operator>,
}

/// Ask who you are, and what you may do
#[utoipa::path(tag = "Platform", responses((status = OK, description = "You", body = Me)))]
#[get("/admin/me")]
pub(super) async fn read_own_rights(Viewer { rights, .. }: Viewer) -> HttpResponse {
    let operators = Vec::from_iter(rights.operators.iter().map(AsRef::<Operator>::as_ref));
    let tenant_roles = operators.iter().filter_map(|operator| {
        let role = rights.role_over(operator.tenant_id);
        operator.tenant.as_ref().zip(role)
    });
    let actor = rights.actor.to_string();
    let person = rights.claims.as_deref().and_then(ActorClaims::name);
    HttpResponse::Ok().json(Me {
        name: person
            .unwrap_or(actor.trim_start_matches("operator/"))
            .to_owned(),
        actor,
        expires_at: rights.expires_at,
        platform_role: rights.role_over(None),
        tenant_roles: tenant_roles.collect(),
        is_admin_key: operators.is_empty(),
        operators,
    })
}
