//! Keeps the copy current, by polling the primary's change feed on a connection of its own.
//!
//! Polling needs no special case for a lost connection, and costs the same whatever the traffic.

use std::pin::pin;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{sleep, timeout};

use super::{Mirror, Progress};
use crate::clock::Moment;
use crate::database::{Session, describe, within};
use crate::registry::feed::{self, Position};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// The least time between polls that refused requests can bring about.
const CATCH_UP_GAP: Duration = Duration::from_millis(50);
/// Short, so that a connection that died silently is replaced within the second.
const RECONNECT_INTERVAL: Duration = Duration::from_millis(500);
/// With the interval, this bounds the connections that one replica opens to a Postgres in trouble.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(3);
/// A poll that succeeds within this time met only a hiccup, and requests wait it out.
const OUTAGE_AFTER: Duration = Duration::from_secs(2);

/// A connection that has just answered.
struct Contact {
    db: Session,
    head: Position,
    poll: u64,
    asked_at: Moment,
}

impl Mirror {
    /// Follows Postgres for ever, through any number of outages.
    pub async fn follow(&self) {
        let mut db = None;
        loop {
            let mut polling = pin!(self.poll(db));
            db = Some(match timeout(OUTAGE_AFTER, &mut polling).await {
                Ok(db) => db,
                Err(_) => {
                    self.progress.send_modify(|progress| progress.outage = true);
                    polling.await
                }
            });
            let refused_request = async {
                sleep(CATCH_UP_GAP).await;
                self.wanted.notified().await;
            };
            tokio::select! {
                () = sleep(POLL_INTERVAL) => {}
                () = refused_request => {}
                () = self.wanted_now.notified() => {}
            }
        }
    }

    /// Brings the copy up to date, however long that takes, and returns the connection that did.
    async fn poll(&self, mut db: Option<Session>) -> Session {
        loop {
            let mut contact = self.reach(db.take()).await;
            if let Err(error) = self.read_changes(&mut contact).await {
                self.report(&error);
                sleep(RECONNECT_INTERVAL).await;
                continue;
            }
            self.copy.write().confirmed_at = contact.asked_at;
            self.progress.send_replace(Progress {
                last_good_poll: contact.poll,
                outage: false,
            });
            if self.incident.end() {
                tracing::info!("Postgres is back");
            }
            return contact.db;
        }
    }

    async fn read_changes(&self, contact: &mut Contact) -> sqlx::Result<()> {
        let known = self.copy.read().position;
        let opened = self
            .unopened_keys()
            .into_iter()
            .filter(|key| self.keys.is_open(*key));
        let opened = Vec::from_iter(opened.map(|(tenant, _)| tenant));
        if contact.head != known || !opened.is_empty() {
            let batch = feed::read(&mut contact.db, Some(known), &opened).await?;
            self.apply(batch).await;
        }
        Ok(())
    }

    /// Asks on `db`, and on new connections too while that is silent. The first answer wins, since
    /// a connection that is dead cannot be told from one that is slow.
    async fn reach(&self, db: Option<Session>) -> Contact {
        let mut attempts = FuturesUnordered::from_iter([self.attempt(db)]);
        let mut next_attempt = pin!(sleep(RECONNECT_INTERVAL));
        loop {
            tokio::select! {
                biased;
                Some(outcome) = attempts.next() => match outcome {
                    Ok(contact) => return contact,
                    Err(error) => self.report(&error),
                },
                () = &mut next_attempt => {
                    attempts.push(self.attempt(None));
                    next_attempt.set(sleep(RECONNECT_INTERVAL));
                }
            }
        }
    }

    async fn attempt(&self, db: Option<Session>) -> sqlx::Result<Contact> {
        if let Some(db) = db {
            return self.ask_for_head(db).await;
        }
        let contact = self.ask_for_head(self.pool.connect().await?).await?;
        self.pool.reset();
        Ok(contact)
    }

    async fn ask_for_head(&self, mut db: Session) -> sqlx::Result<Contact> {
        Ok(Contact {
            poll: self.polls_begun.fetch_add(1, Ordering::SeqCst) + 1,
            asked_at: self.clock.now(),
            head: within(ANSWER_TIMEOUT, feed::head(&mut db)).await?,
            db,
        })
    }

    fn report(&self, error: &sqlx::Error) {
        let error = describe(error);
        if self.is_cut_off() && self.incident.is_news(&error) {
            tracing::error!(
                error,
                "cannot reach Postgres; answering from memory until BROKER_MAX_STALE"
            );
        } else {
            tracing::debug!(error, "Postgres does not confirm the copy");
        }
    }
}
