//! Killing the probe's tokens, and saying which may be left.

use std::time::Duration;

use super::Probe;
use super::finding::{Finding, Outcome};
use super::ledger::{Count, Seen, TokenId};
use crate::sei::{FailureKind, TokenKind};

const ROUNDS: usize = 3;
const BETWEEN_ROUNDS: Duration = Duration::from_secs(1);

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
        for round in 1..=ROUNDS {
            due = self.revoke_each(&due).await;
            if due.is_empty() || round == ROUNDS {
                break;
            }
            tokio::time::sleep(BETWEEN_ROUNDS).await;
        }
        // What it learns is in the ledger. One token that gets no verdict must not hide the others.
        let outstanding = self.ledger.outstanding(TokenKind::Access);
        if self.await_deaths(outstanding).await.is_err() {
            for id in self.ledger.outstanding(TokenKind::Access) {
                self.works(id).await.ok();
            }
        }
    }

    /// Until a place is proven, a token goes in each, since a wrong one may be accepted in silence.
    /// Returns the tokens that are worth another try.
    async fn revoke_each(&mut self, ids: &[TokenId]) -> Vec<TokenId> {
        let places = self
            .facts
            .killing_place
            .map_or_else(|| self.places(), |place| vec![place]);
        let mut again = Vec::new();
        for (done, &id) in ids.iter().enumerate() {
            let mut met_outage = false;
            for &place in &places {
                match self.request_revocation(id, place).await {
                    // Nothing answers, and each further request would wait as long.
                    Err(failure) if failure.status.is_none() => {
                        return [&ids[done + 1..], &again, &[id]].concat();
                    }
                    Err(failure) => met_outage |= failure.kind() == FailureKind::Unavailable,
                    Ok(_) => {}
                }
            }
            again.extend(met_outage.then_some(id));
        }
        again
    }

    /// Only a use shows it, and a refusal means something only where a refresh has worked before.
    async fn a_refresh_token_survives(&mut self) -> bool {
        if !self.facts.refreshed || self.facts.was_refused {
            return false;
        }
        for id in self.ledger.outstanding(TokenKind::Refresh) {
            match self.request_token(Some(id)).await {
                Ok(_) => return true,
                Err(failure)
                    if failure.kind() == FailureKind::Rejected || failure.status == Some(400) =>
                {
                    self.ledger[id].seen = Seen::Dead;
                }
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
