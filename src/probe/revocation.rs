//! Whether a revocation kills a token, and where SEI wants the token for that.

use std::time::Duration;

use super::Probe;
use super::finding::{Finding, Verdict, spoken};
use super::ledger::TokenId;
use super::text::name;
use crate::sei::{Cause, Failure, FailureKind, TokenPlace};

const POLL: Duration = Duration::from_secs(1);
const MOST_POLLS: u32 = 12;

/// What came of one revocation.
enum Effect {
    /// With how long that took, or zero if the token never worked again.
    Killed(Duration),
    /// It was answered with this status, which the broker takes for a success.
    Survived(u16),
    /// Accepted, with no API to ask.
    Unknown,
    Refused(Failure),
}

impl Probe<'_> {
    /// The app's own place first.
    pub(super) fn places(&self) -> Vec<TokenPlace> {
        let own = self.plan.app.endpoint.invalidate_token_in;
        let all = [
            TokenPlace::AccessToken,
            TokenPlace::Token,
            TokenPlace::Header,
        ];
        let others = all
            .into_iter()
            .filter(|&place| place != own && self.speaks_sei());
        [own].into_iter().chain(others).collect()
    }

    pub(super) fn can_revoke(&self) -> bool {
        self.speaks_sei() || self.plan.app.endpoint.revocation_url.is_some()
    }

    pub(super) async fn revocation(&mut self) -> Verdict {
        if !self.can_revoke() {
            let cause = Cause::NoRevocationUrl;
            return Err(Finding::not_checked(cause.summary()).then(cause.hint()));
        }
        let own = self.plan.app.endpoint.invalidate_token_in;
        let request = match self.speaks_sei() {
            true => format!("With the token in {}, it", described(own)),
            false => "It".into(),
        };
        let victim = self.untouched_token().await?;
        let effect = self.try_place(victim, own).await?;
        self.facts.killing_place = matches!(effect, Effect::Killed(_)).then_some(own);
        let failed = match effect {
            Effect::Killed(Duration::ZERO) => {
                return Ok(Finding::ok(format!("{request} kills the token.")));
            }
            Effect::Killed(delay) => {
                let detail = format!(
                    "{request} kills the token, but not at once: it took up to {}.",
                    spoken(delay)
                );
                return Ok(
                    Finding::warning(detail).then("Allow for that delay when you revoke an app.")
                );
            }
            Effect::Unknown => {
                let detail =
                    format!("{request} is accepted, but only an API can show that the token died.");
                return Err(Finding::not_checked(detail));
            }
            Effect::Survived(status) => {
                let wait = spoken(self.plan.revocation_wait);
                let detail = format!(
                    "{request} gets a {status} that passes for a success, but the token still works {wait} later."
                );
                Finding::failed(detail).then(
                    "A gateway may remember a token for minutes, so try `--revocation-wait 5m`. If \
                     that fails too, send this report to SEI support.",
                )
            }
            Effect::Refused(failure) => Finding::failed(format!("{request} fails."))
                .because(failure)
                .then("Probe again later. If this lasts, send this report to SEI support."),
        };
        Ok(self.try_other_places(failed).await)
    }

    /// Adds to the app's own failure whatever the search shows.
    async fn try_other_places(&mut self, mut finding: Finding) -> Finding {
        let others = self.places().split_off(1);
        for &place in &others {
            let set = format!("the app's `invalidate_token_in` to `{}`", name(place));
            let (news, next_step) = match self.try_other_place(place).await {
                Ok(Effect::Survived(_) | Effect::Refused(_)) => continue,
                Ok(Effect::Killed(_)) => ("kills the token", format!("Set {set}.")),
                Ok(Effect::Unknown) => (
                    "is accepted",
                    format!("Set {set}, and confirm it with --api-path."),
                ),
                Err(unjudged) => {
                    finding.detail += &format!(
                        " The search for another place ended early. {}",
                        unjudged.detail
                    );
                    return finding;
                }
            };
            finding.detail += &format!(" In {}, it {news}.", described(place));
            return finding.then(next_step);
        }
        if !others.is_empty() {
            finding.detail += " No other place works.";
        }
        finding
    }

    /// A death here may be the late work of an earlier place, so it must happen to a new token too.
    async fn try_other_place(&mut self, place: TokenPlace) -> Result<Effect, Finding> {
        let victim = self.untouched_token().await?;
        let mut effect = self.try_place(victim, place).await?;
        if matches!(effect, Effect::Killed(_)) {
            let victim = self.fresh_token().await?;
            effect = self.try_place(victim, place).await?;
        }
        self.facts.killing_place = matches!(effect, Effect::Killed(_)).then_some(place);
        Ok(effect)
    }

    async fn try_place(&mut self, victim: TokenId, place: TokenPlace) -> Result<Effect, Finding> {
        let status = match self.request_revocation(victim, place).await {
            Ok(status) => status,
            Err(failure) => return judge_failure(failure),
        };
        if self.gauge.is_none() {
            return Ok(Effect::Unknown);
        }
        let death = self
            .await_deaths(vec![victim], Self::works_before_witness)
            .await?;
        self.facts.survived_2xx |= death.is_none() && status < 300;
        Ok(death.map_or(Effect::Survived(status), Effect::Killed))
    }

    /// Uses the tokens until all are dead, and says how long that took: zero if none worked at all,
    /// and `None` if one outlasts the wait.
    pub(super) async fn await_deaths(
        &mut self,
        mut ids: Vec<TokenId>,
        works: impl AsyncFn(&mut Self, TokenId) -> Result<bool, Finding>,
    ) -> Result<Option<Duration>, Finding> {
        let (start, wait) = (self.plan.clock.now(), self.plan.revocation_wait);
        let mut waited = Duration::ZERO;
        loop {
            for id in std::mem::take(&mut ids) {
                if works(self, id).await? {
                    ids.push(id);
                }
            }
            if ids.is_empty() {
                return Ok(Some(waited));
            }
            if waited >= wait {
                return Ok(None);
            }
            self.pause(POLL.max(wait / MOST_POLLS).min(wait - waited))
                .await?;
            waited = self.plan.clock.now().since(start);
        }
    }
}

/// Only a refusal of the request itself is a verdict on the place.
fn judge_failure(failure: Failure) -> Result<Effect, Finding> {
    match failure.kind() {
        FailureKind::Refused => Ok(Effect::Refused(failure)),
        FailureKind::Rejected => Err(failure.into()),
        FailureKind::Unavailable => Err(Finding::not_checked(failure.cause.summary())
            .because(failure)
            .then(
                "Probe again later. If this lasts, try another `invalidate_token_in`, or send this \
                 report to SEI support.",
            )),
    }
}

fn described(place: TokenPlace) -> &'static str {
    match place {
        TokenPlace::AccessToken => "the form field `access_token`",
        TokenPlace::Token => "the form field `token`",
        TokenPlace::Header => "the header `access_token`",
    }
}
