//! Stands between a mint and its service account, which other apps may share.
//!
//! Mints that hold one password take turns, across all replicas, so that each learns what SEI
//! said to the last. They stop taking turns for a moment each time that the password works.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::MutexGuard;
use tokio::time::{Instant, sleep, timeout_at};

use super::Stop;
use super::lease::{Lease, Leases};
use super::request::{Answer, Request, Requester};
use super::trials::{Denied, Trials};
use crate::broker::cache::{PasswordState, Passwords};
use crate::broker::policy::{Fence, PasswordHistory};
use crate::broker::runtime::Runtime;
use crate::broker::store::Subject;
use crate::broker::token::Token;
use crate::config::Pauses;
use crate::id::TrialId;
use crate::registry::{App, Login};
use crate::sei::{Cause, Failure};

/// How long after a password has worked that mints send it without taking turns. Each success
/// starts it again, so it need only span the gap from one mint's end to the next one's start.
const PROOF_WINDOW: Duration = Duration::from_millis(250);
const FIRST_POLL: Duration = Duration::from_millis(25);
const LONGEST_POLL: Duration = Duration::from_millis(200);

pub(in crate::broker) struct AccountGuard {
    pub passwords: Arc<Passwords>,
    pub leases: Leases,
    pub trials: Arc<Trials>,
    pub requester: Requester,
    pub pauses: Pauses,
    pub runtime: Runtime,
}

/// A request that carries a password, under its app's lease.
pub(super) struct SignIn<'a> {
    pub request: Request<'a>,
    pub login: Login,
    pub app_lease: &'a Lease<'a>,
    /// When to stop waiting for a turn.
    pub deadline: Instant,
}

impl AccountGuard {
    /// Turns away an app that is known to be held back, without the cost of any lease. The stores
    /// are asked again, so that a fix made on another replica before `asked` works at once.
    pub(super) async fn check(&self, app: &App, login: Login, asked: Instant) -> Result<(), Stop> {
        let password = self.passwords.get(login);
        if self.ensure_not_held(app, &password).is_err() {
            self.passwords.recheck(&password, asked).await;
        }
        self.ensure_not_held(app, &password)
    }

    /// Replicas of format 1 keep no history, so their tokens must speak for their passwords.
    pub(super) async fn learn_from(&self, token: &Token, login: Login) {
        let (password, fence) = (self.passwords.get(login), token.data.fence());
        if token.data.fence.is_none() && password.history().highest_fence() < fence {
            password.observe(PasswordHistory::proof(fence), self.runtime.now());
            self.passwords.sync(&password).await;
        }
    }

    /// Sends the password as soon as that is safe.
    pub(super) async fn send(&self, sign_in: &SignIn<'_>) -> Result<Answer, Stop> {
        let password = &*self.passwords.get(sign_in.login);
        let Ok(turn) = timeout_at(sign_in.deadline, password.turn.lock()).await else {
            return Ok(no_turn());
        };
        let (mut poll, mut last_look) = (FIRST_POLL, None);
        loop {
            if let Some(proof) = self.fresh_proof(password) {
                drop(turn);
                return self.send_now(sign_in, password, proof, None).await;
            }
            let known = password.history().highest_fence();
            match self
                .leases
                .acquire(Subject::Password(sign_in.login), known)
                .await
            {
                Ok(lease) => {
                    return lease
                        .keep_during(self.send_in_turn(sign_in, password, &lease, turn))
                        .await;
                }
                Err(Stop::Outdated) => return Err(Stop::Outdated),
                Err(_) if Instant::now() > sign_in.deadline => return Ok(no_turn()),
                Err(_) => self.passwords.sync(password).await,
            };
            self.ensure_not_held(sign_in.request.app, password)?;
            // A proof that has come since our last look is as fresh as one of our own.
            let (proof, now) = (password.history().standing_proof(), self.runtime.now());
            match last_look.replace((proof, now)) {
                Some((before, at)) if before < proof && now.since(at) < 2 * LONGEST_POLL => {
                    password.note_that_it_works(now);
                }
                _ => sleep(poll).await,
            }
            poll = LONGEST_POLL.min(poll * 2);
        }
    }

    async fn send_in_turn(
        &self,
        sign_in: &SignIn<'_>,
        password: &PasswordState,
        lease: &Lease<'_>,
        turn: MutexGuard<'_, ()>,
    ) -> Result<Answer, Stop> {
        let has_database = self.passwords.sync(password).await;
        self.ensure_not_held(sign_in.request.app, password)?;
        let history = password.history();
        if history.highest_fence() >= lease.fence() {
            return Err(Stop::Contended);
        }
        // Only the database counts trials, and its outage must not stop reads.
        let trial = match has_database && history.is_trial(sign_in.request.app) {
            true => self.begin_trial(sign_in, password, lease.fence()).await?,
            false => None,
        };
        let answer = match lease.ensure_held() {
            Ok(()) => {
                self.send_now(sign_in, password, lease.fence(), Some(turn))
                    .await
            }
            Err(lost) => Err(lost),
        };
        if let Some(trial) = trial {
            self.trials.conclude(trial, answer.as_ref().ok()).await;
        }
        answer
    }

    /// The turn passes on before the stores are told, so that slow stores do not use up the window.
    async fn send_now(
        &self,
        sign_in: &SignIn<'_>,
        password: &PasswordState,
        fence: Fence,
        turn: Option<MutexGuard<'_, ()>>,
    ) -> Result<Answer, Stop> {
        let SignIn {
            request, app_lease, ..
        } = *sign_in;
        app_lease.ensure_held()?;
        let answer = self.requester.send(request).await;
        let (before, now) = (password.history(), self.runtime.now());
        let stamp = self.runtime.stamp(fence);
        password.observe(
            PasswordHistory::of(stamp, request.app, answer.as_ref().err()),
            now,
        );
        // After a freeze, the answer may be hours old.
        if answer.is_ok() && app_lease.ensure_held().is_ok() {
            password.note_that_it_works(now);
        }
        drop(turn);
        if password.history() != before {
            self.passwords.sync(password).await;
        }
        Ok(answer)
    }

    async fn begin_trial(
        &self,
        sign_in: &SignIn<'_>,
        password: &PasswordState,
        fence: Fence,
    ) -> Result<Option<TrialId>, Stop> {
        let Request {
            app, credentials, ..
        } = sign_in.request;
        match self.trials.admit(app, credentials, sign_in.deadline).await {
            Ok(trial) => Ok(Some(trial)),
            Err(Denied::Store(_)) => Ok(None),
            Err(Denied::Crowded) => Err(Stop::Contended),
            Err(Denied::Exhausted(wait)) => {
                let deferral = PasswordHistory::deferral(self.runtime.stamp(fence), wait);
                password.observe(deferral, self.runtime.now());
                self.passwords.sync(password).await;
                self.ensure_not_held(app, password)?;
                Err(Stop::Contended)
            }
        }
    }

    fn fresh_proof(&self, password: &PasswordState) -> Option<Fence> {
        let age = self.runtime.now().since(password.seen_to_work()?);
        password
            .history()
            .standing_proof()
            .filter(|_| age < PROOF_WINDOW)
    }

    fn ensure_not_held(&self, app: &App, password: &PasswordState) -> Result<(), Stop> {
        let held = password.holding_back(app, &self.pauses, self.runtime.now());
        held.map_or(Ok(()), |error| Err(error.into()))
    }
}

/// SEI is slow for the mints in front, so this app backs off and shows as failing, as they will.
fn no_turn() -> Answer {
    Err(Failure::of(Cause::Timeout))
}
