//! The append-only record of who did what.
//!
//! An admin's change is written by [`append`] in the change's own transaction. Everything else
//! goes through the [`Recorder`], in the background.

mod activity;
mod event;
mod feed;
mod origin;
mod queue;
mod recorder;
mod refusals;
mod search;
mod store;
mod trace_id;

pub(crate) use self::activity::{MintAttempt, last_receipts, recent_mints};
pub(crate) use self::event::{Action, Event, Owner};
pub(crate) use self::feed::{FeedError, Start, follow};
pub(crate) use self::origin::{Actor, ActorClaims, Origin, RequestContext};
pub(crate) use self::queue::Priority;
pub(crate) use self::recorder::{EventSink, Recorder};
pub(crate) use self::refusals::SignInFailure;
pub(crate) use self::search::{Entry, Search};
pub(crate) use self::store::{append, prune};
pub(crate) use self::trace_id::TraceId;
