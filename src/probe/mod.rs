//! First contact with a token service: the broker's own requests, one step at a time, each with a
//! verdict.
//!
//! A step holds only on evidence: a token is alive or dead only if an API says so, and only an API
//! that has been seen to tell the two apart. However a run ends, it tries to kill its tokens.

mod api;
mod assumptions;
mod cleanup;
mod finding;
mod idle;
mod ledger;
mod minting;
mod network;
mod report;
mod requests;
mod revocation;
mod text;
mod witness;

use std::mem;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

pub(crate) use self::api::ApiPath;
use self::api::Gauge;
use self::assumptions::Facts;
use self::finding::{Finding, Outcome, Verdict};
use self::ledger::Ledger;
use self::minting::Issued;
pub(crate) use self::report::{Report, StepReport};
use self::report::{Request, Step};
use crate::app_settings::AppSettings;
use crate::clock::Clock;
use crate::sei::{Client, Credentials, Dialect, Session};

const INTERRUPTED: &str = "The probe was interrupted.";

pub(crate) struct Plan<'a> {
    pub client: &'a Client,
    pub app: &'a AppSettings,
    pub credentials: &'a Credentials,
    pub api_path: Option<ApiPath>,
    /// How long a revoked token may go on working.
    pub revocation_wait: Duration,
    pub measures_idle: bool,
    pub clock: Clock,
    pub observer: &'a dyn Observer,
    /// Skips to the killing of the tokens. A mint that is under way is awaited, to learn its token.
    pub interrupt: CancellationToken,
    /// Gives up even that.
    pub abandon: CancellationToken,
}

pub(crate) trait Observer {
    fn step(&self, step: &StepReport);
    fn progress(&self, text: &str);
}

struct Probe<'a> {
    plan: Plan<'a>,
    session: Session<'a>,
    ledger: Ledger,
    /// What the last mint gave.
    latest: Option<Issued>,
    gauge: Option<Gauge>,
    facts: Facts,
    /// Why no further step can be taken.
    stopped: Option<&'static str>,
    /// Those of the step that is under way.
    requests: Vec<Request>,
    steps: Vec<StepReport>,
}

pub(crate) async fn run(plan: Plan<'_>) -> Report {
    let (started_at, abandon) = (plan.clock.now().utc_seconds(), plan.abandon.clone());
    let urls = plan.app.urls().into_iter();
    let queries = urls.map(|(_, url)| url?.query());
    let queries = queries.chain(plan.api_path.as_ref().map(ApiPath::query));
    let mut probe = Probe {
        session: Session::new(plan.client, plan.credentials, queries.flatten()),
        plan,
        ledger: Ledger::default(),
        latest: None,
        gauge: None,
        facts: Facts::default(),
        stopped: None,
        requests: Vec::new(),
        steps: Vec::new(),
    };
    probe.take_steps().await;
    // From here on, waits are for the tokens' sake, and an interruption does not cut them short.
    let interrupted = mem::take(&mut probe.plan.interrupt).is_cancelled();
    abandon.run_until_cancelled(probe.clean_up()).await;
    let tokens = probe.ledger.count(probe.plan.clock.now());
    probe.conclude(Step::Cleanup, probe.judge_cleanup(&tokens));
    Report::new(
        probe,
        started_at,
        tokens,
        interrupted || abandon.is_cancelled(),
    )
}

impl Probe<'_> {
    async fn take_steps(&mut self) {
        self.take(Step::AllowList, Self::allow_list).await;
        self.take(Step::Dns, Self::dns).await;
        self.take(Step::Proxy, Self::proxy).await;
        self.take(Step::Connection, Self::connection).await;
        self.take(Step::Tls, Self::tls).await;
        self.take(Step::Certificate, Self::certificate).await;
        self.take(Step::Mint, Self::first_mint).await;
        self.take(Step::Answer, Self::answer).await;
        self.take(Step::Api, Self::api).await;
        self.take(Step::SecondMint, Self::second_mint).await;
        self.take(Step::Refresh, Self::refresh).await;
        self.take(Step::Revocation, Self::revocation).await;
        self.take(Step::Idle, Self::idle).await;
    }

    async fn take(&mut self, step: Step, check: impl AsyncFnOnce(&mut Self) -> Verdict) {
        let abandon = self.plan.abandon.clone();
        let checking = abandon.run_until_cancelled(async {
            self.may_go_on()?;
            check(self).await
        });
        let verdict = checking.await;
        let (Ok(finding) | Err(finding)) =
            verdict.unwrap_or(Err(Finding::not_checked(INTERRUPTED)));
        if step.is_essential() && finding.outcome == Outcome::Failed {
            self.stopped.get_or_insert("An earlier step failed.");
        }
        self.conclude(step, finding);
    }

    fn conclude(&mut self, step: Step, finding: Finding) {
        let report = StepReport {
            step,
            finding,
            requests: mem::take(&mut self.requests),
        };
        self.plan.observer.step(&report);
        self.steps.push(report);
    }

    fn may_go_on(&self) -> Result<(), Finding> {
        let interrupted = self.plan.interrupt.is_cancelled().then_some(INTERRUPTED);
        let reason = self.stopped.or(interrupted);
        reason.map_or(Ok(()), |reason| Err(Finding::not_checked(reason)))
    }

    fn stop_at_refusal(&mut self) {
        self.facts.was_refused = true;
        self.stopped = Some("The probe stopped at the first refusal.");
    }

    async fn pause(&self, time: Duration) -> Result<(), Finding> {
        let slept = self
            .plan
            .interrupt
            .run_until_cancelled(tokio::time::sleep(time));
        slept.await.ok_or_else(|| Finding::not_checked(INTERRUPTED))
    }

    fn speaks_sei(&self) -> bool {
        self.plan.app.endpoint.dialect != Dialect::Oauth2
    }
}
