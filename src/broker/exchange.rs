//! Asks SEI for a token: by refresh token where there is one, with a retry or two for a hiccup.

use std::time::Duration;

use tracing::Instrument;

use super::Broker;
use super::life::Life;
use super::token::{Facts, Refresh, Token, fingerprint};
use crate::audit::{Action, Event, Origin};
use crate::clock::Moment;
use crate::crypto::Key;
use crate::id::MintId;
use crate::metrics::MintOutcome;
use crate::registry::App;
use crate::sei::{Cause, Credentials, Failure, FailureKind, GrantType, Minted};

const RETRY_DELAYS: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(400)];
/// How long a token is taken to need killing when SEI does not say how long it lives.
const ASSUMED_UPSTREAM_LIFE: Duration = Duration::from_secs(3600);

pub(super) struct Mint {
    pub token: Token,
    pub credentials: Credentials,
    /// Until when SEI may honour the token, which can be long after we stop handing it out.
    pub alive_until: Moment,
}

impl Broker {
    /// Mints with the app's stored credentials. An app that is failing already gets no retries.
    pub(super) async fn exchange(
        &self,
        app: &App,
        key: &Key,
        refresh: Option<Refresh>,
        retry: bool,
    ) -> Result<Mint, Failure> {
        let credentials = app
            .open_credentials(key)
            .map_err(|_| Failure::of(Cause::CredentialsUnreadable))?;
        let now = self.clock.now();
        let mut refresh =
            refresh.filter(|refresh| refresh.expires_at.is_none_or(|expiry| expiry > now.utc()));
        let mut delays = RETRY_DELAYS.into_iter().filter(|_| retry);
        loop {
            // A refresh token is tried once. Whatever went wrong with it, the password comes next.
            let refreshing = refresh.take();
            let failure = match self
                .request(app, &credentials, refreshing.as_ref(), &Origin::BROKER)
                .await
            {
                Ok(mint) => return Ok(mint),
                Err(failure) => failure,
            };
            if failure.kind() != FailureKind::Unavailable && refreshing.is_some() {
                continue;
            }
            let has_time = self.clock.now().steadily_since(now) < self.upstream_timeout * 3 / 2;
            let may_help =
                failure.kind() == FailureKind::Unavailable && is_worth_retrying(&failure);
            match delays.next().or(refreshing.map(|_| Duration::ZERO)) {
                Some(delay) if has_time && may_help => tokio::time::sleep(delay).await,
                _ => return Err(failure),
            }
        }
    }

    /// One request to SEI, measured, and audited if it gives a token.
    pub(super) async fn request(
        &self,
        app: &App,
        credentials: &Credentials,
        refresh: Option<&Refresh>,
        origin: &Origin,
    ) -> Result<Mint, Failure> {
        let sent = self.clock.now();
        if app
            .certificate
            .as_ref()
            .is_some_and(|certificate| certificate.expires_at <= sent.utc())
        {
            return Err(Failure::of(Cause::CertificateExpired));
        }
        let endpoint = &app.settings.endpoint;
        let asking = async {
            match refresh {
                Some(refresh) => {
                    self.sei
                        .refresh(endpoint, credentials, &refresh.token)
                        .await
                }
                None => self.sei.mint(endpoint, credentials).await,
            }
        };
        let answer = asking
            .instrument(tracing::info_span!("sei", tenant = %app.tenant, app = %app.name))
            .await;
        let arrived = self.clock.now();
        let took = arrived.steadily_since(sent);
        self.metrics.mints(outcome_of(&answer)).observe(took);

        let minted = answer?;
        let tracking_id = minted.tracking_id.clone();
        let mint = Mint::new(app, credentials, minted, refresh, sent, arrived);
        let event = app.subject_of(Event::new(
            Action::TokenMinted,
            origin.clone(),
            arrived.utc(),
        ));
        self.audit.record(
            event
                .with("fingerprint", fingerprint(&mint.token.facts.access_token))
                .with("tracking_id", tracking_id)
                .with("life_seconds", mint.token.facts.life.length().as_secs())
                .with("duration_ms", took.as_millis() as u64),
        );
        Ok(mint)
    }

    pub(super) fn note_failure(&self, app: &App, failure: &Failure, origin: &Origin) {
        tracing::warn!(tenant = %app.tenant, app = %app.name, tracking_id = failure.tracking_id, %failure, "cannot mint");
        let event = Event::new(Action::MintFailed, origin.clone(), self.clock.utc());
        self.audit
            .record(with_failure(app.subject_of(event), failure));
    }
}

impl Mint {
    fn new(
        app: &App,
        credentials: &Credentials,
        minted: Minted,
        used: Option<&Refresh>,
        sent: Moment,
        arrived: Moment,
    ) -> Self {
        let settings = &app.settings;
        let refresh = minted.refresh.map(|refresh| Refresh {
            token: refresh.token,
            expires_at: refresh.expires_in.map(|life| sent.plus(life).utc()),
        });
        let facts = Facts {
            id: MintId::random(),
            access_token: minted.access_token,
            scope: minted.scope,
            api_products: minted.api_products,
            app_key: settings.share_app_key.then(|| credentials.app_key.clone()),
            // RFC 6749, section 6: with no new refresh token, the old one stays in use.
            refresh: refresh
                .or(used.cloned())
                .filter(|_| settings.endpoint.grant_type == GrantType::Password),
            life: Life::new(minted.expires_in, settings.max_ttl, settings.idle_ttl),
            sent_at: sent.utc(),
            age_on_arrival: arrived.steadily_since(sent),
        };
        let assumed = ASSUMED_UPSTREAM_LIFE.max(Duration::from_secs(settings.max_ttl.into()));
        Self {
            token: Token::new(facts, sent),
            credentials: credentials.clone(),
            alive_until: arrived.plus(minted.expires_in.unwrap_or(assumed)),
        }
    }
}

pub(super) fn with_failure(event: Event, failure: &Failure) -> Event {
    event
        .with("cause", failure.cause)
        .with("status", failure.status)
        .with("code", &failure.code)
        .with("tracking_id", &failure.tracking_id)
}

/// Not when SEI has asked us to slow down.
fn is_worth_retrying(failure: &Failure) -> bool {
    failure.retry_after.is_none() && failure.status != Some(429)
}

fn outcome_of(answer: &Result<Minted, Failure>) -> MintOutcome {
    match answer.as_ref().map_err(Failure::kind) {
        Ok(_) => MintOutcome::Minted,
        Err(FailureKind::Rejected) => MintOutcome::Rejected,
        Err(FailureKind::Refused) => MintOutcome::Refused,
        Err(FailureKind::Unavailable) => MintOutcome::Unavailable,
    }
}
