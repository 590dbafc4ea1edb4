//! What is counted, and under which keys.

use std::ops::AddAssign;

use serde::Serialize;
use utoipa::ToSchema;

use crate::id::{AppId, CallerId, TenantId};

pub(super) const SECONDS_IN_HOUR: i64 = 3600;

/// One caller's use of one app in one hour. Every replica writes in this order, so none deadlock.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Key {
    /// Since the Unix epoch.
    pub hour: i64,
    pub app: AppId,
    pub caller: CallerId,
    pub tenant: TenantId,
}

#[derive(Clone, Copy, Default, Serialize, sqlx::FromRow, ToSchema)]
#[schema(as = UsageCounts)]
pub(crate) struct Counts {
    /// Requests for a token, by any route.
    pub(super) token_reads: i64,
    /// Calls to the proxy.
    pub(super) proxy_calls: i64,
    /// Those of both that ended in a status of 400 or more, SEI's or the broker's, and proxied
    /// calls that the caller gave up or SEI broke off.
    pub(super) failures: i64,
}

impl Counts {
    pub const TOKEN_READ: Self = Self {
        token_reads: 1,
        proxy_calls: 0,
        failures: 0,
    };
    pub const PROXY_CALL: Self = Self {
        token_reads: 0,
        proxy_calls: 1,
        failures: 0,
    };

    pub fn failed_if(self, failed: bool) -> Self {
        Self {
            failures: failed.into(),
            ..self
        }
    }

    pub(super) fn requests(self) -> u64 {
        (self.token_reads + self.proxy_calls).unsigned_abs()
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, more: Self) {
        self.token_reads += more.token_reads;
        self.proxy_calls += more.proxy_calls;
        self.failures += more.failures;
    }
}

/// One field of each row, as `unnest` takes it.
pub(super) fn column<R, T>(rows: &[R], field: impl Fn(&R) -> T) -> Vec<T> {
    rows.iter().map(field).collect()
}
