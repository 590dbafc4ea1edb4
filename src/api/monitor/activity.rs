//! What an app has been doing: its recent mints, and who uses it.

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;

use crate::api::Services;
use crate::audit::{self, Actor, MintAttempt};
use crate::id::AppId;
use crate::name::Name;
use crate::registry::GrantAction;

#[derive(Serialize, ToSchema)]
#[schema(as = AppActivity)]
pub(in crate::api) struct Activity {
    /// The latest 20, newest first. They come from the audit trail, which is a moment behind.
    recent_mints: Vec<MintAttempt>,
    /// Every caller with a grant for this app.
    callers: Vec<AppCaller>,
}

#[derive(Serialize, ToSchema)]
struct AppCaller {
    #[schema(example = "demo-service")]
    name: Name,
    actions: Vec<GrantAction>,
    /// When it was last handed a token that was new to it. Null if never, or not lately.
    last_token_at: Option<DateTime<Utc>>,
}

impl Activity {
    pub async fn load(services: &Services, app: AppId) -> sqlx::Result<Self> {
        let recent_mints = audit::recent_mints(&services.pool, app).await?;
        let receipts = audit::last_receipts(&services.pool, app).await?;
        let grantees = services.registry.grantees(app).await?;
        let callers = grantees.into_iter().map(|grantee| {
            let receipt = receipts.get(&Actor::Caller(grantee.name.clone()).to_string());
            AppCaller {
                // An earlier one went to a deleted caller of the same name.
                last_token_at: receipt.copied().filter(|&at| at >= grantee.created_at),
                name: grantee.name,
                actions: grantee.actions,
            }
        });
        Ok(Self {
            recent_mints,
            callers: callers.collect(),
        })
    }
}
