//! All that applying a batch takes keys for. It is worked out beforehand, since requests wait while
//! the copy is written to, and a new data key means opening every app of its tenant.

use std::sync::Arc;

use foldhash::HashMap;

use super::Snapshot;
use crate::crypto::{DataKey, SealError};
use crate::id::{AppId, DataKeyId, TenantId};
use crate::registry::feed::Batch;
use crate::registry::{App, DataKeys, Login};

/// A tenant's current key. The one before is no stand-in: it would not see the tenant's pauses.
pub(in crate::registry) type TenantKey = Result<Arc<DataKey>, Unopened>;

#[derive(Clone, Copy)]
pub(in crate::registry) struct Unopened {
    pub id: DataKeyId,
    pub cause: SealError,
}

pub(in crate::registry) struct Unsealed {
    pub keys: HashMap<TenantId, TenantKey>,
    /// Of the batch's apps, and of all whose tenant's key has changed.
    pub logins: HashMap<AppId, Option<Login>>,
}

impl Unsealed {
    pub fn new(batch: &Batch, keys: &DataKeys, before: &Snapshot) -> Self {
        let keys = HashMap::from_iter(batch.tenants.records.iter().map(|tenant| {
            let (id, key) = (tenant.data_key.key_id, keys.get(&tenant.data_key));
            if let Err(error) = key {
                tracing::error!(%error, tenant = %tenant.name, "a data key does not open");
            }
            (
                tenant.id,
                key.map(Arc::new).map_err(|cause| Unopened { id, cause }),
            )
        }));
        let identity = |key: &TenantKey| key.as_ref().ok().map(|key| (key.id, key.all().count()));
        let rekeyed = keys.iter().filter(|(tenant, key)| {
            before.data_keys.get(tenant).and_then(identity) != identity(key)
        });
        let rekeyed = rekeyed.flat_map(|(tenant, _)| before.apps_of(*tenant));
        let login = |app: &App| {
            let key = keys
                .get(&app.tenant_id)
                .or(before.data_keys.get(&app.tenant_id));
            app.login(key?.as_ref().ok()?)
        };
        // The batch's come last, and so win.
        let apps = rekeyed.map(Arc::as_ref).chain(&batch.apps.records);
        let logins = apps.map(|app| (app.id, login(app))).collect();
        Self { keys, logins }
    }
}
