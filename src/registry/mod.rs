//! Tenants, apps, callers, operators, keys and issuers: their rules, their SQL, and the in-memory
//! copy from which requests are answered.
//!
//! Postgres is the truth. Every change is one transaction that also writes its audit event, and
//! every replica's copy follows within a second.

mod account;
mod api_key;
mod app;
mod caller;
mod change;
mod claims;
mod data_key;
mod error;
mod expiry;
mod feed;
mod grant;
mod grantee;
mod identity;
mod issuer;
mod issuer_status;
mod mirror;
mod operator;
mod quota;
mod record;
mod snapshot;
mod tenant;
mod version;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use self::api_key::{ApiKey, KeyHash, KeyOwner, KeyPatch};
pub(crate) use self::app::{App, AppEdit, ApplyTo, CredentialsPatch, Login, StoredApp};
pub(crate) use self::caller::{Caller, CallerPatch, NewCaller};
pub(crate) use self::change::Change;
pub(crate) use self::data_key::{DataKeys, Resealed, Rewrap};
pub(crate) use self::error::{Error, Result};
pub(crate) use self::expiry::{Expiring, Expiry};
pub(crate) use self::grant::{Grant, GrantAction, GrantLimits};
pub(crate) use self::identity::{Assigner, IdentityRule};
pub(crate) use self::issuer::{Issuer, IssuerPatch, NewIssuer};
pub(crate) use self::issuer_status::{Fetch, FetchLog, IssuerHealth, IssuerStatus};
pub(crate) use self::mirror::{Mirror, Stale};
pub(crate) use self::operator::{NewOperator, Operator, OperatorPatch, Role};
pub(crate) use self::record::{Filter, Holder, Record};
pub(crate) use self::snapshot::Snapshot;
pub(crate) use self::tenant::{NewTenant, Tenant, TenantPatch};
pub(crate) use self::version::{IfMatch, Version};
use crate::audit::Actor;
use crate::clock::Clock;
use crate::database::Pool;
use crate::fair_semaphore::FairSemaphore;
pub(crate) use crate::field::{Line, Patch};

pub(crate) struct Registry {
    pool: Pool,
    keys: Arc<DataKeys>,
    clock: Clock,
    mirror: Mirror,
    /// Changes queue here, not at the lock in Postgres, where each would hold a connection.
    writers: FairSemaphore<Actor>,
}

impl Registry {
    /// Loads the in-memory copy. [`Mirror::follow`] keeps it current.
    pub async fn open(
        pool: Pool,
        keys: DataKeys,
        clock: Clock,
        max_stale: Duration,
    ) -> sqlx::Result<Self> {
        let keys = Arc::new(keys);
        let mirror = Mirror::load(&pool, keys.clone(), clock.clone(), max_stale).await?;
        Ok(Self {
            pool,
            keys,
            clock,
            mirror,
            writers: FairSemaphore::new(1, 2),
        })
    }

    pub fn mirror(&self) -> &Mirror {
        &self.mirror
    }

    /// Reads from Postgres, not from the copy.
    pub async fn list<R: Record>(&self, filter: Filter<'_>) -> Result<Vec<R>> {
        Ok(record::select(&self.pool, filter).await?)
    }

    /// Reads from Postgres, not from the copy.
    pub async fn find<R: Record>(&self, filter: Filter<'_>) -> Result<R> {
        record::select_one(&self.pool, filter).await
    }

    /// Deletes what no replica can need any more.
    pub async fn prune(&self) -> sqlx::Result<()> {
        self.keys.prune(&self.pool).await?;
        feed::prune(&self.pool).await
    }
}
