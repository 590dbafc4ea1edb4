//! The stream by which replicas hear of each other's tokens. Unlike pub/sub, a stream can be
//! picked up where it was left, and shows when that is no longer possible.

use redis::{Cmd, cmd};
use uuid::Uuid;

use super::{PREFIX, Redis};
use crate::broker::store::{Announcements, CacheKey};
use crate::id::MintId;
use crate::registry::App;

const KEPT_ENTRIES: usize = 10_000;
const ENTRIES_PER_READ: usize = 1_000;

impl Redis {
    pub(super) async fn read_announcements(&self) -> Option<Announcements> {
        let mut bookmark = self.bookmark.lock().await;
        if self.link.reconnect_if_due().await {
            *bookmark = None;
        }
        if let Some(last) = bookmark.as_mut() {
            let entries: Vec<(String, Vec<Vec<u8>>)> = self.link.run(&range(last)).await?;
            let mut entries = entries.into_iter();
            if entries.next().is_some_and(|(id, _)| id == *last) {
                let mints = entries.filter_map(|(id, fields)| {
                    *last = id;
                    parse(fields.last()?)
                });
                return Some(Announcements::Minted(mints.collect()));
            }
        }
        *bookmark = Some(self.link.run(&entry(&[])).await?);
        Some(Announcements::Missed)
    }

    pub(super) async fn announce(&self, app: &App, mint: MintId) -> Option<()> {
        let ids = [app.id.0, app.generation.0, mint.0].map(Uuid::into_bytes);
        self.link.run(&entry(ids.as_flattened())).await
    }
}

pub(super) fn stream() -> String {
    format!("{PREFIX}:minted")
}

pub(super) fn range(first: &str) -> Cmd {
    let mut range = cmd("XRANGE");
    range
        .arg(stream())
        .arg(first)
        .arg("+")
        .arg("COUNT")
        .arg(ENTRIES_PER_READ);
    range
}

/// An empty one announces nothing, and serves as a bookmark.
pub(super) fn entry(ids: &[u8]) -> Cmd {
    let mut add = cmd("XADD");
    add.arg(stream())
        .arg("MAXLEN")
        .arg("~")
        .arg(KEPT_ENTRIES)
        .arg("*")
        .arg("ids")
        .arg(ids);
    add
}

fn parse(ids: &[u8]) -> Option<(CacheKey, MintId)> {
    let ids: [[u8; 16]; 3] = ids.as_chunks().0.try_into().ok()?;
    let [app, generation, mint] = ids.map(Uuid::from_bytes);
    let (app, generation) = (app.into(), generation.into());
    Some((CacheKey { app, generation }, mint.into()))
}
