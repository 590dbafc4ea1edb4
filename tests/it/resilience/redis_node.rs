//! One Redis process under a test's control, and relays to put in front of it.

use std::time::Duration;

use redis::{FromRedisValue, RedisResult};
use rustix::process::{Pid, Signal, kill_process};
use sei_token_broker::internal::local::{Folder, Redis};
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy};
use tokio::net::{TcpListener, TcpStream};
use url::Url;

use crate::harness::*;

pub const STREAM: &str = "sei-token-broker:v1:minted";

/// Tests reach it by a Unix socket, whatever it demands of the broker.
pub struct Node {
    pub server: Redis,
    pub url: String,
    pub pid: Pid,
}

impl Node {
    /// Takes words with spaces between them.
    pub fn try_run<T: FromRedisValue>(&self, command: &str) -> RedisResult<T> {
        let mut connection = redis::Client::open(&*self.url)?.get_connection()?;
        let words = Vec::from_iter(command.split(' '));
        redis::Cmd::new().arg(words).query(&mut connection)
    }

    #[track_caller]
    pub fn run(&self, command: &str) {
        self.try_run(command).unwrap()
    }

    /// Empty if the connection is dropped, as Sentinel has a server do when it changes its role.
    pub fn report(&self, command: &str) -> String {
        self.try_run(command).unwrap_or_default()
    }

    pub async fn reports(&self, command: &str, text: &str) {
        let holds = async || self.report(command).contains(text);
        eventually(&format!("Redis reports {text}"), holds).await;
    }

    pub fn port(&self) -> u16 {
        self.server.port()
    }

    pub fn holds_a_token(&self) -> bool {
        let keys: Vec<String> = self.try_run("KEYS *:token").unwrap();
        !keys.is_empty()
    }

    pub fn owns_the_stream(&self) -> bool {
        self.try_run::<()>(&format!("EXISTS {STREAM}")).is_ok()
    }

    pub fn freeze(&self) {
        kill_process(self.pid, Signal::STOP).unwrap();
    }

    pub fn thaw(&self) {
        kill_process(self.pid, Signal::CONT).unwrap();
    }
}

/// `None` if Redis is not installed: containers cannot stand in.
pub fn folder_if_installed() -> Option<Folder> {
    if Redis::program().is_none() {
        eprintln!("skipped: Redis is not installed");
        return None;
    }
    Some(Folder::temporary().unwrap())
}

/// `None` also if Redis was built without TLS.
pub fn folder_if_tls_is_installed() -> Option<Folder> {
    let (folder, pem) = (folder_if_installed()?, fixture("server"));
    let tls = |port| {
        format!(
            "port 0\ntls-port {port}\ntls-auth-clients no\ntls-cert-file {pem}\ntls-key-file {pem}"
        )
    };
    if let Err(error) = Redis::start_node(&folder, "trial", tls) {
        eprintln!("skipped: Redis has no TLS: {error}");
        return None;
    }
    Some(folder)
}

pub fn fixture(name: &str) -> String {
    let root = env!("CARGO_MANIFEST_DIR");
    format!("{root}/tests/fixtures/certificates/{name}.pem")
}

pub fn server_without(command: &str) -> Option<Redis> {
    let disabled = |_| format!("rename-command {command} \"\"");
    Some(Redis::start_node(&folder_if_installed()?, "redis", disabled).unwrap())
}

pub fn relay_to(port: u16) -> Relay {
    Relay::to(&format!("redis://127.0.0.1:{port}").parse().unwrap())
}

pub fn port_of(relay: &Relay) -> u16 {
    Url::parse(relay.url()).unwrap().port().unwrap()
}

/// The port of a relay that holds back each answer from this one.
pub async fn delayed(port: u16, delay: Duration) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let own_port = listener.local_addr().unwrap().port();
    let carry = move |mut client: TcpStream| async move {
        let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
        let (mut from_client, mut to_client) = client.split();
        let (mut from_server, mut to_server) = server.split();
        let answers = async {
            let mut answer = Vec::new();
            while from_server.read_buf(&mut answer).await? > 0 {
                tokio::time::sleep(delay).await;
                to_client.write_all(&std::mem::take(&mut answer)).await?;
            }
            Ok(())
        };
        tokio::select! {
            ended = answers => ended,
            ended = copy(&mut from_client, &mut to_server) => ended.map(drop),
        }
    };
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(carry(client));
        }
    });
    own_port
}
