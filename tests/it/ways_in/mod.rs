//! The ways in beside `GET /tokens/{app}`, and the dialects beside SEI's Token v2.

mod dialects;
mod listener;
mod oauth;
mod proxy;
pub mod wire;

use crate::harness::*;

/// Waits until the audit trail has at least `count` events of this action. Oldest first.
async fn audited(world: &World, action: &str, count: usize) -> Vec<Value> {
    eventually_some("the events are written", async || {
        let path = format!("/admin/audit?action={action}");
        let mut events = world.admin.get(&path).await.expect(200).items();
        events.reverse();
        (events.len() >= count).then_some(events)
    })
    .await
}
