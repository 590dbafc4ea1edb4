//! When to renew which token. A token gets on the agenda by being read, so an app that nobody
//! reads costs nothing, and no tick ever scans all apps.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use parking_lot::Mutex;

use super::slot::SlotKey;
use crate::clock::Moment;
use crate::id::MintId;
use crate::registry::App;

#[derive(Default)]
pub(super) struct Agenda(Mutex<BinaryHeap<Reverse<Entry>>>);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry {
    due: i64,
    pub slot: SlotKey,
    pub token: MintId,
}

impl Agenda {
    pub fn add(&self, due: Moment, app: &App, token: MintId) {
        self.0.lock().push(Reverse(Entry {
            due: due.tick(),
            slot: (app.id, app.generation),
            token,
        }));
    }

    pub fn pop_due(&self, now: Moment) -> Option<Entry> {
        let mut entries = self.0.lock();
        let Reverse(next) = entries.peek()?;
        if next.due > now.tick() {
            return None;
        }
        entries.pop().map(|Reverse(entry)| entry)
    }
}
