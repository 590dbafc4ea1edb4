//! Connects to one Redis, to the master that Sentinel names, or to a Cluster.

use futures_util::future::select_ok;
use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, FromRedisValue,
    IntoConnectionInfo, RedisConnectionInfo, RedisResult, TlsCertificates, cmd,
};

use crate::config::{Login, RedisSettings, Topology};

#[derive(Clone)]
pub(super) enum Connection {
    Server(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Connection {
    pub async fn run<T: FromRedisValue>(&mut self, command: &Cmd) -> RedisResult<T> {
        match self {
            Self::Server(connection) => command.query_async(connection).await,
            Self::Cluster(connection) => command.query_async(connection).await,
        }
    }
}

pub(super) async fn connect(settings: &RedisSettings) -> RedisResult<Connection> {
    // Hosts are tried together, so that one that hangs does not hide the rest.
    let hosts = settings.hosts.iter().cloned();
    let to_master = |host| server(settings, host, &settings.login, settings.database);
    match &settings.topology {
        Topology::Single => Ok(select_ok(hosts.map(|host| Box::pin(to_master(host))))
            .await?
            .0),
        Topology::Sentinel { master, login } => {
            let ask = |host| {
                Box::pin(async move {
                    let mut question = cmd("SENTINEL");
                    question.arg("get-master-addr-by-name").arg(master);
                    let address = server(settings, host, login, 0)
                        .await?
                        .run(&question)
                        .await?;
                    to_master(address).await
                })
            };
            Ok(select_ok(hosts.map(ask)).await?.0)
        }
        Topology::Cluster => {
            let seeds = hosts.map(|host| info(settings, host, &settings.login, 0));
            let mut client = ClusterClient::builder(seeds.collect::<RedisResult<Vec<_>>>()?);
            if let Some(roots) = roots(settings) {
                client = client.certs(roots);
            }
            Ok(Connection::Cluster(
                client.build()?.get_async_connection().await?,
            ))
        }
    }
}

async fn server(
    settings: &RedisSettings,
    host: (String, u16),
    login: &Login,
    database: u16,
) -> RedisResult<Connection> {
    let info = info(settings, host, login, database)?;
    let client = match roots(settings) {
        Some(roots) => Client::build_with_tls(info, roots)?,
        None => Client::open(info)?,
    };
    // The link has its own limits on time.
    let config = AsyncConnectionConfig::new()
        .set_connection_timeout(None)
        .set_response_timeout(None);
    Ok(Connection::Server(
        client
            .get_multiplexed_async_connection_with_config(&config)
            .await?,
    ))
}

fn info(
    settings: &RedisSettings,
    (host, port): (String, u16),
    login: &Login,
    database: u16,
) -> RedisResult<ConnectionInfo> {
    let address = match settings.tls {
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
    let tcp = redis::io::tcp::TcpSettings::default().set_nodelay(true);
    Ok(address
        .into_connection_info()?
        .set_redis_settings(session)
        .set_tcp_settings(tcp))
}

fn roots(settings: &RedisSettings) -> Option<TlsCertificates> {
    let root_cert = Some(settings.roots.clone().filter(|_| settings.tls)?);
    Some(TlsCertificates {
        client_tls: None,
        root_cert,
    })
}
