//! The API, as the judge of whether a token is alive.

use std::str::FromStr;

use http::Uri;
use http::uri::PathAndQuery;
use rand::distr::{Alphanumeric, SampleString};

use super::Probe;
use super::finding::{Finding, Verdict};
use super::ledger::{Seen, TokenId};
use crate::secret::Secret;
use crate::sei::{Cause, Failure, FailureKind};

const ANOTHER_PATH: &str =
    "Give --api-path a resource that this app may read, and that wants a token.";
/// Of a gateway's nodes, only some may have forgotten a token.
const REFUSALS_OF_THE_DEAD: usize = 4;

/// What follows the app's `api_url`, as it follows `/proxy/{app}` in a call through the broker.
#[derive(Clone)]
pub(crate) struct ApiPath(PathAndQuery);

impl ApiPath {
    pub(super) fn query(&self) -> Option<&str> {
        self.0.query()
    }
}

impl FromStr for ApiPath {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_path = text.starts_with('/') && !text.starts_with("//") && !text.contains('#');
        let path = text.parse().ok().filter(|_| is_path && text.is_ascii());
        path.map(Self)
            .ok_or("expected a path such as /v1/investors, escaped as in a URL")
    }
}

/// A resource that has taken a live token and refused a made-up one.
pub(super) struct Gauge {
    uri: Uri,
    refusal: Failure,
}

impl Gauge {
    fn calls_it_dead(&self, failure: &Failure) -> bool {
        let answer = (failure.status, failure.cause);
        answer == (self.refusal.status, self.refusal.cause)
            || matches!(
                answer,
                (_, Cause::TokenExpired) | (Some(401), Cause::CredentialsRejected)
            )
    }
}

impl Probe<'_> {
    pub(super) async fn api(&mut self) -> Verdict {
        let Some(ApiPath(path)) = &self.plan.api_path else {
            return Err(Finding::not_checked("No --api-path was given.").then(ANOTHER_PATH));
        };
        let base = self
            .plan
            .app
            .endpoint
            .api_url
            .as_str()
            .trim_end_matches('/');
        let uri = Uri::try_from([base, path.as_str()].concat()).map_err(|_| {
            Finding::failed("`api_url` and --api-path make no URL.").then(ANOTHER_PATH)
        })?;
        let (call, id) = (format!("GET {}", uri.path()), self.latest()?.access);

        let token = self.ledger[id].secret.clone();
        self.request_api(&uri, &token)
            .await
            .map_err(|failure| refused(&call, failure))?;
        self.ledger[id].seen = Seen::Working;

        let made_up = Alphanumeric.sample_string(&mut rand::rng(), token.expose().len().max(16));
        match self.request_api(&uri, &Secret::new(made_up)).await {
            Ok(()) => {
                let detail =
                    format!("{call} succeeds with a made-up token too, so it shows nothing.");
                Err(Finding::not_checked(detail).then(ANOTHER_PATH))
            }
            Err(failure)
                if failure.status.is_none() || failure.kind() == FailureKind::Unavailable =>
            {
                let detail = format!("{call} succeeds, but gave no verdict on a made-up token.");
                Err(Finding::not_checked(detail).because(failure))
            }
            Err(refusal) => {
                self.gauge = Some(Gauge { uri, refusal });
                Ok(Finding::ok(format!(
                    "{call} takes the token, and refuses a made-up one."
                )))
            }
        }
    }

    pub(super) fn gauge(&self) -> Result<&Gauge, Finding> {
        self.gauge.as_ref().ok_or_else(|| {
            Finding::not_checked(
                "Only an API that tells a live token from a dead one can show more.",
            )
        })
    }

    /// Uses the token. Any answer but a clear yes or no ends the step unjudged, and so does a death
    /// that age could explain.
    pub(super) async fn works(&mut self, id: TokenId) -> Result<bool, Finding> {
        let (uri, token) = (self.gauge()?.uri.clone(), self.ledger[id].secret.clone());
        for _ in 0..REFUSALS_OF_THE_DEAD {
            let Err(failure) = self.request_api(&uri, &token).await else {
                self.ledger[id].seen = Seen::Working;
                return Ok(true);
            };
            if !self.gauge()?.calls_it_dead(&failure) {
                return Err(
                    Finding::not_checked("The API gave no verdict on a token.").because(failure)
                );
            }
        }
        self.ledger[id].seen = Seen::Dead;
        match self.ledger[id].may_have_expired(self.plan.clock.now()) {
            true => Err(Finding::not_checked(
                "A token expired before it could be judged.",
            )),
            false => Ok(false),
        }
    }
}

/// The usual words for these causes are about the token endpoint.
fn refused(call: &str, failure: Failure) -> Finding {
    let failed = |what| Finding::failed(format!("{call} {what}.")).because(failure.clone());
    match failure.cause {
        Cause::CredentialsRejected | Cause::TokenExpired => failed("refuses the new token")
            .then("Check that `api_url` is of the same environment as the token URL."),
        Cause::RequestRefused | Cause::Redirected => failed("did not succeed").then(ANOTHER_PATH),
        _ => failure.into(),
    }
}
