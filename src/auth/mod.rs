//! Who is asking, and what they may do. Every answer comes from the in-memory copy of the
//! registry, so it costs no query, and it fails closed once that copy is too old.

mod access;
mod api_key;
mod asker;
mod issuer_client;
mod issuer_keys;
mod issuer_watch;
mod jwks;
mod jws;
mod jwt;
mod rights;
mod sso;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use chrono::{DateTime, Utc};
use foldhash::HashMap;
use parking_lot::Mutex;

pub(crate) use self::access::{AppRefusal, find_grant, granted_app};
pub(crate) use self::api_key::NewKey;
pub(crate) use self::asker::Asker;
use self::issuer_watch::IssuerWatch;
pub(crate) use self::jwks::check_issuer_keys;
use self::jwt::Verifier;
pub(crate) use self::rights::Rights;
use self::sso::DiscoveryCache;
pub(crate) use self::sso::{AuthorizationCode, SignInError, SignInSettings};
use crate::audit::SignInFailure;
use crate::clock::{Clock, Moment};
use crate::crypto::sha256;
use crate::id::KeyId;
use crate::registry::{Caller, Holder, KeyHash, Registry, Snapshot, Stale};
use crate::secret::Secret;

/// A key's last use is written at most this often, in seconds.
const USE_RESOLUTION: u64 = 60;

pub(crate) struct Authenticator {
    registry: Arc<Registry>,
    admin_key: Option<KeyHash>,
    jwts: Verifier,
    discovered: DiscoveryCache,
    key_uses: Mutex<HashMap<KeyId, DateTime<Utc>>>,
}

pub(crate) enum Principal {
    Caller(Arc<Caller>),
    Operator(Box<Rights>),
}

/// Which kind of principal a route is for. One JWT can stand for both a caller and operators.
#[derive(Clone, Copy)]
pub(crate) enum Side {
    Callers,
    Operators,
}

impl Side {
    fn other(self) -> Self {
        match self {
            Self::Callers => Self::Operators,
            Self::Operators => Self::Callers,
        }
    }
}

#[derive(Debug)]
pub(crate) enum Denial {
    /// With the reason, for whoever sent the credential.
    Unauthenticated(&'static str),
    /// Likewise, but the credential is genuine, so the audit trail can say whose it is.
    TurnedAway(&'static str, Box<Asker>),
    /// The JWT may be good, but its issuer's keys have never been fetched.
    IssuerUnreachable,
    Stale,
}

impl From<Stale> for Denial {
    fn from(_: Stale) -> Self {
        Self::Stale
    }
}

impl Authenticator {
    pub fn new(registry: Arc<Registry>, admin_key: Option<&Secret>, clock: Clock) -> Self {
        Self {
            admin_key: admin_key.map(|key| sha256(key.expose().as_bytes())),
            jwts: Verifier::new(registry.clone(), clock),
            discovered: DiscoveryCache::default(),
            registry,
            key_uses: Mutex::default(),
        }
    }

    pub fn issuers(&self) -> &IssuerWatch {
        &self.jwts.issuers
    }

    pub async fn authenticate(
        &self,
        bearer: &str,
        side: Side,
        now: Moment,
    ) -> Result<Principal, Denial> {
        let trusted = self.registry.mirror().trusted(now).ok();
        match trusted.and_then(|snapshot| self.recognise(bearer, side, &snapshot, now)) {
            Some(principal) => Ok(principal),
            None => Box::pin(self.investigate(bearer, side, now)).await,
        }
    }

    /// The common case, which needs no waiting: a known key, or a JWT that was verified before.
    pub fn recognise(
        &self,
        bearer: &str,
        side: Side,
        snapshot: &Snapshot,
        now: Moment,
    ) -> Option<Principal> {
        if api_key::has_prefix(bearer) {
            self.holder(&sha256(bearer.as_bytes()), snapshot, now).ok()
        } else {
            let jwt = self.jwts.remembered(bearer, snapshot, now)?;
            jwt.principal(side, snapshot).ok()
        }
    }

    async fn investigate(
        &self,
        bearer: &str,
        side: Side,
        now: Moment,
    ) -> Result<Principal, Denial> {
        let hash = sha256(bearer.as_bytes());
        // Checked without the copy, so that it works in an emergency.
        if self
            .admin_key
            .is_some_and(|key| verify_slices_are_equal(&key, &hash).is_ok())
        {
            return Ok(Principal::Operator(Box::new(Rights::of_admin_key())));
        }
        let mirror = self.registry.mirror();
        if api_key::is_well_formed(bearer) {
            mirror
                .ask(now, |snapshot| self.holder(&hash, snapshot, now))
                .await
        } else if jwt::has_shape(bearer) {
            let jwt = self.jwts.verify(bearer, now).await?;
            match mirror
                .ask(now, |snapshot| jwt.principal(side, snapshot))
                .await
            {
                // Only after the catch-up, since the route refuses the other side as forbidden.
                Err(Denial::TurnedAway(..)) => jwt.principal(side.other(), &mirror.latest()),
                outcome => outcome,
            }
        } else {
            Err(Denial::Unauthenticated(
                "The credential is neither an API key nor a JWT. Check that it was copied whole.",
            ))
        }
    }

    /// Writes when keys were last used. What Postgres does not take is kept for the next time.
    pub async fn flush_key_uses(&self) -> sqlx::Result<()> {
        let uses: Vec<_> = self.key_uses.lock().drain().collect();
        if uses.is_empty() {
            return Ok(());
        }
        self.registry.note_key_uses(&uses).await.inspect_err(|_| {
            let mut kept = self.key_uses.lock();
            for &(key, at) in &uses {
                kept.entry(key).or_insert(at);
            }
        })
    }

    fn holder(
        &self,
        hash: &KeyHash,
        snapshot: &Snapshot,
        now: Moment,
    ) -> Result<Principal, Denial> {
        const UNKNOWN: Denial = Denial::Unauthenticated(
            "This API key is unknown, or has been deleted. Ask an admin for a new one.",
        );
        let key = snapshot.key(hash).ok_or(UNKNOWN)?;
        let holder = match key.holder {
            Holder::Caller(id) => snapshot.caller(id).cloned().map(Principal::Caller),
            Holder::Operator(id) => snapshot
                .operator(id)
                .and_then(|operator| Rights::of(vec![operator.clone()]))
                .map(|rights| Principal::Operator(Box::new(rights.until(key.expires_at)))),
        }
        .ok_or(UNKNOWN)?;
        if key.expires_at.is_some_and(|expiry| expiry <= now.utc()) {
            return Err(holder.asker().denied(SignInFailure::KeyExpired(key.id)));
        }
        if now
            .unix_seconds()
            .abs_diff(key.use_noted_at.load(Ordering::Relaxed))
            >= USE_RESOLUTION
        {
            key.use_noted_at
                .store(now.unix_seconds(), Ordering::Relaxed);
            self.key_uses.lock().insert(key.id, now.utc_seconds());
        }
        Ok(holder)
    }
}
