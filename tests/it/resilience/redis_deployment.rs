//! Real `redis-server` processes in each topology. The broker's user has the ACL of the manual.

use std::fs;

use rustix::process::Pid;
use sei_token_broker::internal::local::{Folder, Redis};

use super::redis_node::{Node, folder_if_installed};

const MANUAL: &str = include_str!("../../../docs/redis.md");
pub const PASSWORD: &str = "hush-the-brokers-password";

#[derive(Clone, Copy, PartialEq)]
pub enum Topology {
    Single,
    Sentinel,
    Cluster,
}

/// The manual's rules for a server on its own, for a Sentinel, or for a node of a Cluster.
pub fn documented_rules(of: Topology) -> &'static str {
    let rules = |line: &'static str| line.strip_prefix("user broker on >PASSWORD ");
    MANUAL.lines().filter_map(rules).nth(of as usize).unwrap()
}

pub struct Deployment {
    pub topology: Topology,
    /// Under Sentinel, the master and then its standby.
    pub servers: Vec<Node>,
    pub sentinels: Vec<Node>,
    /// Lines for every `redis.conf`, in which `PORT` stands for the port.
    settings: String,
    folder: Folder,
}

impl Deployment {
    pub async fn start(topology: Topology) -> Option<Self> {
        Self::with(topology, "").await
    }

    pub async fn with(topology: Topology, settings: &str) -> Option<Self> {
        let mut redis = Self {
            topology,
            servers: Vec::new(),
            sentinels: Vec::new(),
            settings: settings.into(),
            folder: folder_if_installed()?,
        };
        redis.servers.push(redis.server("a", ""));
        match topology {
            Topology::Single => {}
            Topology::Sentinel => redis.add_standby_and_sentinels().await,
            Topology::Cluster => redis.form_cluster().await,
        }
        Some(redis)
    }

    async fn add_standby_and_sentinels(&mut self) {
        let (port, password) = (self.servers[0].port(), self.servers[0].server.password());
        let watch = format!(
            "sentinel monitor main 127.0.0.1 {port} 2\nsentinel auth-pass main {password}\n\
             sentinel failover-timeout main 5000"
        );
        let standby = self.server("b", &format!("replicaof 127.0.0.1 {port}"));
        standby.reports("INFO", "master_link_status:up").await;
        self.servers.push(standby);
        self.sentinels = ["x", "y", "z"]
            .map(|name| self.sentinel(name, &watch))
            .into();
    }

    async fn form_cluster(&mut self) {
        self.servers
            .extend(["b", "c"].map(|name| self.server(name, "")));
        for (index, slots) in ["0 5460", "5461 10922", "10923 16383"].iter().enumerate() {
            let node = &self.servers[index];
            node.run(&format!("CLUSTER ADDSLOTSRANGE {slots}"));
            for other in &self.servers[..index] {
                node.run(&format!("CLUSTER MEET 127.0.0.1 {}", other.port()));
            }
        }
        for node in &self.servers {
            node.reports("CLUSTER INFO", "cluster_state:ok").await;
        }
    }

    pub fn server(&self, name: &str, lines: &str) -> Node {
        let (kind, cluster, database) = match self.topology {
            Topology::Cluster => (Topology::Cluster, "yes", 0),
            _ => (Topology::Single, "no", 2),
        };
        let lines = format!("cluster-enabled {cluster}\nrepl-diskless-sync no\n{lines}");
        let settings = |port| self.configuration(name, port, &lines);
        let server = Redis::start_node(&self.folder, name, settings).unwrap();
        self.admit_broker(name, server, database, kind)
    }

    pub fn sentinel(&self, name: &str, lines: &str) -> Node {
        let settings = |port| self.configuration(name, port, lines);
        let server = Redis::start_sentinel_with(&self.folder, name, settings).unwrap();
        self.admit_broker(name, server, 0, Topology::Sentinel)
    }

    fn configuration(&self, name: &str, port: u16, lines: &str) -> String {
        let (home, common) = (self.folder.path().display(), &self.settings);
        let common = common.replace("PORT", &port.to_string());
        format!("unixsocket {home}/{name}.sock\npidfile {home}/{name}.pid\n{common}\n{lines}")
    }

    fn admit_broker(&self, name: &str, server: Redis, database: u8, kind: Topology) -> Node {
        let (home, password) = (self.folder.path().display(), server.password());
        let pid = fs::read_to_string(format!("{home}/{name}.pid")).unwrap();
        let node = Node {
            url: format!("redis+unix://{home}/{name}.sock?db={database}&pass={password}"),
            pid: Pid::from_raw(pid.trim().parse().unwrap()).unwrap(),
            server,
        };
        let rules = documented_rules(kind);
        node.run(&format!("ACL SETUSER broker on >{PASSWORD} {rules}"));
        // Redis 7.0 does not know the command.
        node.try_run::<()>("ACL SETUSER broker +client|setinfo")
            .ok();
        node
    }

    pub fn masters(&self) -> &[Node] {
        match self.topology {
            Topology::Cluster => &self.servers,
            _ => &self.servers[..1],
        }
    }

    #[track_caller]
    pub fn on_masters(&self, command: &str) {
        for master in self.masters() {
            master.run(command);
        }
    }

    /// Those of the server, the Sentinels or the seeds.
    pub fn ports(&self) -> Vec<u16> {
        match self.topology {
            Topology::Sentinel => self.sentinels.iter().map(Node::port).collect(),
            _ => self.servers.iter().map(Node::port).collect(),
        }
    }

    pub fn url(&self) -> String {
        self.url_by(&self.ports())
    }

    pub fn url_by(&self, ports: &[u16]) -> String {
        let hosts = Vec::from_iter(ports.iter().map(|port| format!("127.0.0.1:{port}")));
        let address = format!("broker:{PASSWORD}@{}", hosts.join(","));
        match self.topology {
            Topology::Single => format!("redis://{address}/2"),
            Topology::Sentinel => format!(
                "redis+sentinel://{address}/main/2\
                 ?sentinel_username=broker&sentinel_password={PASSWORD}"
            ),
            Topology::Cluster => format!("redis+cluster://{address}"),
        }
    }
}

/// Makes three tests of a function that takes a [`Topology`], and returns `None` to skip.
macro_rules! in_each_topology {
    ($test:ident) => {
        mod $test {
            use super::*;
            in_each_topology!($test, on_one_server, Single);
            in_each_topology!($test, under_sentinel, Sentinel);
            in_each_topology!($test, in_a_cluster, Cluster);
        }
    };
    ($test:ident, $name:ident, $topology:ident) => {
        #[tokio::test]
        async fn $name() {
            super::$test(Topology::$topology).await;
        }
    };
}
pub(super) use in_each_topology;
