//! An app as operators see it. No secret is within reach of these types.

use chrono::{DateTime, Utc};
use serde::Serialize;
use url::Url;
use utoipa::ToSchema;

use crate::api::State;
use crate::api::problem::Problem;
use crate::broker::{AppState, Health, HealthFilter, Setback};
use crate::name::Name;
use crate::registry::App;
use crate::sei::{Cause, CertificateSummary, Dialect, Environment, GrantType};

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
    scope: Option<String>,
    max_ttl: u32,
    idle_ttl: u32,
    share_app_key: bool,
    credentials_version: i32,
    /// The version that a rollback would return to.
    previous_credentials_version: Option<i32>,
    created_at: DateTime<Utc>,
    status: AppStatus,
    /// What looks wrong with credentials that were just given or tried.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<&'static str>,
}

#[derive(Serialize, ToSchema)]
pub(in crate::api) struct AppStatus {
    state: AppState,
    /// When the current token stops being handed out.
    token_expires_at: Option<DateTime<Utc>>,
    last_mint_at: Option<DateTime<Utc>>,
    /// Why minting fails. Null while it works.
    last_error: Option<MintError>,
    certificate: Option<CertificateSummary>,
}

#[derive(Serialize, ToSchema)]
pub(in crate::api) struct MintError {
    cause: Cause,
    /// What happened.
    summary: &'static str,
    /// What to do next.
    hint: &'static str,
    /// SEI's HTTP status.
    status: Option<u16>,
    /// SEI's error code.
    code: Option<String>,
    /// SEI's own words, cleared of secrets.
    message: Option<String>,
    /// SEI's support asks for this.
    tracking_id: Option<String>,
    at: DateTime<Utc>,
    /// When this run of failures began.
    since: DateTime<Utc>,
    /// SEI is asked again at the first read after this time. Null waits for an admin.
    next_try_at: Option<DateTime<Utc>>,
}

impl AppView {
    pub fn new(app: App, health: Health) -> Self {
        let (settings, endpoint) = (&app.settings, app.settings.endpoint.clone());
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
            scope: endpoint.scope,
            max_ttl: settings.max_ttl,
            idle_ttl: settings.idle_ttl,
            share_app_key: settings.share_app_key,
            credentials_version: app.credentials_version,
            previous_credentials_version: app.previous_version,
            created_at: app.created_at,
            status: health.into(),
            warnings: Vec::new(),
        }
    }

    pub async fn load(services: &State, app: App) -> Result<Self, Problem> {
        let health = services
            .broker
            .health(HealthFilter::of_apps(&[app.id]))
            .await?
            .pop();
        Ok(Self::new(
            app,
            health.ok_or_else(|| Problem::not_found("app"))?,
        ))
    }
}

impl From<Health> for AppStatus {
    fn from(health: Health) -> Self {
        Self {
            state: health.state,
            token_expires_at: health.token_expires_at,
            last_mint_at: health.last_mint_at,
            last_error: health.setback.map(MintError::from),
            certificate: health.certificate,
        }
    }
}

impl From<Setback> for MintError {
    fn from(setback: Setback) -> Self {
        let (next_try_at, failure) = (setback.next_try_at(), setback.failure);
        Self {
            cause: failure.cause,
            summary: failure.cause.summary(),
            hint: failure.cause.hint(),
            status: failure.status,
            code: failure.code,
            message: failure.message,
            tracking_id: failure.tracking_id,
            at: setback.at,
            since: setback.since,
            next_try_at,
        }
    }
}
