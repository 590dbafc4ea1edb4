//! Tries the hosts of `DATABASE_URL`, and their addresses, for one that is a writable primary.
//! Each search looks the names up afresh.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use sqlx::postgres::PgConnectOptions;
use tokio::net::lookup_host;
use tokio::time::{Instant, timeout};

use super::{Session, Unfit, describe, error, within};

/// How long a host or an address has to itself before the next is tried beside it (RFC 8305).
const HEAD_START: Duration = Duration::from_millis(250);
/// How long a read-only server waits for a writable one that is slow to answer.
const SPARE_PATIENCE: Duration = Duration::from_secs(1);

pub(crate) struct Host {
    pub options: PgConnectOptions,
    /// `hostaddr`, which stands in for the name's addresses.
    pub address: Option<IpAddr>,
}

/// An address that was passed over.
pub(super) struct Miss {
    /// Its host's place in the URL.
    pub host: usize,
    place: String,
    /// A session here is read-only.
    pub outcome: sqlx::Result<Session>,
}

/// Returns the winner with its host's place in the URL. `hosts` gives the order to try them in.
pub(super) async fn search<'h, Dial: Future<Output = sqlx::Result<Session>>>(
    hosts: Vec<(usize, &'h Host)>,
    deadline: Instant,
    dial: impl Fn(&'h Host, Option<SocketAddr>) -> Dial,
) -> Result<(usize, Session), Vec<Miss>> {
    let dial = &dial;
    let try_host = |(position, host): (usize, &'h Host)| async move {
        let miss = move |outcome| {
            let place = format!("{}:{}", host.options.get_host(), host.options.get_port());
            vec![Miss {
                host: position,
                place,
                outcome,
            }]
        };
        let addresses = within(deadline - Instant::now(), host.addresses()).await;
        let try_address = |address| async move {
            match dial(host, address).await {
                Ok(session) if !session.is_read_only() => Ok((position, session)),
                outcome => Err(miss(outcome)),
            }
        };
        let addresses = addresses.map_err(|error| miss(Err(error)))?;
        race(Vec::from_iter(addresses.into_iter().map(try_address))).await
    };
    race(Vec::from_iter(hosts.into_iter().map(try_host))).await
}

/// Each attempt starts when the one before it has failed, or has had its head start.
async fn race<T>(
    attempts: Vec<impl Future<Output = Result<T, Vec<Miss>>>>,
) -> Result<T, Vec<Miss>> {
    let (mut waiting, mut running) = (attempts.into_iter(), FuturesUnordered::new());
    let (mut misses, mut last_start) = (Vec::<Miss>::new(), Instant::now());
    loop {
        if let Some(attempt) = waiting.next() {
            running.push(attempt);
            last_start = Instant::now();
        }
        let has_spare = misses.iter().any(|miss| miss.outcome.is_ok());
        match timeout(HEAD_START, running.next()).await {
            Ok(Some(Ok(winner))) => return Ok(winner),
            Ok(Some(Err(more))) => misses.extend(more),
            Ok(None) => return Err(misses),
            Err(_) if has_spare && last_start.elapsed() >= SPARE_PATIENCE => return Err(misses),
            Err(_) => {}
        }
    }
}

impl Host {
    /// Without the brackets of an IPv6 address.
    pub(super) fn name(&self) -> &str {
        self.options.get_host().trim_matches(['[', ']'])
    }

    /// `None` stands for a Unix socket.
    async fn addresses(&self) -> sqlx::Result<Vec<Option<SocketAddr>>> {
        let port = self.options.get_port();
        if self.options.get_socket().is_some() || self.name().starts_with('/') {
            return Ok(vec![None]);
        }
        Ok(match self.address {
            Some(address) => vec![Some((address, port).into())],
            None => lookup_host((self.name(), port)).await?.map(Some).collect(),
        })
    }
}

impl Miss {
    /// Whether the server has shown that it is no writable primary.
    pub fn is_conclusive(&self) -> bool {
        let unfit = self.outcome.as_ref().err().map(Unfit::of);
        matches!(unfit, None | Some(Some(Unfit::Standby | Unfit::Superseded)))
    }
}

/// One error for all of them. A refused login or a pooler's fault is returned as it is, for those
/// who act on it; otherwise the hosts are named, unless all had the same cause.
pub(super) fn join(misses: Vec<Miss>) -> sqlx::Error {
    // Sets, since answers come in another order each time.
    let (mut lines, mut causes, mut last) = (BTreeSet::new(), BTreeSet::new(), None);
    for Miss { place, outcome, .. } in misses {
        let error = outcome.err().unwrap_or_else(|| Unfit::ReadOnly.into());
        if error::is_refused_login(&error) || Unfit::of(&error) == Some(Unfit::Pooler) {
            return error;
        }
        lines.insert(format!("{place}: {}", describe(&error)));
        causes.insert(describe(&error));
        last = Some(error);
    }
    last.filter(|_| causes.len() == 1)
        .unwrap_or_else(|| io::Error::other(Vec::from_iter(lines).join("; ")).into())
}
