//! Whether a caller may use an app.

use std::sync::Arc;

use crate::id::CallerId;
use crate::registry::{App, Grant, GrantAction, Snapshot, Stale};

#[derive(Debug)]
pub(crate) enum AppRefusal {
    /// The caller's tenant has no such app. Another tenant's is never looked for.
    Unknown,
    NotGranted(GrantAction),
    Disabled,
    Stale,
}

impl From<Stale> for AppRefusal {
    fn from(_: Stale) -> Self {
        Self::Stale
    }
}

/// Takes the caller's id, not the caller: grants name their apps, so both must come from one snapshot.
pub(crate) fn granted_app<'s>(
    snapshot: &'s Snapshot,
    caller: CallerId,
    name: &str,
    action: GrantAction,
) -> Result<(&'s Arc<App>, &'s Grant), AppRefusal> {
    let caller = snapshot
        .caller(caller)
        .ok_or(AppRefusal::NotGranted(action))?;
    let app = snapshot
        .app_named(caller.tenant_id, name)
        .ok_or(AppRefusal::Unknown)?;
    let grant = caller
        .grant(&app.name)
        .filter(|grant| grant.actions.contains(&action));
    let grant = grant.ok_or(AppRefusal::NotGranted(action))?;
    if !app.settings.enabled {
        return Err(AppRefusal::Disabled);
    }
    Ok((app, grant))
}
