//! Killing the probe's tokens, and saying which may be left.

use super::Probe;
use super::finding::{Finding, Outcome};
use super::ledger::{Count, Seen, TokenId};
use crate::sei::{Cause, Failure, FailureKind, TokenKind};

impl Probe<'_> {
    pub(super) async fn clean_up(&mut self) {
        if !self.can_revoke() {
            return;
        }
        self.revoke_all().await;
        if self.a_refresh_token_survives().await {
            // Finding that out made new tokens.
            self.revoke_all().await;
            for id in self.ledger.outstanding(TokenKind::Refresh) {
                self.ledger[id].seen = Seen::Working;
            }
        }
    }

    /// Even a token that seems to have ended is revoked once: that costs less than being wrong.
    async fn revoke_all(&mut self) {
        let mut due = [TokenKind::Access, TokenKind::Refresh]
            .map(|kind| self.ledger.ids(kind))
            .concat();
        due.retain(|&id| !(self.ledger[id].revoked && self.ledger[id].has_ended()));
        self.revoke_each(&due).await;
        // What it learns is in the ledger. One token that gets no verdict must not hide the others.
        let outstanding = self.ledger.outstanding(TokenKind::Access);
        if self.await_deaths(outstanding, Self::works).await.is_err() {
            for id in self.ledger.outstanding(TokenKind::Access) {
                self.works(id).await.ok();
            }
        }
    }

    /// Until a place is proven, a token goes in each, since a wrong one may be accepted in silence.
    /// All go in the likeliest first, in case a rate limit leaves no room for the rest.
    async fn revoke_each(&mut self, ids: &[TokenId]) {
        let places = self
            .facts
            .killing_place
            .map_or_else(|| self.places(), |place| vec![place]);
        for place in places {
            for &id in ids {
                let outcome = self.request_revocation(id, place).await;
                if outcome.as_ref().is_err_and(would_hold_up_the_rest) {
                    return;
                }
            }
            if self.facts.revocation_was_rejected {
                return;
            }
        }
    }

    /// Only a use shows it, and a refusal means something only where a refresh has worked before.
    async fn a_refresh_token_survives(&mut self) -> bool {
        if !self.facts.refreshed || self.facts.was_refused {
            return false;
        }
        for id in self.ledger.outstanding(TokenKind::Refresh) {
            match self.request_token(Some(id)).await {
                Ok(_) => return true,
                Err(failure) if ends_a_refresh_token(&failure) => self.ledger[id].seen = Seen::Dead,
                Err(_) => break,
            }
        }
        false
    }

    pub(super) fn judge_cleanup(&self, count: &Count) -> Finding {
        let Count {
            access,
            refresh,
            lost_answers,
        } = count;
        let (dead, unconfirmed) = (
            access.dead + refresh.dead,
            access.unconfirmed + refresh.unconfirmed,
        );
        let parts = [
            (access.left, "Access tokens that could not be killed"),
            (refresh.left, "Refresh tokens that could not be killed"),
            (
                *lost_answers,
                "Requests that may have made a token that never arrived",
            ),
            (unconfirmed, "Tokens revoked, but not seen to die"),
            (dead, "Tokens known to be dead"),
        ];
        let parts = parts.iter().filter(|(number, _)| *number > 0);
        let parts: Vec<_> = parts
            .map(|(number, what)| format!("{what}: {number}."))
            .collect();
        if parts.is_empty() {
            return Finding::not_applicable("No token was issued.");
        }
        // The broker does not promise to kill SEI's refresh tokens, or any without a revocation URL.
        let should_be_dead = access.left > 0 || (refresh.left > 0 && !self.speaks_sei());
        let outcome = if should_be_dead && self.can_revoke() {
            Outcome::Failed
        } else if access.left + refresh.left + lost_answers > 0 {
            Outcome::Warning
        } else if unconfirmed > 0 {
            return Finding::not_checked(parts.join(" "));
        } else {
            return Finding::ok(parts.join(" "));
        };
        Finding::new(outcome, parts.join(" ")).then(
            "They live until they expire, but the probe has not shown or stored them. To end them \
             sooner, send this report to SEI support.",
        )
    }
}

/// Each further request would wait as long, and to no purpose.
fn would_hold_up_the_rest(failure: &Failure) -> bool {
    let asks_for_time = failure.cause == Cause::RateLimited || failure.retry_after.is_some();
    failure.status.is_none() || (failure.kind() == FailureKind::Unavailable && asks_for_time)
}

fn ends_a_refresh_token(failure: &Failure) -> bool {
    matches!(
        (failure.kind(), failure.status),
        (FailureKind::Rejected, _) | (FailureKind::Refused, Some(400))
    )
}
