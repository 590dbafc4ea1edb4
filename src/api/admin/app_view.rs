//! An app as operators see it. No secret is within reach of these types.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde::Serialize;
use url::Url;
use utoipa::ToSchema;

use crate::api::State;
use crate::api::monitor::{Activity, AppStatus, Siblings};
use crate::api::problem::Problem;
use crate::broker::HealthFilter;
use crate::name::Name;
use crate::registry::App;
use crate::sei::{ClientAuth, Dialect, Environment, GrantType, TokenPlace};

#[derive(Serialize, ToSchema)]
#[schema(as = App)]
pub(super) struct AppView {
    tenant: Name,
    name: Name,
    description: String,
    enabled: bool,
    environment: Option<Environment>,
    token_url: Url,
    api_url: Url,
    revocation_url: Option<Url>,
    dialect: Dialect,
    grant_type: GrantType,
    /// For SEI's dialects only.
    #[serde(skip_serializing_if = "Option::is_none")]
    invalidate_token_in: Option<TokenPlace>,
    scope: Option<String>,
    /// For the `oauth2` dialect only.
    #[serde(skip_serializing_if = "Option::is_none")]
    client_auth: Option<ClientAuth>,
    /// For the `oauth2` dialect only.
    #[serde(skip_serializing_if = "Option::is_none")]
    token_params: Option<BTreeMap<String, String>>,
    max_ttl: u32,
    idle_ttl: u32,
    share_app_key: bool,
    audit_reads: bool,
    credentials_version: i32,
    /// The version that a rollback would return to.
    previous_credentials_version: Option<i32>,
    created_at: DateTime<Utc>,
    status: AppStatus,
    /// What looks wrong with credentials that were just given or tried.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<&'static str>,
    /// With `apply_to=account`: every app that got the password, this one among them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub applied_to: Vec<Name>,
}

/// An app, with what it has been doing.
#[derive(Serialize, ToSchema)]
pub(super) struct AppDetail {
    #[serde(flatten)]
    pub app: AppView,
    #[serde(flatten)]
    pub activity: Activity,
}

impl AppView {
    pub fn new(app: App, status: AppStatus) -> Self {
        let (settings, endpoint) = (&app.settings, app.settings.endpoint.clone());
        let is_oauth2 = endpoint.dialect == Dialect::Oauth2;
        Self {
            tenant: app.tenant,
            name: app.name,
            description: settings.description.clone(),
            enabled: settings.enabled,
            environment: settings.environment,
            token_url: endpoint.token_url,
            api_url: endpoint.api_url,
            revocation_url: endpoint.revocation_url,
            dialect: endpoint.dialect,
            grant_type: endpoint.grant_type,
            invalidate_token_in: (!is_oauth2).then_some(endpoint.invalidate_token_in),
            scope: endpoint.scope,
            client_auth: is_oauth2.then_some(endpoint.client_auth),
            token_params: is_oauth2.then_some(endpoint.token_params),
            max_ttl: settings.max_ttl,
            idle_ttl: settings.idle_ttl,
            share_app_key: settings.share_app_key,
            audit_reads: settings.audit_reads,
            credentials_version: app.credentials_version,
            previous_credentials_version: app.previous_version,
            created_at: app.created_at,
            status,
            warnings: Vec::new(),
            applied_to: Vec::new(),
        }
    }

    pub async fn load(services: &State, app: App) -> Result<Self, Problem> {
        let health = services
            .health
            .list(HealthFilter::of_apps(&[app.id]))
            .await?
            .pop();
        let health = health.ok_or_else(|| Problem::not_found("app"))?;
        Ok(Self::new(
            app,
            AppStatus::new(health, services, Siblings::All),
        ))
    }
}
