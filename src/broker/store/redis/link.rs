//! The connection to Redis, as a circuit breaker: the first command that fails or is slow drops
//! it, commands are then skipped, and only background work connects again.

use std::sync::Arc;
use std::time::Duration;

use anyhow::bail;
use parking_lot::Mutex;
use redis::{Cmd, FromRedisValue};
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use super::connection::{Connection, Dialer};
use super::fault::{Fault, Kind, within};
use super::locate::{Location, locate};
use super::probe::{Suspects, probe};
use crate::config::RedisSettings;
use crate::telemetry::Incident;

const RECONNECT_GAP: Duration = Duration::from_millis(500);
const SENTINEL_GAP: Duration = Duration::from_secs(2);

pub(super) struct Link {
    dialer: Arc<Dialer>,
    state: Mutex<State>,
    incident: Incident,
}

enum State {
    Up {
        connection: Box<Connection>,
        /// Tells connections apart, so that a late failure of an old one drops no new one.
        made: Instant,
        /// Ends when the Sentinels name another master.
        watch: Option<AbortOnDropHandle<()>>,
    },
    Down {
        since: Instant,
        suspects: Suspects,
    },
}

impl Link {
    pub async fn open(settings: RedisSettings, timeout: Duration) -> anyhow::Result<Self> {
        let link = Self {
            dialer: Arc::new(Dialer { settings, timeout }),
            state: Mutex::new(State::down(Suspects::default())),
            incident: Incident::default(),
        };
        if let Err(error) = link.connect(Suspects::default()).await {
            if error.kind == Kind::RefusedLogin {
                bail!("Redis refuses the login in REDIS_URL: {error}");
            }
            link.incident.is_news(error.cause());
            tracing::error!(%error, "cannot use Redis at REDIS_URL; starting without it");
        }
        Ok(link)
    }

    pub fn is_connected(&self) -> bool {
        matches!(*self.state.lock(), State::Up { .. })
    }

    pub async fn run<T: FromRedisValue>(&self, command: &Cmd) -> Option<T> {
        let (mut connection, used) = match &*self.state.lock() {
            State::Up {
                connection, made, ..
            } => (connection.clone(), *made),
            State::Down { .. } => return None,
        };
        let error = match within(self.dialer.timeout, connection.run(command)).await {
            Ok(answer) => return Some(answer),
            Err(error) => error,
        };
        let mut state = self.state.lock();
        if matches!(*state, State::Up { made, .. } if made == used) {
            self.report(&error);
            *state = State::down(Suspects::of(command));
        }
        None
    }

    /// Returns whether this call made a new connection.
    pub async fn reconnect_if_due(&self) -> bool {
        let suspects = match &*self.state.lock() {
            State::Down { since, suspects } if since.elapsed() >= RECONNECT_GAP => suspects.clone(),
            State::Up {
                watch: Some(watch), ..
            } if watch.is_finished() => {
                tracing::info!("the Sentinels name another master of Redis");
                Suspects::default()
            }
            _ => return false,
        };
        let outcome = self.connect(suspects).await;
        match &outcome {
            Ok(()) if self.incident.end() => tracing::info!("Redis is back"),
            Ok(()) => {}
            Err(error) => self.report(error),
        }
        outcome.is_ok()
    }

    async fn connect(&self, suspects: Suspects) -> Result<(), Fault> {
        let dialer = &self.dialer;
        let connecting = async { first_usable(dialer, &locate(dialer).await?, &suspects).await };
        let (connection, location) = match connecting.await {
            Ok(found) => found,
            Err(fault) => {
                *self.state.lock() = State::down(suspects);
                return Err(fault.while_connecting(&dialer.settings));
            }
        };
        let watch = matches!(location, Location::NamedMaster(_))
            .then(|| AbortOnDropHandle::new(tokio::spawn(replaced(dialer.clone(), location))));
        *self.state.lock() = State::Up {
            connection: Box::new(connection),
            made: Instant::now(),
            watch,
        };
        Ok(())
    }

    fn report(&self, error: &Fault) {
        match self.incident.is_news(error.cause()) {
            true => {
                tracing::error!(%error, "cannot use Redis; each replica mints for itself meanwhile")
            }
            false => tracing::debug!(%error, "cannot use Redis"),
        }
    }
}

impl State {
    fn down(suspects: Suspects) -> Self {
        Self::Down {
            since: Instant::now(),
            suspects,
        }
    }
}

/// If none is usable, the fault is the first one's.
async fn first_usable(
    dialer: &Dialer,
    locations: &[Location],
    suspects: &Suspects,
) -> Result<(Connection, Location), Fault> {
    let mut first_fault = None;
    for location in locations {
        let trial = async {
            let mut connection = location.connect(dialer).await?;
            probe(&mut connection, suspects, dialer.timeout).await?;
            Ok(connection)
        };
        match trial.await {
            Ok(connection) => return Ok((connection, location.clone())),
            Err(fault) => first_fault = first_fault.or(Some(fault)),
        }
    }
    Err(first_fault.unwrap_or_else(|| Fault::new("no server is named")))
}

/// Waits until the Sentinels prefer another master that works. The old one may never fail: if they
/// cannot reach it, it goes on taking writes that replicas on the new one do not see.
async fn replaced(dialer: Arc<Dialer>, current: Location) {
    loop {
        sleep(SENTINEL_GAP).await;
        let named = locate(&dialer).await.unwrap_or_default().into_iter();
        let preferred = Vec::from_iter(named.take_while(|master| *master != current));
        let found = first_usable(&dialer, &preferred, &Suspects::default()).await;
        if found.is_ok() {
            return;
        }
    }
}
