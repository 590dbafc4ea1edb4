//! Child processes: pinned to a core, measured through `/proc`, and killed when dropped.

use std::ffi::OsStr;
use std::net::{SocketAddr, TcpListener};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use rustix::process::{Pid, Signal, kill_process};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

pub const SERVER_CORE: &str = "0";
pub const LOAD_CORE: &str = "1";

#[derive(Clone, Copy)]
pub enum Transport {
    Plain,
    Tls,
}

impl Transport {
    pub fn scheme(self) -> &'static str {
        match self {
            Self::Plain => "http",
            Self::Tls => "https",
        }
    }
}

pub struct Server {
    child: Child,
    pub address: SocketAddr,
    pub transport: Transport,
    /// From the start of the process until it took a connection.
    pub start_up: Duration,
}

/// Children inherit it.
pub fn pin_self(core: &str) -> anyhow::Result<()> {
    let mut taskset = std::process::Command::new("taskset");
    taskset.args(["-a", "-p", "-c", core, &std::process::id().to_string()]);
    ensure!(
        taskset.output()?.status.success(),
        "the benchmark needs two cores"
    );
    Ok(())
}

pub fn pinned(core: &str, program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("taskset");
    command.args(["-c", core]).arg(program).kill_on_drop(true);
    command
        .env_clear()
        .env("PATH", std::env::var_os("PATH").unwrap_or_default())
        // A machine's own settings can make wrk's handshakes so slow that they are what is measured.
        .env("OPENSSL_CONF", "/dev/null");
    command
}

pub fn free_address() -> anyhow::Result<SocketAddr> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?)
}

impl Server {
    pub async fn start(
        command: &mut Command,
        address: SocketAddr,
        transport: Transport,
    ) -> anyhow::Result<Self> {
        let began = Instant::now();
        let mut child = command.stdout(Stdio::null()).spawn()?;
        while TcpStream::connect(address).await.is_err() {
            ensure!(
                child.try_wait()?.is_none(),
                "a server stopped as it started"
            );
            ensure!(
                began.elapsed() < Duration::from_secs(60),
                "a server did not start"
            );
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
        Ok(Self {
            child,
            address,
            transport,
            start_up: began.elapsed(),
        })
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}://{}{path}", self.transport.scheme(), self.address)
    }

    /// User and system time of all its threads.
    pub fn cpu_time(&self) -> anyhow::Result<Duration> {
        const TICK: Duration = Duration::from_millis(10);
        let stat = self.proc_file("stat")?;
        let (_, fields) = stat.rsplit_once(") ").context("unreadable stat")?;
        let ticks = fields.split(' ').skip(11).take(2).map(str::parse::<u32>);
        Ok(TICK * ticks.sum::<Result<u32, _>>()?)
    }

    /// Resident memory, in millions of bytes.
    pub fn megabytes(&self) -> anyhow::Result<f64> {
        let status = self.proc_file("status")?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
        let kibibytes: f64 = line
            .context("no VmRSS")?
            .trim_end_matches("kB")
            .trim()
            .parse()?;
        Ok(kibibytes * 1024.0 / 1e6)
    }

    pub fn signal(&self, signal: Signal) -> anyhow::Result<()> {
        let pid = Pid::from_raw(self.pid()?.try_into()?).context("not a process id")?;
        Ok(kill_process(pid, signal)?)
    }

    pub async fn kill(mut self) -> anyhow::Result<()> {
        Ok(self.child.kill().await?)
    }

    fn proc_file(&self, name: &str) -> anyhow::Result<String> {
        Ok(std::fs::read_to_string(format!(
            "/proc/{}/{name}",
            self.pid()?
        ))?)
    }

    fn pid(&self) -> anyhow::Result<u32> {
        self.child.id().context("the server has stopped")
    }
}
