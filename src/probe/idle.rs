//! How long an unused token lives.
//!
//! Each use restarts a token's idle time, so every wait that is tried takes a token of its own.

use std::collections::VecDeque;
use std::time::Duration;

use super::Probe;
use super::finding::{Finding, Verdict, spoken};
use super::ledger::TokenId;
use crate::clock::Moment;

const PROGRESS_EVERY: Duration = Duration::from_secs(60);

/// What the limit lies between.
#[derive(Default)]
struct Bounds {
    lived: Duration,
    died: Option<Duration>,
}

impl Probe<'_> {
    pub(super) async fn idle(&mut self) -> Verdict {
        if !self.plan.measures_idle {
            return Err(Finding::not_checked(
                "It takes --idle, and half an hour or more at SEI.",
            ));
        }
        self.gauge()?;
        let issued = self.latest()?;
        let promised = self.promised_life(&issued);
        let expiry = issued
            .expires_in
            .unwrap_or(Duration::from_secs(self.plan.app.max_ttl.into()));
        let side_by_side = self.facts.mint_spares_tokens == Some(true);

        let mut bounds = Bounds::default();
        let waits = waits(promised, expiry, side_by_side);
        let measured = self.measure(&waits, side_by_side, &mut bounds).await;
        match (measured, bounds.judge(promised)) {
            // A refusal or an outage must not hide behind what was measured before it.
            (Err(ended), Ok(_)) if ended.outcome == super::Outcome::Failed => Err(ended),
            (Err(ended), Err(_)) => Err(ended),
            (_, verdict) => verdict,
        }
    }

    async fn measure(
        &mut self,
        waits: &[Duration],
        side_by_side: bool,
        bounds: &mut Bounds,
    ) -> Result<(), Finding> {
        let mut ready = VecDeque::new();
        for (done, &wait) in waits.iter().enumerate() {
            if ready.is_empty() {
                ready = self
                    .start_tokens(if side_by_side { waits.len() } else { 1 })
                    .await?;
            }
            let Some((id, used)) = ready.pop_front() else {
                break;
            };
            let unused = |probe: &Self| probe.plan.clock.now().since(used);
            while let Some(left) = wait
                .checked_sub(unused(self))
                .filter(|left| !left.is_zero())
            {
                self.plan.observer.progress(&format!(
                    "idle: in {}, trying a token that has been unused for {} ({} of at most {})",
                    spoken(left),
                    spoken(wait),
                    done + 1,
                    waits.len()
                ));
                self.pause(left.min(PROGRESS_EVERY)).await?;
            }
            let at_least = unused(self);
            if !self.works(id).await? {
                let died = unused(self);
                // The API may have begun to refuse everyone.
                self.fresh_token().await?;
                bounds.died = Some(died);
                break;
            }
            bounds.lived = at_least;
        }
        Ok(())
    }

    /// All are minted before any is used, so that a limit on live tokens is not taken for idleness.
    async fn start_tokens(&mut self, count: usize) -> Result<VecDeque<(TokenId, Moment)>, Finding> {
        let mut ids = Vec::new();
        for _ in 0..count {
            let id = self.mint().await?.access;
            if ids.contains(&id) {
                return Err(Finding::not_checked("A token was issued twice."));
            }
            ids.push(id);
        }
        let mut started = VecDeque::new();
        for id in ids {
            self.confirm_new(id).await?;
            started.push_back((id, self.plan.clock.now()));
        }
        Ok(started)
    }
}

impl Bounds {
    fn judge(&self, promised: Duration) -> Verdict {
        let lived = spoken(self.lived);
        let found = match self.died.map(spoken) {
            Some(died) if self.lived.is_zero() => format!("An unused token died within {died}"),
            Some(died) => format!("An unused token dies after between {lived} and {died}"),
            None => format!("An unused token lives for {lived} or more"),
        };
        let detail = format!(
            "{found}, and the broker would promise {}.",
            spoken(promised)
        );
        match self.died {
            Some(died) if died < promised => {
                Ok(Finding::failed(detail).then(match self.lived.as_secs() {
                    seconds @ 2.. => format!("Set the app's `idle_ttl` to {seconds}."),
                    _ => format!(
                        "Set the app's `idle_ttl` to {}, and measure again.",
                        died.as_secs().max(2)
                    ),
                }))
            }
            _ if self.lived + margin(promised) >= promised => Ok(Finding::ok(detail)),
            // As when the machine slept through the wait that would have told.
            _ => Err(Finding::not_checked(detail)),
        }
    }
}

/// How near to the promised life the limit is measured.
fn margin(promised: Duration) -> Duration {
    (promised / 60).max(Duration::from_millis(500))
}

/// Rising, and short of the tokens' expiry. One after the other, there is time for only two.
fn waits(promised: Duration, expiry: Duration, side_by_side: bool) -> Vec<Duration> {
    let margin = margin(promised);
    let mut waits = vec![promised.saturating_sub(margin), promised + margin];
    if side_by_side {
        waits.extend([1, 2, 3, 6, 8].map(|quarters| promised * quarters / 4));
    }
    for wait in &mut waits {
        *wait = expiry.saturating_sub(margin).min(*wait);
    }
    waits.sort();
    waits.dedup();
    waits
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::probe::Outcome;

    const HALF_HOUR: Duration = Duration::from_secs(1800);

    #[test]
    fn the_waits_close_in_on_the_promise_and_end_before_the_token_expires() {
        let seconds = |expiry, side_by_side| {
            let waits = waits(HALF_HOUR, Duration::from_secs(expiry), side_by_side);
            Vec::from_iter(waits.iter().map(Duration::as_secs))
        };
        assert_eq!(
            seconds(3599, true),
            [450, 900, 1350, 1770, 1830, 2700, 3569]
        );
        assert_eq!(seconds(3599, false), [1770, 1830]);
        assert_eq!(seconds(1800, true), [450, 900, 1350, 1770]);
    }

    #[test]
    fn the_promise_holds_only_if_a_token_lived_nearly_that_long() {
        for (lived, died, outcome, advice) in [
            (1770, Some(1830), Outcome::Ok, None),
            (3569, None, Outcome::Ok, None),
            (1350, Some(1771), Outcome::Failed, Some("to 1350.")),
            (
                0,
                Some(450),
                Outcome::Failed,
                Some("to 450, and measure again."),
            ),
            (900, Some(3000), Outcome::NotChecked, None),
            (900, None, Outcome::NotChecked, None),
        ] {
            let bounds = Bounds {
                lived: Duration::from_secs(lived),
                died: died.map(Duration::from_secs),
            };
            let (Ok(finding) | Err(finding)) = bounds.judge(HALF_HOUR);
            assert_eq!(finding.outcome, outcome, "{lived} {died:?}");
            let advice = advice.map(|end| format!("Set the app's `idle_ttl` {end}"));
            assert_eq!(finding.next_step, advice);
        }
    }
}
