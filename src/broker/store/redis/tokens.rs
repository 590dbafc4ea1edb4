//! An app's token and back-off in Redis. Each is sealed, so its fence stands in a key beside it.

use std::time::Duration;

use async_trait::async_trait;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{COPY_TTL, Redis, Script, millis};
use crate::broker::policy::{Backoff, Fence, Outcome};
use crate::broker::store::{Announcements, CacheTime, Shared, SharedTokens, Subject};
use crate::broker::token::TokenData;
use crate::crypto::{Binding, DataKey, Purpose, Sealed};
use crate::registry::App;

const KEYS: &[&str] = &["token", "setback", "token-fence", "setback-fence"];

/// Begins each script. `now` is 0 for a user whom Redis's ACL does not allow TIME.
macro_rules! preamble {
    () => {
        "local token, backoff, minted, failed = unpack(redis.call('MGET', unpack(KEYS)))
         minted, failed = tonumber(minted) or 0, tonumber(failed) or 0
         local function now()
             local time = redis.pcall('TIME')
             return time.err and 0 or time[1] * 1000 + math.floor(time[2] / 1000)
         end"
    };
}

const GET: Script = Script {
    keys: KEYS,
    source: concat!(
        preamble!(),
        " return {token, redis.call('PTTL', KEYS[1]), backoff, minted, now()}"
    ),
};

/// Takes the value, its fence, how long to keep the fence, the TTL, and when that was counted.
/// A replica that has stalled understates a TTL, so one for the same token is never shortened.
const PUT_TOKEN: Script = Script {
    keys: KEYS,
    source: concat!(
        preamble!(),
        " local fence, ttl = tonumber(ARGV[2]), ARGV[4] - math.max(0, now() - ARGV[5])
          if fence < minted or ttl <= 0 then return 0 end
          if fence == minted and ttl <= redis.call('PTTL', KEYS[1]) then return 0 end
          redis.call('SET', KEYS[1], ARGV[1], 'PX', string.format('%d', ttl))
          redis.call('SET', KEYS[3], ARGV[2], 'PX', ARGV[3])
          if fence >= failed then redis.call('DEL', KEYS[2]) end
          return 1"
    ),
};

/// Takes the value, its fence, and how long to keep both.
const PUT_BACKOFF: Script = Script {
    keys: KEYS,
    source: concat!(
        preamble!(),
        " local fence = tonumber(ARGV[2])
          if fence <= minted or fence < failed then return end
          redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[3])
          redis.call('SET', KEYS[4], ARGV[2], 'PX', ARGV[3])"
    ),
};

const GET_SEALED: Script = Script {
    keys: &["token", "setback"],
    source: "return redis.call('MGET', unpack(KEYS))",
};

/// Takes the number of a key, the value that it must have, and the one to have for the rest of its life.
const RESEAL: Script = Script {
    keys: GET_SEALED.keys,
    source: "
        local key = KEYS[tonumber(ARGV[1])]
        local ttl = redis.call('PTTL', key)
        if ttl > 0 and redis.call('MGET', key)[1] == ARGV[2] then
            redis.call('SET', key, ARGV[3], 'PX', string.format('%d', ttl))
        end",
};

type Value = Option<Vec<u8>>;

#[async_trait]
impl SharedTokens for Redis {
    fn is_connected(&self) -> bool {
        self.link.is_connected()
    }

    async fn get(&self, app: &App) -> Option<Shared> {
        let (token, ttl_ms, backoff, minted, now): (Value, i64, Value, i64, u64) =
            self.link.run(&GET.on(Subject::App(app))).await?;
        // Another replica may have seen a new data key first, and a miss would cost a mint.
        if token
            .iter()
            .chain(&backoff)
            .any(|value| self.lacks_key_of(app, value))
        {
            self.catalog.catch_up().await;
        }
        let ttl = ttl_ms.try_into().ok().map(Duration::from_millis);
        let backoff: Option<Backoff> = self.open_value(app, Purpose::Backoff, backoff);
        Some(Shared {
            token: self.open_value(app, Purpose::Token, token).zip(ttl),
            outcome: backoff.map_or(Outcome::Minted(Fence(minted)), Outcome::from),
            read_at: CacheTime(now),
        })
    }

    async fn put_token(&self, app: &App, token: &TokenData, ttl: Duration, as_of: CacheTime) {
        let Some(sealed) = self.seal_value(app, Purpose::Token, token) else {
            return;
        };
        let mut script = PUT_TOKEN.on(Subject::App(app));
        script
            .arg(sealed)
            .arg(token.fence().0)
            .arg(millis(COPY_TTL));
        if self.link.run(script.arg(millis(ttl)).arg(as_of.0)).await == Some(true) {
            self.announce(app, token.id).await;
        }
    }

    async fn put_backoff(&self, app: &App, backoff: &Backoff) {
        let Some(sealed) = self.seal_value(app, Purpose::Backoff, backoff) else {
            return;
        };
        let mut script = PUT_BACKOFF.on(Subject::App(app));
        script.arg(sealed).arg(backoff.fence().0);
        self.link.run::<()>(script.arg(millis(COPY_TTL))).await;
    }

    async fn announcements(&self) -> Option<Announcements> {
        self.read_announcements().await
    }
}

impl Redis {
    /// Moves the app's token and back-off to the current key, if Redis answers.
    pub(in crate::broker::store) async fn reseal(&self, app: &App, key: &DataKey) -> Option<()> {
        let (token, backoff): (Value, Value) =
            self.link.run(&GET_SEALED.on(Subject::App(app))).await?;
        for (number, purpose, value) in [(1, Purpose::Token, token), (2, Purpose::Backoff, backoff)]
        {
            if let Some(old) = value.map(Sealed)
                && let Some(new) = key.reseal(&old, &binding(purpose, app))
            {
                let mut script = RESEAL.on(Subject::App(app));
                self.link
                    .run::<()>(script.arg(number).arg(old.0).arg(new.0))
                    .await?;
            }
        }
        Some(())
    }

    fn lacks_key_of(&self, app: &App, value: &[u8]) -> bool {
        let key = self.catalog.data_key(app.tenant_id);
        key.is_ok_and(|key| !key.knows(value))
    }

    fn seal_value(&self, app: &App, purpose: Purpose, value: &impl Serialize) -> Value {
        let key = self.catalog.data_key(app.tenant_id).ok()?;
        Some(key.seal(value, &binding(purpose, app)).ok()?.0)
    }

    fn open_value<T: DeserializeOwned>(
        &self,
        app: &App,
        purpose: Purpose,
        value: Value,
    ) -> Option<T> {
        let key = self.catalog.data_key(app.tenant_id).ok()?;
        key.open(&Sealed(value?), &binding(purpose, app)).ok()
    }
}

fn binding(purpose: Purpose, app: &App) -> Binding {
    Binding::new(purpose, app.tenant_id)
        .and(app.id.0)
        .and(app.generation.0)
}
