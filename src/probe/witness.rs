//! Telling a token's death from an API that has begun to refuse everyone: another must still work.

use super::Probe;
use super::finding::{Finding, Outcome};
use super::ledger::{Seen, TokenId};
use crate::sei::{FailureKind, TokenKind};

impl Probe<'_> {
    /// Like `works`, but a refusal counts only if it is repeated after another token was taken.
    pub(super) async fn works_before_witness(&mut self, id: TokenId) -> Result<bool, Finding> {
        if self.works(id).await? {
            return Ok(true);
        }
        let witness = self.untouched_token().await;
        witness.inspect_err(|_| self.distrust_api())?;
        self.works(id).await
    }

    /// A token that works now, and that no revocation of it may yet catch up with. It is minted if
    /// there is none, as where one revocation ends all of an account's tokens.
    pub(super) async fn untouched_token(&mut self) -> Result<TokenId, Finding> {
        self.may_go_on()?;
        for id in self.ledger.outstanding(TokenKind::Access) {
            let token = &self.ledger[id];
            let is_fit = !token.may_be_revoked && !token.may_have_expired(self.plan.clock.now());
            if is_fit && (self.gauge.is_none() || self.works(id).await?) {
                return Ok(id);
            }
        }
        self.fresh_token().await
    }

    pub(super) async fn fresh_token(&mut self) -> Result<TokenId, Finding> {
        let issued = self.mint().await.map_err(|mut finding| {
            // An outage is no verdict on the step that wanted the token.
            let cause = finding.upstream.as_ref().map(|upstream| upstream.cause);
            if cause.is_some_and(|cause| cause.kind() == FailureKind::Unavailable) {
                finding.outcome = Outcome::NotChecked;
            }
            finding
        })?;
        self.confirm_new(issued.access).await?;
        Ok(issued.access)
    }

    pub(super) async fn confirm_new(&mut self, id: TokenId) -> Result<(), Finding> {
        if self.gauge.is_none() || self.works(id).await? {
            return Ok(());
        }
        self.distrust_api();
        Err(Finding::not_checked(
            "The API refuses even a new token, so its refusals show nothing.",
        ))
    }

    /// It judges no more, and the tokens that it called dead may not be.
    fn distrust_api(&mut self) {
        self.gauge = None;
        for id in self.ledger.ids(TokenKind::Access) {
            if self.ledger[id].seen == Seen::Dead {
                self.ledger[id].seen = Seen::Unused;
            }
        }
    }
}
