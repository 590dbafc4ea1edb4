//! Finds the data: on the one server, on the master that Sentinels name, or on a Cluster's masters.
//!
//! Every host in the URL is asked, since the first to answer may be out of date.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::future::join_all;
use redis::{Cmd, FromRedisValue, ParsingError, Value, cmd, from_redis_value_ref};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::connection::{Connection, Dialer};
use super::fault::{Fault, Kind, within};
use crate::config::{Host, Login, Topology};

/// How long the other hosts get once one has answered, so that one that hangs costs little.
const GRACE: Duration = Duration::from_millis(500);
const CLUSTER_SLOTS: usize = 16_384;

#[derive(Clone, PartialEq)]
pub(super) enum Location {
    Server(Host),
    NamedMaster(Host),
    Cluster(Vec<Host>),
}

/// The different answers, with the most common first. Ties go by the URL's order, so that all
/// replicas make one choice.
pub(super) async fn locate(dialer: &Dialer) -> Result<Vec<Location>, Fault> {
    let answered = CancellationToken::new();
    let ask = async |host| {
        let patience = async {
            answered.cancelled().await;
            sleep(GRACE).await;
        };
        tokio::select! {
            answer = ask(dialer, host) => Some(answer.inspect(|_| answered.cancel())),
            () = patience => None,
        }
    };
    let (mut answers, mut faults) = (Vec::<(Location, usize)>::new(), Vec::new());
    let asked = join_all(dialer.settings.hosts.iter().map(ask)).await;
    for answer in asked.into_iter().flatten() {
        match answer {
            Ok(location) => match answers.iter_mut().find(|(known, _)| *known == location) {
                Some((_, votes)) => *votes += 1,
                None => answers.push((location, 1)),
            },
            Err(fault) => faults.push(fault),
        }
    }
    answers.sort_by_key(|&(_, votes)| Reverse(votes));
    match faults.into_iter().min_by_key(|fault| fault.kind) {
        Some(fault) if answers.is_empty() => Err(fault),
        _ => Ok(answers.into_iter().map(|(location, _)| location).collect()),
    }
}

impl Location {
    pub async fn connect(&self, dialer: &Dialer) -> Result<Connection, Fault> {
        match self {
            Self::Server(host) => dialer.master(host).await,
            Self::NamedMaster(host) => {
                let connection = dialer.master(host).await;
                connection.map_err(|fault| fault.at("master", host))
            }
            Self::Cluster(masters) => {
                // The Cluster's client would pass over a master that it cannot use.
                let trials = join_all(masters.iter().map(|host| dialer.master(host))).await;
                for (host, trial) in masters.iter().zip(trials) {
                    trial.map_err(|mut fault| {
                        // A seed has accepted the login, so it is the node that is wrong.
                        fault.kind = fault.kind.max(Kind::Other);
                        fault.at("node", host)
                    })?;
                }
                dialer.cluster(masters).await
            }
        }
    }
}

async fn ask(dialer: &Dialer, host: &Host) -> Result<Location, Fault> {
    match &dialer.settings.topology {
        Topology::Single => Ok(Location::Server(host.clone())),
        Topology::Sentinel { master, login } => {
            let mut question = cmd("SENTINEL");
            question.arg("get-master-addr-by-name").arg(master);
            let unknown = || Fault::new("knows no master by the name in REDIS_URL");
            query::<Option<Host>>(dialer, host, login, &question)
                .await
                .and_then(|master| master.map(Location::NamedMaster).ok_or_else(unknown))
                .map_err(|fault| fault.at("Sentinel", host))
        }
        Topology::Cluster => {
            let login = &dialer.settings.login;
            query(dialer, host, login, cmd("CLUSTER").arg("SLOTS"))
                .await
                .and_then(|ranges| masters(ranges, host))
                .map_err(|fault| fault.at("node", host))
        }
    }
}

async fn query<T: FromRedisValue>(
    dialer: &Dialer,
    host: &Host,
    login: &Login,
    question: &Cmd,
) -> Result<T, Fault> {
    let asking = async { dialer.server(host, login, 0).await?.run(question).await };
    within(dialer.connect_timeout(), asking).await
}

fn masters(ranges: Vec<SlotRange>, (seed, _): &Host) -> Result<Location, Fault> {
    if ranges.iter().map(|range| range.slots).sum::<usize>() < CLUSTER_SLOTS {
        return Err(Fault::new("some of the Cluster's slots have no node"));
    }
    let masters = ranges.into_iter().map(|range| {
        let host = range.host.unwrap_or_else(|| seed.clone());
        (host, range.port)
    });
    Ok(Location::Cluster(Vec::from_iter(BTreeSet::from_iter(
        masters,
    ))))
}

/// An entry of CLUSTER SLOTS: `[first, last, [host, port, …], replicas…]`.
struct SlotRange {
    slots: usize,
    /// `None` stands for the host that was asked.
    host: Option<String>,
    port: u16,
}

impl FromRedisValue for SlotRange {
    fn from_redis_value(entry: Value) -> Result<Self, ParsingError> {
        let Some([first, last, master, ..]) = entry.as_sequence() else {
            return Err("not a range of slots".into());
        };
        let Some([host, port, ..]) = master.as_sequence() else {
            return Err("not a node".into());
        };
        let host: Option<String> = from_redis_value_ref(host)?;
        Ok(Self {
            slots: (from_redis_value_ref::<u16>(first)?..=from_redis_value_ref(last)?).len(),
            host: host.filter(|host| !["", "0.0.0.0", "::"].contains(&host.as_str())),
            port: from_redis_value_ref(port)?,
        })
    }
}
