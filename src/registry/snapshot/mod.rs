//! The in-memory copy of the registry, indexed for the look-ups that a request makes.

mod unsealed;

use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use chrono::{DateTime, Utc};
use foldhash::HashMap;

use self::unsealed::TenantKey;
pub(super) use self::unsealed::Unsealed;
use super::account::AccountIndex;
use super::feed::{Batch, Changed};
use super::identity::Identity;
use super::{ApiKey, App, Caller, Holder, Issuer, KeyHash, Operator, Tenant};
use crate::audit::Owner;
use crate::id::{AppId, CallerId, IssuerId, KeyId, OperatorId, TenantId};
use crate::name::Name;

#[derive(Default)]
pub(crate) struct Snapshot {
    tenants: HashMap<TenantId, Name>,
    tenants_by_name: HashMap<Name, TenantId>,
    pub(super) data_keys: HashMap<TenantId, TenantKey>,
    issuers: HashMap<IssuerId, Arc<Issuer>>,
    apps: HashMap<AppId, Arc<App>>,
    apps_by_name: HashMap<TenantId, HashMap<Name, Arc<App>>>,
    accounts: AccountIndex,
    callers: HashMap<CallerId, Arc<Caller>>,
    callers_by_subject: HashMap<Name, HashMap<String, Arc<Caller>>>,
    operators: HashMap<OperatorId, Arc<Operator>>,
    key_hashes: HashMap<KeyId, KeyHash>,
    keys: HashMap<KeyHash, KnownKey>,
}

pub(crate) struct KnownKey {
    pub id: KeyId,
    pub holder: Holder,
    pub expires_at: Option<DateTime<Utc>>,
    /// When this replica last reported a use, in Unix seconds.
    pub use_noted_at: AtomicI64,
}

impl Snapshot {
    pub fn tenant(&self, name: &str) -> Option<Owner> {
        let (name, &id) = self.tenants_by_name.get_key_value(&*Name::folded(name))?;
        let name = name.clone();
        Some(Owner { id, name })
    }

    pub fn app(&self, id: AppId) -> Option<&Arc<App>> {
        self.apps.get(&id)
    }

    pub fn app_named(&self, tenant: TenantId, name: &str) -> Option<&Arc<App>> {
        self.apps_by_name.get(&tenant)?.get(&*Name::folded(name))
    }

    pub fn apps(&self) -> impl Iterator<Item = &Arc<App>> {
        self.apps.values()
    }

    pub fn apps_of(&self, tenant: TenantId) -> impl Iterator<Item = &Arc<App>> {
        self.apps_by_name
            .get(&tenant)
            .into_iter()
            .flat_map(HashMap::values)
    }

    pub fn accounts(&self) -> &AccountIndex {
        &self.accounts
    }

    pub fn caller(&self, id: CallerId) -> Option<&Arc<Caller>> {
        self.callers.get(&id)
    }

    pub fn caller_with_subject(&self, issuer: &Name, subject: &str) -> Option<&Arc<Caller>> {
        self.callers_by_subject.get(issuer)?.get(subject)
    }

    pub fn operator(&self, id: OperatorId) -> Option<&Arc<Operator>> {
        self.operators.get(&id)
    }

    pub fn operators(&self) -> impl Iterator<Item = &Arc<Operator>> {
        self.operators.values()
    }

    pub fn issuer(&self, id: IssuerId) -> Option<&Arc<Issuer>> {
        self.issuers.get(&id)
    }

    pub fn issuers(&self) -> impl Iterator<Item = &Arc<Issuer>> {
        self.issuers.values()
    }

    pub fn key(&self, hash: &KeyHash) -> Option<&KnownKey> {
        self.keys.get(hash)
    }

    /// Within each kind all removals come first, since a name can pass from one record to another.
    pub(super) fn apply(&mut self, batch: Batch, unsealed: Unsealed) {
        self.data_keys.extend(unsealed.keys);
        self.apply_tenants(batch.tenants);
        self.apply_apps(batch.apps);
        for (app, login) in unsealed.logins {
            if let Some(app) = self.apps.get(&app) {
                self.accounts.set(app, login);
            }
        }
        self.apply_callers(batch.callers);
        self.apply_keys(batch.keys);

        for id in batch.issuers.ids {
            self.issuers.remove(&id.into());
        }
        let issuers = batch.issuers.records.into_iter();
        self.issuers
            .extend(issuers.map(|issuer| (issuer.id, Arc::new(issuer))));

        for id in batch.operators.ids {
            self.operators.remove(&id.into());
        }
        let operators = batch.operators.records.into_iter();
        self.operators
            .extend(operators.map(|operator| (operator.id, Arc::new(operator))));
    }

    fn apply_tenants(&mut self, changed: Changed<Tenant>) {
        for id in &changed.ids {
            if let Some(name) = self.tenants.remove(&(*id).into()) {
                self.tenants_by_name.remove(&name);
            }
        }
        for tenant in changed.records {
            self.tenants_by_name.insert(tenant.name.clone(), tenant.id);
            self.tenants.insert(tenant.id, tenant.name);
        }
        for id in changed.ids.into_iter().map(TenantId) {
            if !self.tenants.contains_key(&id) {
                self.data_keys.remove(&id);
                self.apps_by_name.remove(&id);
            }
        }
    }

    fn apply_apps(&mut self, changed: Changed<App>) {
        for app in changed
            .ids
            .into_iter()
            .filter_map(|id| self.apps.remove(&id.into()))
        {
            self.accounts.set(&app, None);
            if let Some(apps) = self.apps_by_name.get_mut(&app.tenant_id) {
                apps.remove(&app.name);
            }
        }
        for app in changed.records.into_iter().map(Arc::new) {
            let apps = self.apps_by_name.entry(app.tenant_id).or_default();
            apps.insert(app.name.clone(), app.clone());
            self.apps.insert(app.id, app);
        }
    }

    fn apply_callers(&mut self, changed: Changed<Caller>) {
        for caller in changed
            .ids
            .into_iter()
            .filter_map(|id| self.callers.remove(&id.into()))
        {
            for Identity { issuer, subject } in &caller.identities {
                if let Some(subjects) = self.callers_by_subject.get_mut(issuer) {
                    subjects.remove(&**subject);
                }
            }
        }
        for mut caller in changed.records {
            // Parsing leaves room for four, which is a twelfth of what an app and its caller take.
            caller.grants.shrink_to_fit();
            let caller = Arc::new(caller);
            for Identity { issuer, subject } in &caller.identities {
                let subjects = self.callers_by_subject.entry(issuer.clone()).or_default();
                subjects.insert(subject.to_string(), caller.clone());
            }
            self.callers.insert(caller.id, caller);
        }
    }

    fn apply_keys(&mut self, changed: Changed<ApiKey>) {
        for hash in changed
            .ids
            .into_iter()
            .filter_map(|id| self.key_hashes.remove(&id.into()))
        {
            self.keys.remove(&hash);
        }
        for key in changed.records {
            let Some(holder) = key.holder() else { continue };
            let known = KnownKey {
                id: key.id,
                holder,
                expires_at: key.expires_at,
                use_noted_at: AtomicI64::new(0),
            };
            self.key_hashes.insert(key.id, key.hash);
            self.keys.insert(key.hash, known);
        }
    }
}
