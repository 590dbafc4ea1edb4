//! A copy of each password's history, which protects its account while Postgres is down.

use async_trait::async_trait;

use super::{COPY_TTL, Redis, Script, millis};
use crate::broker::policy::PasswordHistory;
use crate::broker::store::{PasswordStore, StoredHistory, Subject};
use crate::registry::Login;

const GET: Script = Script {
    keys: &["history"],
    source: "return redis.call('MGET', KEYS[1])[1]",
};

/// Takes the old value, the new one, and how long to keep that.
const REPLACE: Script = Script {
    keys: &["history"],
    source: "
        if (redis.call('MGET', KEYS[1])[1] or '') ~= ARGV[1] then return 0 end
        redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
        return 1",
};

const FORGET: Script = Script {
    keys: &["history"],
    source: "if redis.call('MGET', KEYS[1])[1] == ARGV[1] then redis.call('DEL', KEYS[1]) end",
};

impl Redis {
    /// Unless it has changed since it was read.
    pub(in crate::broker::store) async fn forget(
        &self,
        login: Login,
        read: &StoredHistory,
    ) -> Option<()> {
        let mut script = FORGET.on(Subject::Password(login));
        self.link.run(script.arg(read.version.as_ref()?)).await
    }
}

#[async_trait]
impl PasswordStore for Redis {
    async fn history(&self, login: Login) -> Option<StoredHistory> {
        let key = self.catalog.data_key(login.tenant).ok()?;
        let sealed = self.link.run(&GET.on(Subject::Password(login))).await?;
        Some(StoredHistory::open(sealed, login, &key))
    }

    async fn replace(
        &self,
        login: Login,
        old: &StoredHistory,
        new: &PasswordHistory,
    ) -> Option<bool> {
        let key = self.catalog.data_key(login.tenant).ok()?;
        let mut script = REPLACE.on(Subject::Password(login));
        script.arg(old.version.as_deref().unwrap_or_default());
        script.arg(StoredHistory::seal(new, login, &key)?);
        self.link.run(script.arg(millis(COPY_TTL))).await
    }
}
