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

/// [`find_grant`], unless the app is disabled.
pub(crate) fn granted_app<'s>(
    snapshot: &'s Snapshot,
    caller: CallerId,
    name: &str,
    action: GrantAction,
) -> Result<(&'s Arc<App>, &'s Grant), AppRefusal> {
    match find_grant(snapshot, caller, name, action)? {
        (app, _) if !app.settings.enabled => Err(AppRefusal::Disabled),
        granted => Ok(granted),
    }
}

/// Takes the caller's id, not the caller: grants name their apps, so both must come from one snapshot.
pub(crate) fn find_grant<'s>(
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
    Ok((app, grant.ok_or(AppRefusal::NotGranted(action))?))
}
