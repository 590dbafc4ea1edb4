//! A replica that waits for another's renewal spends a few commands on it, however slow SEI is.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::StreamExt;
use parking_lot::Mutex;
use tokio_util::task::AbortOnDropHandle;

use super::scene::*;
use crate::harness::*;

const REPLICAS: usize = 3;
/// Two for each look, at 0, 3, 9 and 21 s, and one for the new token. A busy machine may also get
/// as far as the look at 45 s.
const MOST_COMMANDS: usize = 11;

/// How often one connection has sent each command.
type Commands = BTreeMap<String, usize>;

/// Counts what Redis is sent, by the sender's address.
struct Monitor {
    senders: Arc<Mutex<BTreeMap<String, Commands>>>,
    _task: AbortOnDropHandle<()>,
}

impl Monitor {
    async fn start(world: &World) -> Self {
        let client = redis::Client::open(world.redis_url()).unwrap();
        let monitor = client.get_async_monitor().await.unwrap();
        let senders = Arc::<Mutex<BTreeMap<String, Commands>>>::default();
        let sink = senders.clone();
        let task = tokio::spawn(monitor.into_on_message().for_each(move |line: String| {
            // 1700000000.000000 [0 127.0.0.1:50000] "EVAL" …
            let words: Vec<_> = line.splitn(5, ' ').collect();
            let (sender, command) = (words[2], words[3].trim_matches('"').to_uppercase());
            let mut senders = sink.lock();
            let commands = senders.entry(sender.into()).or_default();
            *commands.entry(command).or_default() += 1;
            async {}
        }));
        Self {
            senders,
            _task: AbortOnDropHandle::new(task),
        }
    }

    /// Only replicas poll the stream.
    fn replicas(&self) -> Vec<Commands> {
        let senders = self.senders.lock();
        let polling = senders.values().filter(|sent| sent.contains_key("XRANGE"));
        polling.cloned().collect()
    }

    async fn polls_go_by(&self, each: usize) {
        let polls = || -> usize { self.replicas().iter().map(|sent| sent["XRANGE"]).sum() };
        let enough = polls() + each * REPLICAS;
        eventually("the replicas have polled", async || polls() >= enough).await;
    }
}

#[tokio::test]
async fn a_slow_renewal_costs_each_waiting_replica_a_few_commands() {
    let scene = Scene::start(REPLICAS).await;
    let token = scene.shared_token().await;
    scene.redis_is_followed().await;
    let monitor = Monitor::start(&scene).await;
    scene.hold_mints();

    scene.pass(RENEWAL_AGE).await;
    scene.a_mint_is_held().await;
    for _ in 0..4 {
        monitor.polls_go_by(4).await;
        scene.clock.advance(seconds(5));
        assert_eq!(scene.shared_token().await, token);
    }
    scene.sei.release();

    scene.successor_of(&[&token]).await;
    assert_eq!(scene.app.counters().token_requests, 2);
    monitor.polls_go_by(2).await;
    // The replica that minted is the one that announced the token.
    let mut waiters = monitor.replicas();
    waiters.retain(|sent| !sent.contains_key("XADD"));
    assert_eq!(waiters.len(), REPLICAS - 1, "{:?}", monitor.replicas());
    for sent in &waiters {
        let besides_polls = sent.values().sum::<usize>() - sent["XRANGE"];
        assert!(besides_polls <= MOST_COMMANDS, "{waiters:?}");
    }
}
