//! One request to SEI for a token, measured and audited.

use std::sync::Arc;
use std::time::Duration;

use tracing::Instrument;

use crate::audit::{Action, Event, EventSink, Origin};
use crate::broker::policy::{Fence, Lifetime};
use crate::broker::runtime::Runtime;
use crate::broker::store::{MintRecord, OAuthClient, Revocable, Upstream};
use crate::broker::token::{Refreshable, Token, TokenData, fingerprint};
use crate::clock::Moment;
use crate::id::MintId;
use crate::metrics::{Metrics, MintOutcome};
use crate::registry::App;
use crate::secret::Secret;
use crate::sei::{Cause, Credentials, Failure, FailureKind, GrantType, Minted};

/// How long a token is taken to need killing when SEI does not say how long it lives.
const ASSUMED_UPSTREAM_LIFE: Duration = Duration::from_secs(3600);

#[derive(Clone)]
pub(in crate::broker) struct Requester {
    pub upstream: Arc<dyn Upstream>,
    pub audit: Arc<dyn EventSink>,
    pub metrics: Arc<Metrics>,
    pub runtime: Runtime,
}

#[derive(Clone, Copy)]
pub(in crate::broker) struct Request<'a> {
    pub app: &'a Arc<App>,
    pub credentials: &'a Credentials,
    pub refresh_token: Option<&'a Secret>,
    pub fence: Fence,
    pub origin: &'a Origin,
}

pub(in crate::broker) struct Mint {
    pub token: Token,
    pub record: MintRecord,
}

pub(in crate::broker) type Answer = Result<Mint, Failure>;

impl Requester {
    pub async fn send(&self, request: Request<'_>) -> Answer {
        let (app, sent) = (request.app, self.runtime.now());
        let certificate = app.certificate.as_ref();
        if certificate.is_some_and(|certificate| certificate.expires_at <= sent.utc()) {
            return Err(Failure::of(Cause::CertificateExpired));
        }
        let answer = self
            .upstream
            .mint(
                &app.settings.endpoint,
                request.credentials,
                request.refresh_token,
            )
            .instrument(tracing::info_span!("sei", tenant = %app.tenant, app = %app.name))
            .await;
        let arrived = self.runtime.now();
        let took = arrived.steadily_since(sent);
        self.metrics.mints(outcome_of(&answer)).observe(took);

        let minted = answer?;
        let event = Event::new(Action::TokenMinted, request.origin.clone(), arrived.utc())
            .with("fingerprint", fingerprint(&minted.access_token))
            .with("tracking_id", &minted.tracking_id)
            .with("duration_ms", took.as_millis() as u64);
        let mint = Mint::new(self.runtime.id(), request, minted, sent, arrived);
        let event = event.with("life_seconds", mint.record.life.as_secs());
        self.audit.record(app.subject_of(event));
        Ok(mint)
    }

    /// For a failure that stands after any retries.
    pub fn report(&self, app: &App, failure: &Failure, origin: &Origin) {
        tracing::warn!(tenant = %app.tenant, app = %app.name, tracking_id = failure.tracking_id, %failure, "cannot mint");
        let event = Event::new(Action::MintFailed, origin.clone(), self.runtime.now().utc());
        self.audit
            .record(with_failure(app.subject_of(event), failure));
    }
}

impl Mint {
    fn new(
        id: MintId,
        request: Request<'_>,
        minted: Minted,
        sent: Moment,
        arrived: Moment,
    ) -> Self {
        let Request {
            app, credentials, ..
        } = request;
        let settings = &app.settings;
        // RFC 6749, section 6, lets a refresh token that is not replaced stay in use. But a wrong
        // guess could end its family, and the password costs nothing.
        let spent = request.refresh_token.map(Secret::expose);
        let refresh = minted.refresh.filter(|refresh| {
            settings.endpoint.grant_type == GrantType::Password
                && Some(refresh.token.expose()) != spent
        });
        let life = Lifetime::new(minted.expires_in, settings.max_ttl, settings.idle_ttl);
        let assumed = ASSUMED_UPSTREAM_LIFE.max(Duration::from_secs(settings.max_ttl.into()));
        let record = MintRecord {
            id,
            app: app.clone(),
            fence: Some(request.fence),
            revocable: Revocable {
                owner: app.owner(),
                app: app.name.clone(),
                access_token: minted.access_token.clone(),
                refresh_token: refresh.as_ref().map(|refresh| refresh.token.clone()),
                client: OAuthClient::new(app, credentials.clone()),
            },
            sent,
            life: life.length(),
            alive_until: arrived.plus(minted.expires_in.unwrap_or(assumed)),
        };
        let data = TokenData {
            id,
            fence: Some(request.fence),
            access_token: minted.access_token,
            scope: minted.scope,
            api_products: minted.api_products,
            app_key: settings.share_app_key.then(|| credentials.app_key.clone()),
            refreshable: refresh.map(|refresh| Refreshable {
                expires_at: refresh.expires_in.map(|life| sent.plus(life).utc()),
            }),
            life,
            sent_at: sent.utc(),
            age_on_arrival: arrived.steadily_since(sent),
        };
        let token = Token::new(data, sent);
        Self { token, record }
    }
}

pub(in crate::broker) fn with_failure(event: Event, failure: &Failure) -> Event {
    event
        .with("cause", failure.cause)
        .with("status", failure.status)
        .with("code", &failure.code)
        .with("tracking_id", &failure.tracking_id)
}

fn outcome_of(answer: &Result<Minted, Failure>) -> MintOutcome {
    match answer.as_ref().map_err(Failure::kind) {
        Ok(_) => MintOutcome::Minted,
        Err(FailureKind::Rejected) => MintOutcome::Rejected,
        Err(FailureKind::Refused) => MintOutcome::Refused,
        Err(FailureKind::Unavailable) => MintOutcome::Unavailable,
    }
}
