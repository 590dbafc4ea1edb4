//! Kills tokens at SEI, and tries again until SEI confirms or the token expires.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use serde::Serialize;
use tokio::time::{sleep, timeout};
use tracing::Instrument;

use super::mint::with_failure;
use super::policy::exponential;
use super::runtime::Runtime;
use super::store::{
    self, Catalog, OAuthClient, PendingRevocation, Revocable, RevocationQueue, Revoked, Upstream,
};
use super::token::fingerprint;
use crate::audit::{Action, Event, EventSink, Origin};
use crate::id::AppId;
use crate::sei::{Failure, TokenKind};

const BATCH: u32 = 16;
/// How long others leave a token to the replica that took it, which may have died. Killing a token
/// twice does no harm, so this need not outlast a slow upstream.
const TAKEN_FOR: Duration = Duration::from_secs(20);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(60);
/// How long an admin's request waits for SEI before it reports tokens as pending.
const ADMIN_PATIENCE: Duration = Duration::from_secs(5);
const PROGRESS_POLL: Duration = Duration::from_millis(50);

/// What became of an app's live tokens.
#[derive(Default, Serialize, utoipa::ToSchema)]
pub(crate) struct Revocation {
    /// Tokens that SEI has confirmed dead.
    killed: u64,
    /// Tokens that the broker goes on trying to kill until they expire.
    pending: u64,
}

pub(super) struct Revoker {
    pub queue: Arc<dyn RevocationQueue>,
    pub catalog: Arc<dyn Catalog>,
    pub upstream: Arc<dyn Upstream>,
    pub audit: Arc<dyn EventSink>,
    pub runtime: Runtime,
}

impl Revoker {
    /// Sets about one app's tokens now, and reports how far that got.
    pub async fn revoke_now(self: &Arc<Self>, revoked: Revoked, origin: &Origin) -> Revocation {
        let (revoker, origin) = (self.clone(), origin.clone());
        let work = async move { revoker.process_due(Some(revoked.app), &origin).await };
        let working = self.runtime.detach(work);
        let mut pending = revoked.tokens;
        let watching = async {
            // Another replica's background work may have taken some of them.
            let _ = timeout(ADMIN_PATIENCE / 2, working).await;
            while let Ok(progress) = self.queue.progress(revoked.app).await {
                pending = progress.pending;
                if progress.untried == 0 {
                    break;
                }
                sleep(PROGRESS_POLL).await;
            }
        };
        let _ = timeout(ADMIN_PATIENCE, watching).await;
        Revocation {
            killed: revoked.tokens.saturating_sub(pending),
            pending,
        }
    }

    /// Tries each token that is due, of one app or of all.
    pub async fn process_due(&self, app: Option<AppId>, origin: &Origin) -> store::Result<()> {
        loop {
            let batch = self.queue.take_due(app, BATCH, TAKEN_FOR).await?;
            if batch.is_empty() {
                return Ok(());
            }
            let outcomes = join_all(batch.iter().map(|one| self.process(one, origin))).await;
            outcomes.into_iter().collect::<store::Result<()>>()?;
        }
    }

    async fn process(&self, pending: &PendingRevocation, origin: &Origin) -> store::Result<()> {
        let Some(token) = &pending.token else {
            tracing::error!(mint = %pending.mint, "a token that must be killed does not open");
            return self.postpone(pending).await;
        };
        let span = tracing::info_span!("sei", tenant = %token.owner.name, app = %token.app);
        let latest = self.latest_client(pending);
        let own = token.client.corrected_by(latest.as_ref());
        let mut answer = self.revoke(token, &own).instrument(span.clone()).await;
        if answer.is_err()
            && let Some(latest) = latest
            && latest.succeeds(&token.client)
        {
            answer = self.revoke(token, &latest).instrument(span).await;
        }
        let event = |action| {
            Event::new(action, origin.clone(), self.runtime.now().utc())
                .within(token.owner.clone())
                .about_app(pending.app, &token.app)
                .with("fingerprint", fingerprint(&token.access_token))
        };
        match answer {
            Ok(tracking_id) => {
                let event = event(Action::TokenRevoked).with("tracking_id", tracking_id);
                self.queue.complete(pending.mint, event).await
            }
            Err(failure) => {
                if pending.tries == 0 {
                    let event = with_failure(event(Action::RevocationFailed), &failure);
                    self.audit.record(event);
                }
                self.postpone(pending).await
            }
        }
    }

    /// The app may have changed since its revocation, or this replica's copy may be older than that.
    fn latest_client(&self, pending: &PendingRevocation) -> Option<OAuthClient> {
        let known = self.catalog.app(pending.app).and_then(|app| {
            let credentials = self.catalog.credentials(&app).ok()??;
            Some(OAuthClient::new(&app, credentials))
        });
        let clients = pending.last_client.clone().into_iter().chain(known);
        clients.max_by_key(|client| client.app_version)
    }

    async fn revoke(
        &self,
        token: &Revocable,
        client: &OAuthClient,
    ) -> Result<Option<String>, Failure> {
        let revoke = |token, kind| {
            self.upstream
                .revoke(&client.endpoint, &client.credentials, token, kind)
        };
        let tracking_id = revoke(&token.access_token, TokenKind::Access).await?;
        if let Some(refresh_token) = &token.refresh_token {
            revoke(refresh_token, TokenKind::Refresh).await?;
        }
        Ok(tracking_id)
    }

    async fn postpone(&self, pending: &PendingRevocation) -> store::Result<()> {
        let failures = pending.tries.saturating_add(1);
        let wait = exponential(failures, LONGEST_BACK_OFF, self.runtime.jitter());
        self.queue.postpone(pending.mint, wait).await
    }
}
