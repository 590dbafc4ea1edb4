//! Moves data keys to the first master key, one transaction each, so it can stop at any point.
//! The data keys themselves stay the same, so running replicas notice nothing.

use super::{DataKeys, StoredKey};
use crate::audit::{self, Action, Event, Origin};
use crate::clock::Clock;
use crate::database::{Pool, bounded};
use crate::registry::{Error, Result};

pub(crate) struct Rewrap<'a> {
    pub pool: &'a Pool,
    pub keys: &'a DataKeys,
    pub clock: &'a Clock,
}

impl Rewrap<'_> {
    pub async fn pending(&self) -> Result<Vec<StoredKey>> {
        let current = self.keys.keyring.current_prefix().await?;
        let mut keys = StoredKey::select(self.pool, None).await?;
        keys.retain(|key| !key.sealed.0.starts_with(&current));
        Ok(keys)
    }

    pub async fn move_key(&self, stored: &StoredKey) -> Result<()> {
        self.keys.load([stored]).await;
        let (tenant, key) = (stored.tenant_id, self.keys.get(stored)?);
        let resealed = self.keys.keyring.wrap(tenant, key.current()).await?;
        bounded(async {
            let mut transaction = self.pool.begin().await?;
            // Writing over a key that has just replaced this one would lose the tenant's data.
            let update = sqlx::query(
                "UPDATE data_keys SET sealed = $3 WHERE tenant_id = $1 AND key_id = $2",
            );
            let update = update.bind(tenant).bind(key.id).bind(resealed);
            if update.execute(&mut *transaction).await?.rows_affected() == 0 {
                return Err(Error::Raced);
            }
            let event = Event::new(Action::DataKeyRewrapped, Origin::BROKER, self.clock.utc());
            audit::append(&mut *transaction, &[event.about("data-key", tenant)]).await?;
            Ok(transaction.commit().await?)
        })
        .await
    }
}
