//! Takes a plan's steps, one at a time. A failure holds back only what depends on it.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::live::{collection, items, route};
use super::step::{Account, Action, Step};
use crate::client::{Answer, Client, Error, Version};
use crate::manifest::{Id, Kind};

pub(crate) enum Outcome {
    Done { warnings: Vec<String> },
    Failed(Error),
    Skipped { reason: String },
}

pub(crate) struct Run<'a> {
    client: &'a Client,
    /// Whether new credentials must mint.
    verify: bool,
    /// Of what this run has changed, for a second step on the same record.
    versions: BTreeMap<Id, Version>,
    /// What should have been created.
    missing: BTreeSet<Id>,
    /// Each with the app whose trial failed.
    refused: BTreeMap<Account, Id>,
    has_failed: bool,
    /// After a failure that every other step would meet too.
    is_stopped: bool,
}

impl<'a> Run<'a> {
    pub fn new(client: &'a Client, verify: bool) -> Self {
        Self {
            client,
            verify,
            versions: BTreeMap::new(),
            missing: BTreeSet::new(),
            refused: BTreeMap::new(),
            has_failed: false,
            is_stopped: false,
        }
    }

    pub async fn take(&mut self, step: &Step<'_>) -> Outcome {
        let outcome = match self.obstacle(step) {
            Some(reason) => Outcome::Skipped { reason },
            None => match self.send(step).await {
                Ok(Answer { body, version }) => {
                    self.versions
                        .extend(version.map(|new| (step.id.clone(), new)));
                    let warnings = items(&body["warnings"]).iter().filter_map(Value::as_str);
                    let warnings = warnings.map(String::from).collect();
                    return Outcome::Done { warnings };
                }
                Err(error) => {
                    self.learn(step, &error);
                    Outcome::Failed(error)
                }
            },
        };
        self.has_failed = true;
        if step.action == Action::Create {
            self.missing.insert(step.id.clone());
        }
        outcome
    }

    fn obstacle(&self, step: &Step) -> Option<String> {
        let refused = step.accounts.iter().find_map(|one| self.refused.get(one));
        let missing = step.needs.iter().find(|id| self.missing.contains(id));
        if self.is_stopped {
            Some("the run has stopped".into())
        } else if let Some(first) = refused {
            Some(format!("its account has just failed for {first}"))
        } else if let Some(needed) = missing {
            Some(format!("it needs {needed}"))
        } else if self.has_failed && step.action == Action::Delete {
            Some("nothing is deleted after a failure".into())
        } else {
            None
        }
    }

    async fn send(&self, step: &Step<'_>) -> Result<Answer, Error> {
        let (client, id) = (self.client, &step.id);
        let version = self.versions.get(id).or(step.version.as_ref()).cloned();
        let unproved = (id.kind == Kind::App && !self.verify).then_some(false);
        let request = match step.action {
            Action::Create => client.post(&collection(id.kind, id.tenant.as_ref())),
            Action::Update => client.patch(&route(id)).if_match(version),
            Action::Delete => return client.delete(&route(id)).if_match(version).send().await,
        };
        let request = request.query("verify", unproved).json(step.body());
        request.send().await
    }

    fn learn(&mut self, step: &Step, error: &Error) {
        // Whatever its cause, a trial that failed may have counted at SEI.
        if error.is("verification_failed") || error.is("too_many_requests") {
            let accounts = step.accounts.iter().cloned();
            self.refused
                .extend(accounts.map(|account| (account, step.id.clone())));
        } else {
            self.is_stopped =
                error.is_transient() || error.problem().is_none() || error.is("unauthenticated");
        }
    }
}
