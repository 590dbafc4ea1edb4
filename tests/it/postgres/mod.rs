//! Postgres as companies run it: failing over, read-only, pooled, with few rights, over TLS.

mod causes;
mod defaults;
mod failover;
mod failover_pooled;
mod hosts;
mod pooled;
mod poolers_unfit;
mod privileges;
mod read_only;
mod stalls;
mod tls_identity;
mod tls_trust;
pub mod tools;
