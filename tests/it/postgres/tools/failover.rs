//! The steps of a failover, and what should hold after it.

use super::{Name, Scene, Server};
use crate::harness::*;

const CALLER: &str = "/admin/tenants/acme/callers/billing";

/// A primary behind a name, and its standby.
pub struct Pair {
    pub name: Name,
    pub old: Server,
    pub new: Server,
}

impl Pair {
    pub async fn start() -> Option<Self> {
        let old = Server::start().await?;
        let (name, new) = (Name::of(&old.port), old.standby());
        Some(Self { name, old, new })
    }

    /// The name still leads to the old primary, which is back as a standby.
    pub async fn swap(&self, old_follows: bool) {
        self.new.catch_up_with(&self.old).await;
        self.old.stop();
        self.new.promote().await;
        self.old.resume_as_standby(old_follows.then_some(&self.new));
    }

    pub async fn standby_is_tried(&self) {
        // More connections than a replica would keep.
        let spurned = self.name.dialled() + 6;
        eventually("the standby is followed or spurned", async || {
            let is_followed = self.old.sessions("query LIKE '%FROM changes%'").await > 0;
            is_followed || self.name.dialled() >= spurned
        })
        .await;
    }

    /// The old primary goes on, and so do the connections to it.
    pub async fn split(&self) {
        self.new.catch_up_with(&self.old).await;
        self.new.promote().await;
    }

    /// Another replica, which knows only the new primary, deletes the caller.
    pub async fn delete_caller(&self, world: &World) {
        let replica = world.new_replica();
        replica.set("DATABASE_URL", &self.new.url()).start().await;
        world.admin.on(&replica).delete(CALLER).await.expect(204);
    }
}

pub async fn is_refused(caller: &Client, app: &App) {
    let refused = async || caller.read(app).await.status == 401;
    eventually("the deleted key is refused", refused).await;
}

pub fn is_down(status: &Answer) -> bool {
    status["postgres"]["up"] == false
}

pub async fn revoke_twenty_times(scene: &Scene) {
    for _ in 0..20 {
        scene.act("revoke").await.expect(200);
    }
}
