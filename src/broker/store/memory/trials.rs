//! The count of each account's trials, in memory.

use async_trait::async_trait;
use tokio::time::Instant;

use super::database::{DatabaseState, MemoryDatabase, TrialRow};
use crate::broker::store::*;
use crate::id::TrialId;

#[async_trait]
impl TrialLog for MemoryDatabase {
    async fn admit(
        &self,
        id: TrialId,
        account: &TrialAccount,
        limit: TrialLimit,
    ) -> Result<Admission> {
        let account = account.clone();
        let request = move |state: &mut DatabaseState| {
            let counts =
                |row: &&TrialRow| row.account == account && row.at.elapsed() < limit.window;
            let recent: Vec<_> = state.trials.iter().filter(counts).collect();
            let is_refused =
                |row: &&&TrialRow| row.refused || row.at.elapsed() > limit.abandoned_after;
            if recent.iter().filter(is_refused).count() >= limit.refusals as usize {
                return Admission::Exhausted(limit.window - recent[0].at.elapsed());
            }
            if recent.len() >= limit.refusals as usize {
                return Admission::Queued;
            }
            let (at, refused) = (Instant::now(), false);
            state.trials.push(TrialRow {
                id,
                account,
                at,
                refused,
            });
            Admission::Admitted
        };
        self.call("admit trial", request).await
    }

    async fn conclude(&self, id: TrialId, refused: bool) -> Result<()> {
        let request = move |state: &mut DatabaseState| {
            state.trials.retain_mut(|row| {
                row.refused |= row.id == id;
                row.id != id || refused
            });
        };
        self.call("conclude trial", request).await
    }
}
