//! The transaction in which every change to the registry is made.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::{Map, Value};
use sqlx::{Executor, PgConnection};

use super::record::{self, Filter, Record};
use super::{Error, IfMatch, Registry, Result};
use crate::audit::{self, Action, Event, Origin};
use crate::clock::Clock;
use crate::database::{Transaction, bounded};

/// Holds the registry's lock, so what it reads stays true until it commits.
pub(crate) struct Change {
    transaction: Transaction,
    origin: Origin,
    clock: Clock,
}

impl Registry {
    /// Commits what `work` does together with the event that it returns, or nothing. On return,
    /// this replica's copy has the change.
    pub async fn change<T>(
        &self,
        origin: &Origin,
        work: impl AsyncFnOnce(&mut Change) -> Result<(T, Event)>,
    ) -> Result<T> {
        let audited = self.transact(origin, async |change| {
            let (outcome, event) = work(change).await?;
            audit::append(change.db(), &[event]).await?;
            Ok(outcome)
        });
        let outcome = audited.await?;
        self.mirror.catch_up_now().await;
        Ok(outcome)
    }

    /// Alone, this is for housekeeping that changes nothing that anyone can see.
    pub(super) async fn transact<T>(
        &self,
        origin: &Origin,
        work: impl AsyncFnOnce(&mut Change) -> Result<T>,
    ) -> Result<T> {
        bounded(async {
            let _permit = self.writers.acquire(origin.actor.clone()).await;
            let mut change = Change {
                transaction: self.pool.begin().await?,
                origin: origin.clone(),
                clock: self.clock.clone(),
            };
            change.db().execute("SELECT lock_registry()").await?;
            let outcome = work(&mut change).await?;
            change.transaction.commit().await?;
            Ok(outcome)
        })
        .await
    }
}

impl Change {
    pub fn db(&mut self) -> &mut PgConnection {
        &mut self.transaction
    }

    pub fn event(&self, action: Action) -> Event {
        Event::new(action, self.origin.clone(), self.clock.utc())
    }

    pub(super) fn event_about<R: Record>(&self, action: Action, record: &R) -> Event {
        let event = self.event(action).within(record.events_owner());
        event.about(R::KIND, record.sort_key())
    }

    /// The end of a change that has made or altered a record: the record, and its event.
    pub(super) fn saved<R>(&self, action: Action, before: Option<&R>, after: R) -> (R, Event)
    where
        R: Record + Serialize,
    {
        let event = with_difference(self.event_about(action, &after), before, &after);
        (after, event)
    }

    pub(super) async fn find<R: Record>(&mut self, filter: Filter<'_>) -> Result<R> {
        record::select_one(self.db(), filter).await
    }

    /// The record that a `PATCH` or `DELETE` is about.
    pub(super) async fn target<R: Record>(
        &mut self,
        filter: Filter<'_>,
        if_match: &IfMatch,
    ) -> Result<R> {
        let record: R = self.find(filter).await?;
        if_match.check(&record.version())?;
        Ok(record)
    }

    pub(super) async fn ensure_free<R: Record>(&mut self, filter: Filter<'_>) -> Result<()> {
        match record::select::<R>(self.db(), filter).await?.first() {
            Some(taken) => Err(name_taken(taken)),
            None => Ok(()),
        }
    }
}

pub(super) fn name_taken<R: Record>(taken: &R) -> Error {
    let (kind, name) = (R::KIND, taken.sort_key());
    Error::Conflict(format!(
        "the {kind} `{name}` exists already; change it, or choose another name"
    ))
}

/// Adds which fields differ, and their new values, to an event. Secrets cannot get in this way:
/// the records given here hold none.
pub(super) fn with_difference<T: Serialize>(event: Event, before: Option<&T>, after: &T) -> Event {
    let (fields, values) = difference(before, after);
    event.with("fields", fields).with("values", values)
}

pub(super) fn difference<T: Serialize>(
    before: Option<&T>,
    after: &T,
) -> (BTreeSet<String>, Map<String, Value>) {
    let before = serde_json::to_value(before).unwrap_or_default();
    let Ok(Value::Object(mut values)) = serde_json::to_value(after) else {
        return Default::default();
    };
    // A field that is left out when it has no value has been cleared.
    for field in before.as_object().into_iter().flat_map(Map::keys) {
        values.entry(field).or_insert(Value::Null);
    }
    values.retain(|field, value| field != "created_at" && before[field] != *value);
    (values.keys().cloned().collect(), values)
}
