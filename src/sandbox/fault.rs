//! Failures on demand, and which requests they strike.
//!
//! A request meets at most one fault that changes *when* it is answered, one that changes *what*
//! the answer is, and one that compresses it: of each kind, the oldest rule that matches.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Map, Value};
use tokio_util::sync::CancellationToken;

use super::refusal::Refusal;
use super::request::Grant;

/// Something that goes wrong.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Fault {
    /// The request takes effect at once, and its answer comes this many milliseconds later.
    DelayMs(u32),
    /// The request takes effect at once, and its answer waits to be released.
    Hold,
    /// One of SEI's errors.
    Refuse(Refusal),
    /// 429, with this many seconds in `Retry-After`.
    RateLimit(u32),
    /// Any answer at all.
    Answer {
        status: u16,
        #[serde(default)]
        headers: BTreeMap<String, String>,
        #[serde(default)]
        body: String,
    },
    /// 200, with a body of this many bytes and no `Content-Length`.
    Oversized(u64),
    /// The connection breaks before the answer is complete.
    Disconnect,
    /// A token is issued, and these fields replace those of its answer. `null` removes a field.
    Amend(Map<String, Value>),
    /// The token endpoint's answer, whatever it is, comes gzipped though nobody asked.
    Gzip,
}

impl Fault {
    /// [`Fault::Answer`] with no headers.
    pub fn answer(status: u16, body: impl Into<String>) -> Self {
        Self::Answer {
            status,
            headers: BTreeMap::new(),
            body: body.into(),
        }
    }

    fn is_wait(&self) -> bool {
        matches!(self, Self::DelayMs(_) | Self::Hold)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Endpoint {
    #[default]
    Token,
    Api,
}

/// A fault and the requests that it strikes: unless narrowed, all of them until it is cleared.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    fault: Fault,
    #[serde(default)]
    endpoint: Endpoint,
    times: Option<u32>,
    app_key: Option<String>,
    grant: Option<Grant>,
}

impl Rule {
    /// Strikes requests to the token endpoint.
    pub fn token(fault: Fault) -> Self {
        Self {
            fault,
            endpoint: Endpoint::Token,
            times: None,
            app_key: None,
            grant: None,
        }
    }

    /// Strikes requests to the business API.
    pub fn api(fault: Fault) -> Self {
        Self {
            endpoint: Endpoint::Api,
            ..Self::token(fault)
        }
    }

    /// Only the next `times` requests.
    pub fn times(self, times: u32) -> Self {
        Self {
            times: Some(times),
            ..self
        }
    }

    /// Only this app's requests.
    pub fn app(self, app_key: &str) -> Self {
        Self {
            app_key: Some(app_key.to_owned()),
            ..self
        }
    }

    /// Only requests for this grant.
    pub fn grant(self, grant: Grant) -> Self {
        Self {
            grant: Some(grant),
            ..self
        }
    }

    fn matches(&self, endpoint: Endpoint, app_key: &str, grant: Option<Grant>) -> bool {
        self.endpoint == endpoint
            && self.app_key.as_ref().is_none_or(|key| key == app_key)
            && (self.grant.is_none() || self.grant == grant)
    }
}

#[derive(Default)]
pub(super) struct Faults {
    rules: Vec<Rule>,
    released: CancellationToken,
}

/// What one request has drawn.
pub(super) struct Drawn {
    pub wait: Option<Wait>,
    pub answer: Option<Fault>,
    pub gzip: bool,
}

/// A wait that ends at the next release, or after `limit`.
pub(super) struct Wait {
    released: CancellationToken,
    limit: Duration,
}

impl Wait {
    pub async fn pass(self) {
        // Either ending will do.
        let _ = tokio::time::timeout(self.limit, self.released.cancelled()).await;
    }
}

impl Faults {
    pub fn inject(&mut self, rule: Rule) {
        if rule.times != Some(0) {
            self.rules.push(rule);
        }
    }

    /// Lets every waiting request go, and holds no more.
    pub fn release(&mut self) {
        self.rules.retain(|rule| !matches!(rule.fault, Fault::Hold));
        std::mem::take(&mut self.released).cancel();
    }

    pub fn clear(&mut self) {
        self.rules.clear();
        self.release();
    }

    pub fn hold(&self) -> Wait {
        Wait {
            released: self.released.clone(),
            limit: Duration::MAX,
        }
    }

    pub fn draw(&mut self, endpoint: Endpoint, app_key: &str, grant: Option<Grant>) -> Drawn {
        let matches = |rule: &Rule| rule.matches(endpoint, app_key, grant);
        let is_gzip = |rule: &Rule| matches!(rule.fault, Fault::Gzip);
        let gzip = self.take(|rule| is_gzip(rule) && matches(rule)).is_some();
        let answer = self.take(|rule| !rule.fault.is_wait() && !is_gzip(rule) && matches(rule));
        let wait = self.take(|rule| rule.fault.is_wait() && matches(rule));
        let wait = wait.map(|fault| match fault {
            Fault::DelayMs(ms) => Wait {
                limit: Duration::from_millis(ms.into()),
                ..self.hold()
            },
            _ => self.hold(),
        });
        Drawn { wait, answer, gzip }
    }

    fn take(&mut self, wanted: impl Fn(&Rule) -> bool) -> Option<Fault> {
        let rule = self.rules.iter_mut().find(|rule| wanted(rule))?;
        rule.times = rule.times.map(|times| times.saturating_sub(1));
        let fault = rule.fault.clone();
        self.rules.retain(|rule| rule.times != Some(0));
        Some(fault)
    }
}
