//! Verifies JWTs, and remembers the result, since a signature costs more than all the rest of a read.

use std::sync::Arc;

use chrono::DateTime;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use serde_json::Value;

use super::asker::explain;
use super::jws::{Claims, UnverifiedJwt};
use super::{Asker, Denial, IssuerWatch, Principal, Rights, Side};
use crate::audit::{Actor, ActorClaims, SignInFailure};
use crate::clock::{Clock, Moment};
use crate::registry::{Issuer, Operator, Registry, Snapshot};
use crate::text::shorten;

const MAX_BYTES: usize = 16 * 1024;
/// As long as an identity's subject can be.
const MAX_STRANGER_BYTES: usize = 1024;
const REMEMBERED_BYTES: u64 = 64 * 1024 * 1024;
/// An issuer whose clock is ahead of ours must not make fresh JWTs fail.
const NOT_BEFORE_LEEWAY_SECONDS: f64 = 60.0;

pub(super) struct Verifier {
    registry: Arc<Registry>,
    pub issuers: IssuerWatch,
    remembered: Cache<Box<str>, Arc<VerifiedJwt>, BySize, foldhash::fast::RandomState>,
}

pub(super) struct VerifiedJwt {
    issuer: Arc<Issuer>,
    claims: Claims,
    subject: String,
    expires_at: i64,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Box<str>, Arc<VerifiedJwt>> for BySize {
    /// The text, and roughly what its claims take once parsed.
    fn weight(&self, text: &Box<str>, jwt: &Arc<VerifiedJwt>) -> u64 {
        (2 * text.len() + 128 * jwt.claims.len()) as u64
    }
}

pub(super) fn has_shape(text: &str) -> bool {
    text.len() <= MAX_BYTES && text.bytes().filter(|&byte| byte == b'.').count() == 2
}

impl Verifier {
    pub fn new(registry: Arc<Registry>, clock: Clock) -> Self {
        Self {
            issuers: IssuerWatch::new(registry.clone(), clock),
            registry,
            remembered: Cache::with(
                20_000,
                REMEMBERED_BYTES,
                BySize,
                Default::default(),
                Default::default(),
            ),
        }
    }

    /// Any change to the issuer ends the memory, which is how an admin withdraws trust at once.
    pub fn remembered(
        &self,
        text: &str,
        snapshot: &Snapshot,
        now: Moment,
    ) -> Option<Arc<VerifiedJwt>> {
        self.remembered.get(text).filter(|jwt| {
            let issuer = snapshot.issuer(jwt.issuer.id);
            now.unix_seconds() < jwt.expires_at
                && issuer.is_some_and(|issuer| issuer.version == jwt.issuer.version)
        })
    }

    pub async fn verify(&self, text: &str, now: Moment) -> Result<Arc<VerifiedJwt>, Denial> {
        let mirror = self.registry.mirror();
        if let Some(jwt) = self.remembered(text, &mirror.latest(), now) {
            return Ok(jwt);
        }
        let unverified = UnverifiedJwt::parse(text).ok_or(Denial::Unauthenticated(
            "The JWT cannot be read, or is not signed with RSA, ES256, ES384 or EdDSA.",
        ))?;
        let expires_at = check_times(&unverified.claims, now)?;
        let checked = self.check_signature(unverified, expires_at, now).await;
        if expires_at <= now.unix_seconds() {
            return Err(match checked {
                Ok(jwt) => jwt
                    .asker(&mirror.latest())
                    .denied(SignInFailure::JwtExpired),
                Err(_) => Denial::Unauthenticated(explain(SignInFailure::JwtExpired)),
            });
        }
        let jwt = Arc::new(checked?);
        self.remembered.insert(text.into(), jwt.clone());
        Ok(jwt)
    }

    async fn check_signature(
        &self,
        unverified: UnverifiedJwt<'_>,
        expires_at: i64,
        now: Moment,
    ) -> Result<VerifiedJwt, Denial> {
        let issuer = self
            .registry
            .mirror()
            .ask(now, |snapshot| issuer_of(&unverified.claims, snapshot))
            .await?;
        let keys = self.issuers.keys_of(&issuer);
        match expires_at <= now.unix_seconds() {
            true => keys.verify_by_known(&unverified)?,
            false => keys.verify(&unverified).await?,
        }

        let claims = unverified.claims;
        Ok(VerifiedJwt {
            subject: subject_of(&claims)?,
            issuer,
            claims,
            expires_at,
        })
    }
}

impl VerifiedJwt {
    /// Whom this stands for on one side of the API.
    pub fn principal(&self, side: Side, snapshot: &Snapshot) -> Result<Principal, Denial> {
        match side {
            Side::Callers => self.caller(snapshot),
            Side::Operators => self.operator(snapshot),
        }
        .ok_or_else(|| self.stranger().denied(SignInFailure::UnknownIdentity))
    }

