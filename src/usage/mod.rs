//! How much each caller uses each app, and which apps' calls are failing.
//!
//! A request only adds to its own thread's counters. The background moves those to Postgres, where
//! the replicas' counts add up.

mod counts;
mod meter;
mod recent;
mod report;
mod store;

pub(crate) use self::counts::Counts;
pub(crate) use self::meter::Meter;
pub(crate) use self::recent::{FailingApp, FailingCalls, failing_apps};
pub(crate) use self::report::{Grouping, Position, Report, Row};
pub(crate) use self::store::prune;
