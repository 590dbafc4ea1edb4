//! Opens a connection to one server or to a Cluster, with the settings' login and certificates.

use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    Arg, AsyncConnectionConfig, Client, ClientTlsConfig, Cmd, ConnectionAddr, ConnectionInfo,
    FromRedisValue, IntoConnectionInfo, RedisConnectionInfo, RedisError, RedisResult,
    TlsCertificates,
};

use super::announcements::stream;
use super::fault::{Fault, within};
use crate::config::{Host, Login, RedisSettings};
use crate::secret::Secret;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A Cluster's client waits for every node, even for a replica that hangs.
const NODE_TIMEOUT: Duration = Duration::from_secs(1);
/// Enough to follow redirections. With the client's own, of over a second each, every error that
/// it retries would show as a timeout.
const CLUSTER_RETRIES: u32 = 5;
const CLUSTER_RETRY_WAIT_MS: u64 = 20;

#[derive(Clone)]
pub(super) enum Connection {
    Server(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Connection {
    pub async fn run<T: FromRedisValue>(&mut self, command: &Cmd) -> Result<T, Fault> {
        let answer = match self {
            Self::Server(connection) => command.query_async(connection).await,
            Self::Cluster(connection) => command.query_async(connection).await,
        };
        answer.map_err(|error| self.explain(error, command))
    }

    /// Gives an error that Redis has answered with the command's name, and any remedy.
    fn explain(&self, error: RedisError, command: &Cmd) -> Fault {
        let (Some(code), Some(Arg::Simple(name))) = (error.code(), command.args_iter().next())
        else {
            return error.into();
        };
        let fault = Fault::from(error.clone()).of(&String::from_utf8_lossy(name));
        match (code, self) {
            ("MOVED", Self::Server(_)) => fault.advise("For a Cluster, use redis+cluster://"),
            // Scripts take a value of the wrong type for none, so only the stream can have one.
            ("WRONGTYPE", _) => fault.advise(&format!("Delete the key {}", stream())),
            _ => fault,
        }
    }
}

pub(super) struct Dialer {
    pub settings: RedisSettings,
    /// For one command.
    pub timeout: Duration,
}

impl Dialer {
    pub fn connect_timeout(&self) -> Duration {
        CONNECT_TIMEOUT.max(self.timeout)
    }

    /// To a server that holds data.
    pub async fn master(&self, host: &Host) -> Result<Connection, Fault> {
        let connecting = self.server(host, &self.settings.login, self.settings.database);
        within(self.connect_timeout(), connecting).await
    }

    /// With no limit on time.
    pub async fn server(
        &self,
        host: &Host,
        login: &Login,
        database: u16,
    ) -> Result<Connection, Fault> {
        let info = self.info(host, login, database)?;
        let client = match self.certificates() {
            Some(certificates) => Client::build_with_tls(info, certificates)?,
            None => Client::open(info)?,
        };
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None);
        let connecting = client.get_multiplexed_async_connection_with_config(&config);
        Ok(Connection::Server(connecting.await?))
    }

    pub async fn cluster(&self, nodes: &[Host]) -> Result<Connection, Fault> {
        let nodes = nodes
            .iter()
            .map(|node| self.info(node, &self.settings.login, 0));
        let mut client = ClusterClient::builder(nodes.collect::<RedisResult<Vec<_>>>()?)
            .tcp_settings(tcp())
            .connection_timeout(NODE_TIMEOUT.max(self.timeout))
            .response_timeout(NODE_TIMEOUT.max(self.timeout))
            .retries(CLUSTER_RETRIES)
            .min_retry_wait(CLUSTER_RETRY_WAIT_MS)
            .max_retry_wait(CLUSTER_RETRY_WAIT_MS);
        if let Some(certificates) = self.certificates() {
            client = client.certs(certificates);
        }
        let connection = client.build()?.get_async_connection().await?;
        Ok(Connection::Cluster(connection))
    }

    fn info(&self, host: &Host, login: &Login, database: u16) -> RedisResult<ConnectionInfo> {
        let (host, port) = host.clone();
        let address = match self.settings.tls {
            true => ConnectionAddr::TcpTls {
                host,
                port,
                insecure: false,
                tls_params: None,
            },
            false => ConnectionAddr::Tcp(host, port),
        };
        let mut session = RedisConnectionInfo::default().set_db(database.into());
        if let Some(username) = &login.username {
            session = session.set_username(username);
        }
        if let Some(password) = &login.password {
            session = session.set_password(password.expose());
        }
        Ok(address
            .into_connection_info()?
            .set_redis_settings(session)
            .set_tcp_settings(tcp()))
    }

    fn certificates(&self) -> Option<TlsCertificates> {
        let files = self.settings.tls_files.as_ref()?.current();
        let bytes = |pem: Secret| pem.expose().into();
        Some(TlsCertificates {
            root_cert: files.roots.map(bytes),
            client_tls: files.identity.map(|(chain, key)| ClientTlsConfig {
                client_cert: bytes(chain),
                client_key: bytes(key),
            }),
        })
    }
}

fn tcp() -> TcpSettings {
    TcpSettings::default().set_nodelay(true)
}
