//! Makes a broker match a manifest, and writes the manifest that a tenant matches. All of it goes
//! through the public API.

mod check;
mod display;
mod export;
mod identities;
mod live;
mod plan;
mod run;
mod step;
mod warnings;

pub(crate) use self::export::export;
pub(crate) use self::plan::Plan;
pub(crate) use self::run::{Outcome, Run};
pub(crate) use self::step::{Action, Step};
