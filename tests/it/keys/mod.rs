//! Master keys and data keys change while replicas serve, and a master key can stay in Vault.

mod master_key;
mod rotation;
mod vault;
mod vault_login;
mod vault_server;
mod vault_start;

use std::cell::Cell;

use crate::harness::*;
use crate::security::{count, events, execute};

const NEW_KEY: &str = "dGhlIG1hc3RlciBrZXkgb2YgdGhlIHRlc3RzIDAwMDI=";

type Reader = (App, Client);

async fn add_tenants(world: &World, names: &[&str]) -> Vec<Reader> {
    let mut readers = Vec::new();
    for name in names {
        let tenant = world.tenant(name).await;
        let app = tenant.app("investors").await;
        let caller = tenant.caller("billing", &[&app]).await;
        readers.push((app, caller));
    }
    readers
}

fn rewrap(world: &World, keys: &str) -> Binary {
    Binary::spawn(world.command(&["rewrap"]).env("BROKER_MASTER_KEYS", keys))
}

/// Does `work` while every reader keeps reading from these replicas.
async fn under_reads(readers: &[Reader], replicas: &[Replica], work: impl Future<Output = ()>) {
    let done = Cell::new(false);
    let reading = eventually("the work is done", async || {
        let is_last_round = done.get();
        for replica in replicas {
            for (app, caller) in readers {
                let token = caller.on(replica).token(app).await;
                assert!(app.live_tokens().contains(&token));
            }
        }
        is_last_round
    });
    tokio::join!(reading, async {
        work.await;
        done.set(true);
    });
}

/// Restarts one of two replicas with other keys, while the other serves.
async fn restart(world: &World, readers: &[Reader], index: usize, keys: &str) {
    let restarting = world
        .replica(index)
        .set("BROKER_MASTER_KEYS", keys)
        .restart();
    under_reads(
        readers,
        std::slice::from_ref(world.replica(1 - index)),
        restarting,
    )
    .await;
}

async fn rotate(world: &World, tenant: &str) -> Answer {
    let path = format!("/admin/tenants/{tenant}/rotate-key");
    world.admin.request("POST", &path).answer().await
}

/// Has the caller's token replaced, which takes the app's credentials.
async fn mint_anew(world: &World, (app, caller): &Reader) {
    let (old, mints) = (caller.token(app).await, app.counters().mints);
    world.pass(minutes(2)).await;
    caller.renew(app, &old).await.expect(200);
    assert_eq!(app.counters().mints, mints + 1);
}
