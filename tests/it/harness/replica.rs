//! One broker in this process, as separate from the others as a machine of its own: it has its
//! own thread, runtime, wall clock, and links to Postgres and Redis.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;
use sei_token_broker::internal::{Clock, Server};
use tokio::runtime;
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use url::Url;

use super::relay::Relay;

/// The broker's environment variables.
pub type Settings = BTreeMap<String, String>;

/// Dropping it kills it.
pub struct Replica {
    /// On the world's timeline, but `jump_wall` moves this replica alone.
    pub clock: Clock,
    pub postgres: Relay,
    pub redis: Relay,
    /// Shared with clients, which thus follow a restart to its new port.
    pub(super) url: Arc<Mutex<String>>,
    settings: Mutex<Settings>,
    running: Mutex<Option<Running>>,
}

struct Running {
    /// Sending asks for a graceful stop; dropping kills.
    stop: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl Replica {
    pub(super) fn new(clock: &Clock, postgres: &Url, redis: &Url, mut settings: Settings) -> Self {
        let (postgres, redis) = (Relay::to(postgres), Relay::to(redis));
        settings
            .entry("DATABASE_URL".into())
            .or_insert_with(|| postgres.url().into());
        settings
            .entry("REDIS_URL".into())
            .or_insert_with(|| redis.url().into());
        Self {
            clock: clock.another_machine(),
            postgres,
            redis,
            url: Arc::default(),
            settings: Mutex::new(settings),
            running: Mutex::default(),
        }
    }

    pub fn url(&self) -> String {
        let url = self.url.lock().clone();
        assert!(!url.is_empty(), "this replica is not running");
        url
    }

    /// Changes a setting for the next start.
    pub fn set(&self, name: &str, value: &str) -> &Self {
        self.settings.lock().insert(name.into(), value.into());
        self
    }

    /// Removes a setting for the next start.
    pub fn unset(&self, name: &str) -> &Self {
        self.settings.lock().remove(name);
        self
    }

    pub async fn start(&self) {
        self.try_start().await.expect("the replica should start");
    }

    pub async fn try_start(&self) -> anyhow::Result<()> {
        assert!(
            self.running.lock().is_none(),
            "this replica is already running"
        );
        let (settings, clock) = (self.settings.lock().clone(), self.clock.clone());
        let (report, started) = oneshot::channel();
        let (stop, stopped) = oneshot::channel();
        let thread = thread::spawn(move || {
            let runtime = runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .unwrap();
            runtime.block_on(serve(settings, clock, report, stopped));
        });
        *self.url.lock() = started.await??;
        *self.running.lock() = Some(Running { stop, thread });
        Ok(())
    }

    /// Stops as on SIGTERM, finishing the requests in flight.
    pub async fn stop(&self) {
        let Running { stop, thread } = self.take();
        stop.send(()).unwrap();
        join(thread).await;
    }

    /// Stops as in a crash: nothing is finished, flushed or released.
    pub async fn kill(&self) {
        let Running { stop, thread } = self.take();
        drop(stop);
        join(thread).await;
    }

    /// Stops gracefully, and starts again with nothing in memory.
    pub async fn restart(&self) {
        self.stop().await;
        self.start().await;
    }

    fn take(&self) -> Running {
        // The port may go to another test next, so no client may use it again.
        self.url.lock().clear();
        self.running
            .lock()
            .take()
            .expect("this replica is not running")
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        if self.running.get_mut().is_some() {
            let Running { stop, thread } = self.take();
            drop(stop);
            thread.join().ok();
        }
    }
}

async fn serve(
    settings: Settings,
    clock: Clock,
    report: oneshot::Sender<anyhow::Result<String>>,
    stopped: oneshot::Receiver<()>,
) {
    let variables: Vec<_> = settings
        .iter()
        .map(|(name, value)| (&**name, &**value))
        .collect();
    match Server::start_with(&variables, clock).await {
        Ok(server) => {
            report.send(Ok(server.url())).ok();
            if stopped.await.is_ok() {
                server.stop().await;
            }
        }
        Err(error) => drop(report.send(Err(error))),
    }
}

async fn join(thread: JoinHandle<()>) {
    spawn_blocking(|| thread.join())
        .await
        .unwrap()
        .expect("the replica panicked");
}