    fn asker(&self, snapshot: &Snapshot) -> Asker {
        self.caller(snapshot)
            .or_else(|| self.operator(snapshot))
            .map_or_else(|| self.stranger(), |principal| principal.asker())
    }

    fn stranger(&self) -> Asker {
        let subject = shorten(&self.subject, MAX_STRANGER_BYTES);
        Asker {
            actor: Actor::Person(format!("{}/{subject}", self.issuer.name)),
            claims: ActorClaims::of(&self.claims),
            ..Asker::ANONYMOUS
        }
    }

    pub fn is_from(&self, issuer: &Issuer) -> bool {
        self.issuer.id == issuer.id
    }

    /// Whether this is the ID token of the sign-in that sent this nonce.
    pub fn answers(&self, client_id: &str, nonce: &str) -> bool {
        is_for_client(&self.claims, client_id) && self.claims.get("nonce") == Some(&nonce.into())
    }

    /// Only by the issuer's `audience`, never by its `client_id`.
    fn caller(&self, snapshot: &Snapshot) -> Option<Principal> {
        if !has_audience(&self.claims, &self.issuer.audience) {
            return None;
        }
        let caller = snapshot.caller_with_subject(&self.issuer.name, &self.subject)?;
        Some(Principal::Caller(caller.clone()))
    }

    pub fn operators<'a>(&self, snapshot: &'a Snapshot) -> impl Iterator<Item = &'a Arc<Operator>> {
        snapshot.operators().filter(|operator| {
            let mut rules = operator.identities.iter();
            rules.any(|rule| rule.matches(&self.issuer.name, &self.claims))
        })
    }

    fn operator(&self, snapshot: &Snapshot) -> Option<Principal> {
        let (issuer, matching) = (&self.issuer.name, self.operators(snapshot));
        let mut rights = Rights::of(matching.cloned().collect())?;
        // A person is named by subject alone: an operator's name could be another tenant's.
        rights.actor = Actor::Person(format!("{issuer}/{}", self.subject));
        rights.claims = ActorClaims::of(&self.claims);
        let expires_at = DateTime::from_timestamp(self.expires_at, 0);
        Some(Principal::Operator(Box::new(rights.until(expires_at))))
    }
}

/// Returns `exp`, which may have passed. Checked here, not by the library, which would read
/// the system's clock.
fn check_times(claims: &Claims, now: Moment) -> Result<i64, Denial> {
    let now = now.unix_seconds();
    let expires_at = claims.get("exp").and_then(Value::as_f64);
    let expires_at =
        expires_at.ok_or(Denial::Unauthenticated("The JWT has no `exp` claim."))? as i64;
    let has_begun = |nbf: &Value| {
        nbf.as_f64()
            .is_some_and(|nbf| nbf <= now as f64 + NOT_BEFORE_LEEWAY_SECONDS)
    };
    if !claims.get("nbf").is_none_or(has_begun) {
        return Err(Denial::Unauthenticated(
            "The JWT is not valid yet, by its `nbf` claim.",
        ));
    }
    Ok(expires_at)
}

/// Required even where a rule on other claims would match, or the audit trail could not say who acted.
fn subject_of(claims: &Claims) -> Result<String, Denial> {
    let subject = claims.get("sub").and_then(Value::as_str);
    subject
        .filter(|subject| !subject.is_empty())
        .map(str::to_owned)
        .ok_or(Denial::Unauthenticated("The JWT has no `sub` claim."))
}

/// An issuer is found by its audience, or else by the client through which people sign in.
fn issuer_of(claims: &Claims, snapshot: &Snapshot) -> Result<Arc<Issuer>, Denial> {
    let iss = claims.get("iss").and_then(Value::as_str);
    let first = |fits: &dyn Fn(&Issuer) -> bool| {
        let issuers = snapshot.issuers();
        let fitting = issuers.filter(|issuer| iss == Some(&issuer.issuer) && fits(issuer));
        fitting.min_by_key(|issuer| &issuer.name).cloned()
    };
    let signs_in_at = |issuer: &Issuer| {
        let client_id = issuer.client_id.as_deref();
        client_id.is_some_and(|client_id| is_for_client(claims, client_id))
    };
    first(&|issuer| has_audience(claims, &issuer.audience))
        .or_else(|| first(&signs_in_at))
        .ok_or(Denial::Unauthenticated(
            "No issuer is registered for the JWT's `iss` and `aud` claims.",
        ))
}

fn has_audience(claims: &Claims, audience: &str) -> bool {
    match claims.get("aud") {
        Some(Value::Array(audiences)) => audiences.iter().any(|aud| aud == audience),
        aud => aud.is_some_and(|aud| aud == audience),
    }
}

/// OpenID Connect Core 1.0, section 3.1.3.7: `azp` names the client that it was issued to.
fn is_for_client(claims: &Claims, client_id: &str) -> bool {
    has_audience(claims, client_id) && claims.get("azp").is_none_or(|azp| azp == client_id)
}
