//! Getting tokens, and what getting one does to the one before.

use std::time::Duration;

use super::Probe;
use super::finding::{Finding, Verdict, spoken};
use super::ledger::TokenId;
use crate::sei::{FailureKind, GrantType};

const EXPECT_REJECTIONS: &str = "At each renewal, the token that callers hold will die before its \
    `expires_in`. Have them use the proxy, or call `renew` on a 401, and let nothing else mint for this app.";

#[derive(Clone)]
pub(super) struct Issued {
    pub access: TokenId,
    pub refresh: Option<TokenId>,
    pub expires_in: Option<Duration>,
    pub api_products: Vec<String>,
    pub took: Duration,
}

impl Probe<'_> {
    /// The only sender of the password. After any refusal, it sends it no more.
    pub(super) async fn mint(&mut self) -> Result<Issued, Finding> {
        self.may_go_on()?;
        if self.facts.was_refused {
            return Err(Finding::not_checked(
                "It takes another mint, and none follows a refusal.",
            ));
        }
        let issued = self.request_token(None).await.inspect_err(|failure| {
            // A firewall's page or an unknown code may stand for a wrong password too.
            if failure.kind() != FailureKind::Unavailable {
                self.stop_at_refusal();
            }
        })?;
        Ok(self.latest.insert(issued).clone())
    }

    pub(super) fn latest(&self) -> Result<Issued, Finding> {
        self.latest
            .clone()
            .ok_or_else(|| Finding::not_checked("There is no token."))
    }

    /// For how long the broker would promise this token to callers.
    pub(super) fn promised_life(&self, issued: &Issued) -> Duration {
        let app = self.plan.app;
        let limits = [app.max_ttl, app.idle_ttl]
            .into_iter()
            .filter(|&limit| limit > 0);
        let limits = limits.map(|seconds| Duration::from_secs(seconds.into()));
        limits.chain(issued.expires_in).min().unwrap_or_default()
    }

    pub(super) async fn first_mint(&mut self) -> Verdict {
        let took = self.mint().await?.took;
        self.facts.minted = true;
        Ok(Finding::ok(format!(
            "Got a token in {} ms.",
            took.as_millis()
        )))
    }

    pub(super) async fn answer(&mut self) -> Verdict {
        let issued = self.latest()?;
        let promised = self.promised_life(&issued);
        let refresh = if issued.refresh.is_some() { "a" } else { "no" };
        let mut rest = format!(
            "the broker would promise {}. It has {refresh} refresh token.",
            spoken(promised)
        );
        if !issued.api_products.is_empty() {
            rest += &format!(" Products: {}.", issued.api_products.join(", "));
        }
        let Some(expires_in) = issued.expires_in else {
            return Ok(
                Finding::warning(format!("It has no `expires_in`, so {rest}"))
                    .then("Ask how long a token lives, and set `max_ttl` to that."),
            );
        };
        let detail = format!("`expires_in` is {} s, and {rest}", expires_in.as_secs());
        // The broker hands out a token only while a whole second of it is left.
        Ok(match promised.saturating_sub(issued.took).as_secs() {
            0 => Finding::failed(detail)
                .then("That is too short to hand out. Ask for longer-lived tokens."),
            _ => Finding::ok(detail),
        })
    }

    pub(super) async fn second_mint(&mut self) -> Verdict {
        let first = self.latest()?.access;
        // With nothing to judge by, a second mint still shows whether its token is new.
        let second = self.mint().await?.access;
        if second == first {
            return Ok(Finding::warning("It gave the same token again, so all who mint for this app share one.").then(
                "A running broker may hold it too, and this probe kills it. A renewal may not restart \
                 its idle time, so have callers use the proxy, or call `renew` on a 401.",
            ));
        }
        let survives = self.survives(first, second).await?;
        self.facts.mint_spares_tokens = Some(survives);
        Ok(match survives {
            true => Finding::ok("The first token still works."),
            false => Finding::failed("It ended the first token.").then(EXPECT_REJECTIONS),
        })
    }

    pub(super) async fn refresh(&mut self) -> Verdict {
        if self.plan.app.endpoint.grant_type != GrantType::Password {
            return Ok(Finding::not_applicable(
                "The broker refreshes only with the `password` grant.",
            ));
        }
        let old = self.latest()?;
        let Some(refresh_token) = old.refresh else {
            return Ok(Finding::not_applicable(
                "No refresh token came, so the broker renews with the password.",
            ));
        };
        let new = self.request_token(Some(refresh_token)).await.map_err(|failure| {
            if failure.kind() == FailureKind::Unavailable {
                return Finding::from(failure);
            }
            self.facts.was_refused = true;
            Finding::failed("A new refresh token was refused.")
                .because(failure)
                .then("Ask whether this app may refresh. If not, use the `client_credentials` grant.")
        })?;
        self.facts.refreshed = true;
        if new.access == old.access {
            return Ok(Finding::warning("It gave the same access token again.")
                .then("Have callers use the proxy, or call `renew` on a 401."));
        }
        let survives = self.survives(old.access, new.access).await?;
        self.facts.refresh_spares_tokens = Some(survives);
        Ok(match survives {
            true => Finding::ok("It gave a token that works, and the one before still does."),
            false => Finding::failed("It gave a token that works, and ended the one before.")
                .then(EXPECT_REJECTIONS),
        })
    }

    /// The new token goes first and last, to show that the API has not simply begun to refuse everyone.
    async fn survives(&mut self, old: TokenId, new: TokenId) -> Result<bool, Finding> {
        let judged = async {
            if !self.works(new).await? {
                return Err(
                    Finding::failed("The API refuses it.").then("Send this report to SEI support.")
                );
            }
            let survives = self.works(old).await?;
            if !survives {
                self.confirm_new(new).await?;
            }
            Ok(survives)
        };
        judged.await.map_err(|finding| Finding {
            detail: format!("It gave a new token. {}", finding.detail),
            ..finding
        })
    }
}
