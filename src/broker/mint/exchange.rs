//! Asks SEI for an app's next token: by refresh token where there is one, else by password, with
//! a retry or two for a hiccup.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::account::{AccountGuard, SignIn};
use super::lease::Lease;
use super::request::{Answer, Request, Requester};
use super::{Stop, longest_wait};
use crate::audit::Origin;
use crate::broker::cache::Entry;
use crate::broker::store::RefreshTokens;
use crate::registry::Login;
use crate::secret::Secret;
use crate::sei::{Credentials, Failure, FailureKind};

const RETRY_DELAYS: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(400)];

pub(in crate::broker) struct Exchange {
    pub requester: Requester,
    pub accounts: AccountGuard,
    pub refresh_tokens: Arc<dyn RefreshTokens>,
    pub upstream_timeout: Duration,
}

impl Exchange {
    /// The outer error means that SEI was not asked, so there is no outcome to record.
    pub(super) async fn run(
        &self,
        entry: &Entry,
        credentials: &Credentials,
        login: Option<Login>,
        lease: &Lease<'_>,
    ) -> Result<Answer, Stop> {
        let request = Request {
            app: &entry.app,
            credentials,
            refresh_token: None,
            fence: lease.fence(),
            origin: &Origin::BROKER,
        };
        let retry_until = Instant::now() + self.upstream_timeout * 3 / 2;
        let may_retry = |failure: &Failure| is_hiccup(failure) && Instant::now() < retry_until;
        // An app that is failing already gets no retries.
        let is_healthy = entry.outcome().backoff().is_none();
        let mut delays = RETRY_DELAYS.into_iter().filter(|_| is_healthy);

        if let Some(token) = self.take_refresh_token(entry).await {
            let refresh_token = Some(&token);
            match self
                .send(
                    Request {
                        refresh_token,
                        ..request
                    },
                    None,
                    lease,
                )
                .await?
            {
                Err(failure) if failure.kind() != FailureKind::Unavailable => {}
                Err(failure) if may_retry(&failure) => {
                    sleep(delays.next().unwrap_or_default()).await
                }
                answer => return Ok(answer),
            }
        }
        loop {
            match (self.send(request, login, lease).await?, delays.next()) {
                (Err(failure), Some(delay)) if may_retry(&failure) => sleep(delay).await,
                (answer, _) => return Ok(answer),
            }
        }
    }

    /// Without the database nobody can tell that it is unspent, so the password is used.
    async fn take_refresh_token(&self, entry: &Entry) -> Option<Secret> {
        let now = self.requester.runtime.now();
        let token = entry.token().filter(|token| token.may_refresh(now))?;
        token.note_refresh_claimed();
        let taken = self
            .refresh_tokens
            .take_refresh_token(&entry.app, token.data.id);
        taken.await.ok()?
    }

    /// `login` is the service account that the request signs in to, if any.
    async fn send(
        &self,
        request: Request<'_>,
        login: Option<Login>,
        lease: &Lease<'_>,
    ) -> Result<Answer, Stop> {
        let Some(login) = login else {
            lease.ensure_held()?;
            return Ok(self.requester.send(request).await);
        };
        let sign_in = SignIn {
            request,
            login,
            app_lease: lease,
            deadline: Instant::now() + longest_wait(self.upstream_timeout),
        };
        self.accounts.send(&sign_in).await
    }
}

/// Not when SEI has asked us to slow down.
fn is_hiccup(failure: &Failure) -> bool {
    failure.kind() == FailureKind::Unavailable
        && failure.retry_after.is_none()
        && failure.status != Some(429)
}
