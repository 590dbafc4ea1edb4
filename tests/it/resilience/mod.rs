//! One mint per token, no waiting, no lockout, and reads that outlast any single outage.

mod accounts;
mod changes;
mod clocks;
mod lockout;
mod lost_lease;
mod minting;
mod postgres_outage;
mod redis_outage;
mod redis_topologies;
mod refresh_tokens;
mod renewal;
mod renewal_cost;
mod revocation;
pub mod scene;
mod sei_outage;
mod simulation;
mod soft_refusals;
