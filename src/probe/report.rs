//! What a run found. It is meant to be sent on, so it holds no secret, token or username.

use chrono::{DateTime, Utc};
use serde::Serialize;
use url::{Position, Url};

use super::Probe;
use super::assumptions::{self, Assumption};
use super::finding::{Finding, Outcome};
use super::ledger::Count;
use crate::sei::{Dialect, GrantType, TokenPlace};

#[derive(Serialize)]
pub(crate) struct Report {
    /// Whether it ran to its end, and no step failed.
    pub ok: bool,
    pub(super) interrupted: bool,
    pub(super) version: &'static str,
    pub(super) started_at: DateTime<Utc>,
    pub(super) token_url: String,
    pub(super) dialect: Dialect,
    pub(super) grant_type: GrantType,
    /// The place from which a revocation was seen to kill a token.
    pub(super) invalidate_token_in: Option<TokenPlace>,
    pub(super) steps: Vec<StepReport>,
    pub(super) assumptions: Vec<Assumption>,
    pub(super) tokens: Count,
}

#[derive(Serialize)]
pub(crate) struct StepReport {
    pub(super) step: Step,
    #[serde(flatten)]
    pub(super) finding: Finding,
    pub(super) requests: Vec<Request>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Step {
    AllowList,
    Dns,
    Proxy,
    Connection,
    Tls,
    Certificate,
    Mint,
    Answer,
    Api,
    SecondMint,
    Refresh,
    Revocation,
    Idle,
    Cleanup,
}

impl Step {
    /// Whether the later steps are pointless if it fails.
    pub fn is_essential(self) -> bool {
        use Step::*;
        matches!(self, AllowList | Dns | Proxy | Connection | Tls | Mint)
    }
}

#[derive(Serialize)]
pub(super) struct Request {
    pub at: DateTime<Utc>,
    pub request: String,
    pub status: Option<u16>,
    pub tracking_id: Option<String>,
}

impl Report {
    pub(super) fn new(
        probe: Probe,
        started_at: DateTime<Utc>,
        tokens: Count,
        interrupted: bool,
    ) -> Self {
        let endpoint = &probe.plan.app.endpoint;
        let has_failed = |step: &StepReport| step.finding.outcome == Outcome::Failed;
        Self {
            ok: !interrupted && !probe.steps.iter().any(has_failed),
            interrupted,
            version: env!("CARGO_PKG_VERSION"),
            started_at,
            token_url: without_query(&endpoint.token_url).into(),
            dialect: endpoint.dialect,
            grant_type: endpoint.grant_type,
            invalidate_token_in: probe.facts.killing_place.filter(|_| probe.speaks_sei()),
            assumptions: assumptions::settle(probe.plan.app, &probe.facts),
            steps: probe.steps,
            tokens,
        }
    }
}

/// Some servers take a key in the query.
fn without_query(url: &Url) -> &str {
    &url[..Position::AfterPath]
}
