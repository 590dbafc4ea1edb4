//! The connection to Redis, as a circuit breaker: the first command that fails or is slow drops
//! it, commands are then skipped, and only background work connects again.

use std::time::Duration;

use anyhow::bail;
use parking_lot::Mutex;
use redis::{Cmd, ErrorKind, FromRedisValue, RedisError, RedisResult, cmd};
use tokio::time::{Instant, timeout};

use super::PREFIX;
use super::connect::{Connection, connect};
use crate::config::RedisSettings;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const RECONNECT_GAP: Duration = Duration::from_millis(500);

pub(super) struct Link {
    settings: RedisSettings,
    timeout: Duration,
    state: Mutex<State>,
}

enum State {
    /// The time tells connections apart, so that a late failure of an old one drops no new one.
    Up(Box<Connection>, Instant),
    DownSince(Instant),
}

impl Link {
    pub async fn open(settings: RedisSettings, timeout: Duration) -> anyhow::Result<Self> {
        let link = Self {
            settings,
            timeout,
            state: Mutex::new(State::DownSince(Instant::now())),
        };
        match link.connect().await {
            Err(error) if is_refused_login(&error) => bail!("Redis refuses the login in REDIS_URL"),
            Err(error) => {
                tracing::error!(%error, "cannot use Redis at REDIS_URL; starting without it")
            }
            Ok(()) => {}
        }
        Ok(link)
    }

    pub fn is_connected(&self) -> bool {
        matches!(*self.state.lock(), State::Up(..))
    }

    pub async fn run<T: FromRedisValue>(&self, command: &Cmd) -> Option<T> {
        let (mut connection, made) = match &*self.state.lock() {
            State::Up(connection, made) => (connection.clone(), *made),
            State::DownSince(_) => return None,
        };
        let error = match within(self.timeout, connection.run(command)).await {
            Ok(answer) => return Some(answer),
            Err(error) => error,
        };
        let mut state = self.state.lock();
        if matches!(*state, State::Up(_, current) if current == made) {
            tracing::error!(%error, "cannot use Redis; each replica mints for itself meanwhile");
            *state = State::DownSince(Instant::now());
        }
        None
    }

    /// Returns whether this call brought the link back.
    pub async fn reconnect_if_due(&self) -> bool {
        if !matches!(*self.state.lock(), State::DownSince(since) if since.elapsed() >= RECONNECT_GAP)
        {
            return false;
        }
        let outcome = self.connect().await;
        match &outcome {
            Ok(()) => tracing::info!("Redis is back"),
            Err(error) => {
                tracing::debug!(%error, "cannot use Redis");
                *self.state.lock() = State::DownSince(Instant::now());
            }
        }
        outcome.is_ok()
    }

    async fn connect(&self) -> RedisResult<()> {
        let connecting = async {
            let mut connection = connect(&self.settings).await?;
            // A write, since a Redis that is full or read-only still answers PING.
            let mut probe = cmd("SET");
            probe
                .arg(format!("{PREFIX}:probe"))
                .arg("")
                .arg("EX")
                .arg(1);
            connection.run::<()>(&probe).await?;
            Ok(connection)
        };
        let connection = within(CONNECT_TIMEOUT.max(self.timeout), connecting).await?;
        *self.state.lock() = State::Up(Box::new(connection), Instant::now());
        Ok(())
    }
}

async fn within<T>(limit: Duration, work: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
    let timed_out = |_| Err(std::io::Error::from(std::io::ErrorKind::TimedOut).into());
    timeout(limit, work).await.unwrap_or_else(timed_out)
}

fn is_refused_login(error: &RedisError) -> bool {
    error.kind() == ErrorKind::AuthenticationFailed
        || matches!(error.code(), Some("NOAUTH" | "WRONGPASS"))
}
