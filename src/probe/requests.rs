//! The three requests that the probe makes. Each is noted for the report, and in the ledger.

use std::time::Duration;

use http::Uri;

use super::Probe;
use super::ledger::{Seen, TokenId};
use super::minting::Issued;
use super::report::Request;
use super::text::name;
use crate::secret::Secret;
use crate::sei::{Cause, Endpoint, Exchange, Failure, FailureKind, TokenKind, TokenPlace};

const REVOCATION_TRIES: usize = 3;
const USUAL_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(30);

impl Probe<'_> {
    /// Mints, or spends this refresh token.
    pub(super) async fn request_token(
        &mut self,
        refresh: Option<TokenId>,
    ) -> Result<Issued, Failure> {
        let (app, sent) = (self.plan.app, self.plan.clock.now());
        // Counted first, in case the probe is abandoned while it waits.
        self.ledger.lost_answers += 1;
        let refresh_token = refresh.map(|id| &self.ledger[id].secret);
        let (exchange, unusable) = self.session.mint(&app.endpoint, refresh_token).await;
        let is_lost = unusable.is_empty() && exchange.outcome.as_ref().is_err_and(may_hide_a_token);
        self.ledger.lost_answers -= u32::from(!is_lost);
        for (token, kind) in unusable {
            self.ledger.add(token, kind, sent, None);
        }

        let label =
            refresh.map_or_else(|| name(app.endpoint.grant_type), |_| "refresh_token".into());
        let minted = self.note(label, exchange)?;
        let successor = (minted.refresh).map(|new| {
            self.ledger
                .add(new.token, TokenKind::Refresh, sent, new.expires_in)
        });
        if let Some(used) = refresh {
            let is_replaced = successor.is_some_and(|new| new != used);
            self.ledger[used].seen = if is_replaced {
                Seen::Spent
            } else {
                Seen::Working
            };
        }
        let expires_in = minted.expires_in;
        Ok(Issued {
            access: (self.ledger).add(minted.access_token, TokenKind::Access, sent, expires_in),
            refresh: successor,
            expires_in,
            api_products: minted.api_products,
            took: self.plan.clock.now().since(sent),
        })
    }

    /// Returns the status of an answer that the broker would take for a success. A short outage or
    /// rate limit is waited out, since it says nothing of the place.
    pub(super) async fn request_revocation(
        &mut self,
        id: TokenId,
        place: TokenPlace,
    ) -> Result<u16, Failure> {
        let mut tries = 0;
        loop {
            let failure = match self.revoke_once(id, place).await {
                Ok(status) => return Ok(status),
                Err(failure) => failure,
            };
            tries += 1;
            match failure.kind() {
                FailureKind::Refused => {}
                FailureKind::Rejected => {
                    self.facts.revocation_was_rejected = true;
                    self.stop_at_refusal();
                }
                FailureKind::Unavailable => {
                    self.ledger[id].may_be_revoked = true;
                    let wait = failure.retry_after.unwrap_or(USUAL_WAIT);
                    let is_worth_it = tries < REVOCATION_TRIES && wait <= LONGEST_WAIT;
                    if is_worth_it && self.pause(wait).await.is_ok() {
                        continue;
                    }
                }
            }
            return Err(failure);
        }
    }

    async fn revoke_once(&mut self, id: TokenId, place: TokenPlace) -> Result<u16, Failure> {
        let endpoint = Endpoint {
            invalidate_token_in: place,
            ..self.plan.app.endpoint.clone()
        };
        let token = &self.ledger[id];
        let exchange = self
            .session
            .revoke(&endpoint, &token.secret, token.kind)
            .await;
        let label = match self.speaks_sei() {
            true => format!("invalidate_token in {}", name(place)),
            false => "revocation".into(),
        };
        let status = exchange.status.unwrap_or_default();
        self.note(label, exchange)?;
        self.ledger[id].note_revocation();
        Ok(status)
    }

    pub(super) async fn request_api(&mut self, uri: &Uri, token: &Secret) -> Result<(), Failure> {
        let exchange = self.session.get(&self.plan.app.endpoint, uri, token).await;
        self.note(format!("GET {}", uri.path()), exchange)
    }

    fn note<T>(&mut self, request: String, exchange: Exchange<T>) -> Result<T, Failure> {
        self.facts.met_429 |= exchange.status == Some(429);
        self.requests.push(Request {
            at: self.plan.clock.now().utc_seconds(),
            request,
            status: exchange.status,
            tracking_id: exchange.tracking_id,
        });
        exchange.outcome
    }
}

fn may_hide_a_token(failure: &Failure) -> bool {
    use Cause::*;
    // With these, a gateway says that it lost the answer itself.
    matches!(failure.status, Some(502 | 504))
        || matches!(
            failure.cause,
            Timeout | ConnectionLost | AnswerTooLarge | UnusableToken
        )
}
