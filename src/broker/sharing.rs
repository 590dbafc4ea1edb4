//! Keeps this replica's memory and Redis in step: takes up what other replicas have minted, and
//! gives Redis what it has missed or lost.

use std::time::Duration;

use futures_util::{FutureExt, StreamExt, stream};

use super::setback::Setback;
use super::shared::News;
use super::slot::{Slot, SlotKey};
use super::token::Token;
use super::{Broker, Error};
use crate::id::MintId;
use crate::registry::App;

const CONCURRENT_LOOKS: usize = 32;

/// What Redis holds for an app.
pub(super) struct InRedis {
    /// With its age by Redis's count.
    token: Option<(MintId, Duration)>,
    pub setback: Option<Setback>,
}

impl Broker {
    /// One round of background work, which also reconnects to Redis if need be.
    pub async fn follow_redis(&self) {
        let (slots, may_be_behind) = match self.shared.news().await {
            Some(News::Minted(mints)) => {
                let unknown = mints.into_iter().filter(|&mint| self.is_news(mint));
                (unknown.map(|(slot, _)| slot).collect(), false)
            }
            Some(News::Lost) => (self.slots.keys(), true),
            None => return,
        };
        let visit = |key| async move {
            let (app, slot) = self.app_in(key).zip(self.slots.get(key))?;
            let seen = self.look_in_redis(&app, &slot).await.ok()?;
            if may_be_behind {
                self.share_token(&app, &slot, &seen).await.ok()?;
                self.share_setback(&app, &slot, &seen).await.ok()?;
            }
            Some(())
        };
        stream::iter(slots)
            .for_each_concurrent(CONCURRENT_LOOKS, |key| visit(key).map(drop))
            .await;
    }

    /// Takes Redis's token if that is newer than ours.
    pub(super) async fn look_in_redis(&self, app: &App, slot: &Slot) -> Result<InRedis, Error> {
        let key = self.registry.mirror().data_key(app.tenant_id)?;
        let asked = self.clock.now();
        let seen = self.shared.look(app, &key).await.unwrap_or_default();
        let token = seen.token.map(|(facts, ttl)| {
            let (id, age) = (facts.id, facts.life.length().saturating_sub(ttl));
            slot.adopt(Token::adopted(facts, ttl, asked), age, self.clock.now());
            (id, age)
        });
        Ok(InRedis {
            token,
            setback: seen.setback,
        })
    }

    /// Without this, a pause that Redis has missed would not hold if Postgres failed next.
    pub(super) async fn share_setback(
        &self,
        app: &App,
        slot: &Slot,
        seen: &InRedis,
    ) -> Result<(), Error> {
        let is_newer = |ours: &Setback| seen.setback.as_ref().is_none_or(|seen| seen.at < ours.at);
        let in_force = slot.wait().filter(|wait| !wait.is_over(self.clock.now()));
        if let Some(setback) = in_force.map(|wait| wait.setback).filter(is_newer) {
            let key = self.registry.mirror().data_key(app.tenant_id)?;
            self.shared.put_setback(app, &key, &setback).await;
        }
        Ok(())
    }

    /// Without this, the others would go on serving a token that we replaced while cut off.
    async fn share_token(&self, app: &App, slot: &Slot, seen: &InRedis) -> Result<(), Error> {
        let now = self.clock.now();
        let is_newer = |ours: &Token| {
            seen.token
                .is_none_or(|(id, age)| id != ours.facts.id && ours.age(now) < age)
        };
        if let Some(token) = slot.token().filter(|token| is_newer(token)) {
            let key = self.registry.mirror().data_key(app.tenant_id)?;
            self.shared.offer(app, &key, &token, &self.clock).await;
        }
        Ok(())
    }

    /// A replica follows only the apps that it has been asked for.
    fn is_news(&self, (slot, mint): (SlotKey, MintId)) -> bool {
        let slot = self.slots.get(slot);
        slot.is_some_and(|slot| slot.token().is_none_or(|held| held.facts.id != mint))
    }
}
