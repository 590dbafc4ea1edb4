//! One replica's attempt to get one app a token: its own, or that of the replica with the lease.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::lease::Lease;
use super::request::Mint;
use super::{Found, Minter, Stop, longest_wait};
use crate::audit::Origin;
use crate::broker::cache::Entry;
use crate::broker::error::Error;
use crate::broker::store::{AppVersion, MintRecord, Subject};
use crate::broker::token::Need;
use crate::metrics::Tier;
use crate::sei::{Cause, Failure};

/// An announced token ends a wait early. Looking again finds a failure, or a holder that died.
const FIRST_LOOK: Duration = Duration::from_millis(50);
const LONGEST_LOOK: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Urgency {
    Reader,
    /// Nobody waits, so another replica's mint is left to be announced.
    Background,
}

pub(super) struct Flight {
    pub minter: Arc<Minter>,
    pub entry: Arc<Entry>,
    pub need: Need,
    /// When its reader came, which may be long before it took off.
    pub asked: Instant,
}

impl Flight {
    pub async fn run(&self, urgency: Urgency) -> Result<Found, Stop> {
        let deadline = Instant::now() + longest_wait(self.minter.exchange.upstream_timeout);
        let mut wait = FIRST_LOOK;
        loop {
            let new_token = self.entry.new_token.notified();
            match self.attempt().await {
                Err(Stop::BeingMinted) if urgency == Urgency::Reader => {}
                Err(Stop::Contended) => {}
                outcome => return outcome,
            }
            if Instant::now() > deadline {
                return Err(Error::too_slow().into());
            }
            let _ = timeout(wait, new_token).await;
            wait = LONGEST_LOOK.min(wait * 3);
        }
    }

    async fn attempt(&self) -> Result<Found, Stop> {
        let Self { minter, entry, .. } = self;
        // Renewal asks often while the key is awaited, and must not take leases that it cannot use.
        minter.catalog.data_key(entry.app.tenant_id)?;
        let (accounts, login) = (&minter.exchange.accounts, minter.catalog.login(&entry.app));
        minter.cache.pull(entry).await;
        if let Some((token, login)) = entry.token().zip(login) {
            accounts.learn_from(&token, login).await;
        }
        if let Some(answer) = self.resolve() {
            return answer;
        }
        // A refresh token sends no password, so it serves even while the account is held back.
        let now = minter.runtime.now();
        let may_refresh = entry.token().is_some_and(|token| token.may_refresh(now));
        if let Some(login) = login.filter(|_| !may_refresh) {
            accounts.check(&entry.app, login, self.asked).await?;
        }
        let _permit = minter.permits.acquire(entry.app.tenant_id).await;
        let known = entry.outcome().fence();
        let lease = minter
            .leases
            .acquire(Subject::App(&entry.app), known)
            .await?;
        lease.keep_during(self.mint(&lease)).await
    }

    async fn mint(&self, lease: &Lease<'_>) -> Result<Found, Stop> {
        let Self { minter, entry, .. } = self;
        // The lease's last holder may have minted, or failed, since we looked.
        minter.outcomes.sync(entry).await;
        if let Some(answer) = self.resolve() {
            return answer;
        }
        if entry.outcome().fence() >= lease.fence() {
            return Err(Stop::Contended);
        }
        let answer = match minter.catalog.credentials(&entry.app)? {
            Some(credentials) => {
                let login = minter.catalog.login(&entry.app);
                minter
                    .exchange
                    .run(entry, &credentials, login, lease)
                    .await?
            }
            None => Err(Failure::of(Cause::CredentialsUnreadable)),
        };
        match answer {
            Ok(mint) if mint.token.expires_in(minter.runtime.now()).is_some() => {
                self.succeed(mint).await
            }
            // SEI took longer than the token's life, but may honour it for longer than we do.
            Ok(Mint { record, .. }) => {
                let record = MintRecord {
                    fence: None,
                    ..record
                };
                minter.outcomes.record_mint(record).await;
                self.fail(Failure::of(Cause::UnusableToken), lease).await
            }
            Err(failure) => self.fail(failure, lease).await,
        }
    }

    async fn succeed(&self, Mint { token, record }: Mint) -> Result<Found, Stop> {
        let Self { minter, entry, .. } = self;
        if minter.outcomes.record_mint(record).await == AppVersion::Outdated {
            return Err(Stop::Outdated);
        }
        let fence = token.data.fence();
        minter.cache.publish(entry, Arc::new(token)).await;
        // Ours, or one that overtook it.
        let token = entry.token().filter(|token| token.data.fence() >= fence);
        Ok((token.ok_or(Stop::Contended)?, Tier::Sei))
    }

    async fn fail(&self, failure: Failure, lease: &Lease<'_>) -> Result<Found, Stop> {
        let Self { minter, entry, .. } = self;
        minter
            .exchange
            .requester
            .report(&entry.app, &failure, &Origin::BROKER);
        let recording = minter
            .outcomes
            .record_failure(entry, lease.fence(), failure);
        match recording.await {
            AppVersion::Current => self.resolve().unwrap_or(Err(Stop::Contended)),
            AppVersion::Outdated => Err(Stop::Outdated),
        }
    }

    fn resolve(&self) -> Option<Result<Found, Stop>> {
        let answer = self.entry.resolve(self.need, self.minter.runtime.now())?;
        Some(
            answer
                .map(|token| (token, Tier::Redis))
                .map_err(Stop::Failed),
        )
    }
}
