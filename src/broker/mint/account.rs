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
use crate::broker::cache::{Password, Passwords};
use crate::broker::error::Error;
use crate::broker::policy::{Fence, PasswordHistory};
use crate::broker::runtime::Runtime;
use crate::broker::store::Subject;
use crate::config::Pauses;
use crate::id::TrialId;
use crate::registry::{App, Login};

/// How long after a password has worked that mints send it without taking turns. Each success
/// starts it again, so it need only span the gap from one mint's end to the next one's start.
pub(in crate::broker) const PROOF_WINDOW: Duration = Duration::from_millis(250);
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

impl AccountGuard {
    /// Turns away an app that is known to be held back, without the cost of any lease. The stores
    /// are asked each time, so that an admin's fix on another replica works at once.
    pub(super) async fn check(&self, app: &App, login: Login) -> Result<(), Stop> {
        let password = self.passwords.get(login);
        if self.ensure_not_held(app, &password).is_err() {
            self.passwords.sync(&password).await;
        }
        self.ensure_not_held(app, &password)
    }

    /// Sends the password when that is safe, unless `deadline` comes first.
    pub(super) async fn send(
        &self,
        request: Request<'_>,
        login: Login,
        app_lease: &Lease<'_>,
        deadline: Instant,
    ) -> Result<Answer, Stop> {
        let password = &*self.passwords.get(login);
        let queueing = timeout_at(deadline, password.turn.lock());
        let turn = queueing.await.map_err(|_| Error::too_slow())?;
        let (mut poll, mut last_seen) = (FIRST_POLL, None);
        loop {
            if let Some(proof) = self.fresh_proof(password) {
                drop(turn);
                app_lease.ensure_held()?;
                let answer = self.requester.send(request).await;
                if self.observe(password, proof, request.app, &answer) {
                    self.passwords.sync(password).await;
                }
                return Ok(answer);
            }
            let known = password.history().highest_fence();
            match self.leases.acquire(Subject::Password(login), known).await {
                Ok(lease) => {
                    let sending = self.send_in_turn(request, password, [app_lease, &lease], turn);
                    return lease.hold(sending).await;
                }
                Err(Stop::BeingMinted | Stop::Contended) if Instant::now() < deadline => {}
                Err(Stop::Outdated) => return Err(Stop::Outdated),
                Err(_) => return Err(Error::too_slow().into()),
            }
            self.passwords.sync(password).await;
            self.ensure_not_held(request.app, password)?;
            // A proof that has come since our last look is as fresh as one of our own.
            let (proof, now) = (password.history().standing_proof(), self.runtime.now());
            match last_seen.replace((proof, now)) {
                Some((before, at)) if before < proof && now.since(at) < 2 * LONGEST_POLL => {
                    password.note_that_it_works(now);
                }
                _ => sleep(poll).await,
            }
            poll = LONGEST_POLL.min(poll * 2);
        }
    }

    fn observe(&self, password: &Password, fence: Fence, app: &App, answer: &Answer) -> bool {
        let (stamp, now) = (self.runtime.stamp(fence), self.runtime.now());
        password.observe_answer(stamp, app, answer.as_ref().err(), now)
    }

    async fn send_in_turn(
        &self,
        request: Request<'_>,
        password: &Password,
        [app_lease, lease]: [&Lease<'_>; 2],
        turn: MutexGuard<'_, ()>,
    ) -> Result<Answer, Stop> {
        let has_database = self.passwords.sync(password).await;
        self.ensure_not_held(request.app, password)?;
        let history = password.history();
        if history.highest_fence() >= lease.fence() {
            return Err(Stop::Contended);
        }
        // Only the database counts trials, and its outage must not stop reads.
        let trial = match has_database && history.is_trial(request.app) {
            true => self.begin_trial(request, password, lease.fence()).await?,
            false => None,
        };
        let answer = match app_lease.ensure_held().and(lease.ensure_held()) {
            Ok(()) => Ok(self.requester.send(request).await),
            Err(lost) => Err(lost),
        };
        let is_news = answer
            .as_ref()
            .is_ok_and(|answer| self.observe(password, lease.fence(), request.app, answer));
        drop(turn);
        if is_news {
            self.passwords.sync(password).await;
        }
        if let Some(trial) = trial {
            self.trials.conclude(trial, answer.as_ref().ok()).await;
        }
        answer
    }

    async fn begin_trial(
        &self,
        request: Request<'_>,
        password: &Password,
        fence: Fence,
    ) -> Result<Option<TrialId>, Stop> {
        match self.trials.admit(request.app, request.credentials).await {
            Ok(trial) => Ok(Some(trial)),
            Err(Denied::Store(_)) => Ok(None),
            Err(Denied::Crowded) => Err(Error::too_slow().into()),
            Err(Denied::Exhausted(wait)) => {
                let deferral = PasswordHistory::deferral(self.runtime.stamp(fence), wait);
                password.observe(deferral, self.runtime.now());
                self.passwords.sync(password).await;
                self.ensure_not_held(request.app, password)?;
                Err(Stop::Contended)
            }
        }
    }

    fn fresh_proof(&self, password: &Password) -> Option<Fence> {
        let age = self.runtime.now().since(password.seen_to_work()?);
        password
            .history()
            .standing_proof()
            .filter(|_| age < PROOF_WINDOW)
    }

    fn ensure_not_held(&self, app: &App, password: &Password) -> Result<(), Stop> {
        let held = password.holding_back(app, &self.pauses, self.runtime.now());
        held.map_or(Ok(()), |error| Err(error.into()))
    }
}
