//! One mint per token, no waiting, no lockout, and reads that outlast any single outage.

mod accounts;
mod changes;
mod clocks;
mod lockout;
mod lost_lease;
mod minting;
mod postgres_outage;
mod redis_acl;
mod redis_cluster;
mod redis_deployment;
mod redis_faults;
mod redis_node;
mod redis_outage;
mod redis_scene;
mod redis_sentinel;
mod redis_start;
mod redis_tls;
mod redis_topologies;
mod refresh_tokens;
mod renewal;
mod renewal_cost;
mod revocation;
pub mod scene;
mod sei_outage;
mod simulation;
mod soft_refusals;
mod token_place;
