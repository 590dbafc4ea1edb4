//! The queue of tokens to kill, in memory.

use std::time::Duration;

use async_trait::async_trait;
use tokio::time::Instant;

use super::database::MintRow;
use super::{DatabaseState, MemoryDatabase};
use crate::audit::Event;
use crate::broker::store::*;
use crate::id::{AppId, MintId};

impl DatabaseState {
    fn marked(&mut self, app: Option<AppId>) -> impl Iterator<Item = &mut MintRow> {
        let now = Instant::now();
        self.mints.values_mut().filter(move |row| {
            row.kill_at.is_some()
                && row.expires_at > now
                && app.is_none_or(|app| app == row.record.app.id)
        })
    }
}

#[async_trait]
impl RevocationQueue for MemoryDatabase {
    async fn take_due(
        &self,
        app: Option<AppId>,
        limit: u32,
        hide_for: Duration,
    ) -> Result<Vec<PendingRevocation>> {
        let request = move |state: &mut DatabaseState| {
            let now = Some(Instant::now());
            let due = state
                .marked(app)
                .filter(|row| row.kill_at <= now && row.taken_until < now);
            let take = |row: &mut MintRow| {
                row.taken_until = Some(Instant::now() + hide_for);
                PendingRevocation {
                    mint: row.record.id,
                    app: row.record.app.id,
                    tries: row.tries,
                    token: Some(row.record.revocable.clone()),
                    last_client: row.last_client.clone(),
                }
            };
            due.take(limit as usize).map(take).collect()
        };
        self.call("poll", request).await
    }

    async fn progress(&self, app: AppId) -> Result<RevocationProgress> {
        let request = move |state: &mut DatabaseState| RevocationProgress {
            pending: state.marked(Some(app)).count() as u64,
            untried: state.marked(Some(app)).filter(|row| row.tries == 0).count() as u64,
        };
        self.call("revocation progress", request).await
    }

    async fn complete(&self, mint: MintId, _: Event) -> Result<()> {
        self.call("complete revocation", move |state| {
            drop(state.mints.remove(&mint))
        })
        .await
    }

    async fn postpone(&self, mint: MintId, wait: Duration) -> Result<()> {
        let request = move |state: &mut DatabaseState| {
            if let Some(row) = state.mints.get_mut(&mint) {
                (row.kill_at, row.taken_until) = (Some(Instant::now() + wait), None);
                row.tries += 1;
            }
        };
        self.call("postpone revocation", request).await
    }
}
