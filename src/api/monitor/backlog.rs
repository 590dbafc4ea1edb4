//! Whether Postgres takes this replica's writes, and what waits in memory for it to.

use serde::Serialize;
use utoipa::ToSchema;

use crate::api::Services;
use crate::telemetry::Incident;

/// The last failure of each round that writes a queue, until one of its rounds succeeds.
#[derive(Default)]
pub(crate) struct FailedWrites {
    pub mint_records: Incident,
    pub audit_events: Incident,
}

/// What this replica has not yet written to Postgres, and would lose if it stopped.
#[derive(Serialize, ToSchema)]
pub(super) struct Backlog {
    /// A token that has no record cannot be revoked.
    pub mint_records: usize,
    /// Above 0 for a moment after any event.
    pub audit_events: usize,
}

impl Backlog {
    pub fn of(services: &Services) -> Self {
        Self {
            mint_records: services.broker.unwritten(),
            audit_events: services.audit.unwritten(),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum PostgresState {
    Writable,
    /// It answers, and does not call itself read-only, but the backlog cannot be written.
    RefusingWrites,
    ReadOnly,
    Down,
}

impl PostgresState {
    pub fn of(services: &Services, answers: bool) -> Self {
        let failed = &services.failed_writes;
        if !answers {
            Self::Down
        } else if services.pool.is_read_only() {
            Self::ReadOnly
        } else if failed.mint_records.is_open() || failed.audit_events.is_open() {
            Self::RefusingWrites
        } else {
            Self::Writable
        }
    }
}
