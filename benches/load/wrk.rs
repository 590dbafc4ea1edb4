//! One run of wrk against one server.

use std::time::Duration;

use anyhow::{Context, ensure};
use rand::seq::SliceRandom;
use tokio::process::Command;
use tokio::time::sleep;

use crate::process::{LOAD_CORE, Server, pinned};
use crate::stage::Stage;

pub const CONNECTIONS: usize = 64;

/// With one request wrk runs no Lua for each, which keeps the load's own cost down.
const SCRIPT: &str = r#"
local requests, last = {}, 0
function init(args)
  if args[2] ~= "0" then wrk.method, wrk.body = "POST", string.rep("x", args[2]) end
  if args[3] ~= "0" then delay = function() return args[3] end end
  for line in io.lines(args[1]) do
    local path, bearer = line:match("(%S+) (%S+)")
    wrk.path, wrk.headers.Authorization = path, "Bearer " .. bearer
    requests[#requests + 1] = wrk.format()
  end
  if #requests > 1 then
    request = function()
      last = last % #requests + 1
      return requests[last]
    end
  end
end
function done(summary, latency)
  local e = summary.errors
  local failed = e.connect + e.read + e.write + e.status + e.timeout
  print(string.format("%d %d %d %d %d", summary.requests, summary.bytes, summary.duration, latency:percentile(99), failed))
end
"#;

#[derive(Clone)]
pub struct Request {
    pub path: String,
    pub bearer: String,
}

impl Request {
    /// The same caller's call of this path of its app's API.
    pub fn proxied(&self, path: &str) -> Self {
        Self {
            path: self.path.replacen("/tokens/", "/proxy/", 1) + path,
            ..self.clone()
        }
    }
}

#[derive(Clone, Copy)]
pub struct Load<'a> {
    pub server: &'a Server,
    /// Sent in turn, in a random order.
    pub requests: &'a [Request],
    pub connections: usize,
    /// Makes them `POST`s, unless it is zero.
    pub body_bytes: usize,
    /// Each connection's rest after an answer.
    pub rest_ms: u32,
}

pub struct Run {
    pub requests: u64,
    /// Answers other than 2xx or 3xx, broken connections, and waits of over two seconds.
    pub failed: u64,
    pub p99_ms: f64,
    bytes: u64,
    length: Duration,
    cpu: Duration,
}

impl Run {
    pub fn rate(&self) -> f64 {
        self.requests as f64 / self.length.as_secs_f64()
    }

    pub fn cpu_us(&self) -> f64 {
        self.cpu.as_secs_f64() * 1e6 / self.requests as f64
    }

    /// Counts downloads by their bytes, so that those under way at the end count in part.
    pub fn in_megabytes(self) -> Self {
        Self {
            requests: self.bytes / 1_000_000,
            ..self
        }
    }
}

impl<'a> Load<'a> {
    pub fn new(server: &'a Server, requests: &'a [Request]) -> Self {
        Self {
            server,
            requests,
            connections: CONNECTIONS,
            body_bytes: 0,
            rest_ms: 0,
        }
    }

    pub async fn run(self, stage: &Stage<'_>, seconds: u64) -> anyhow::Result<Run> {
        self.run_by(pinned(LOAD_CORE, "wrk"), stage, seconds).await
    }

    /// Runs once `other` has its connections. That yields the core, as if it had a machine of its own.
    pub async fn run_beside(
        self,
        other: Self,
        stage: &Stage<'_>,
        seconds: u64,
    ) -> anyhow::Result<(Run, Run)> {
        let mut idle = pinned(LOAD_CORE, "chrt");
        idle.args(["--idle", "0", "wrk"]);
        let later = async {
            sleep(Duration::from_millis(1500)).await;
            self.run(stage, seconds).await
        };
        tokio::try_join!(later, other.run_by(idle, stage, seconds + 2))
    }

    async fn run_by(
        self,
        mut wrk: Command,
        stage: &Stage<'_>,
        seconds: u64,
    ) -> anyhow::Result<Run> {
        let mut lines: Vec<_> = self
            .requests
            .iter()
            .map(|request| format!("{} {}\n", request.path, request.bearer))
            .collect();
        lines.shuffle(&mut rand::rng());
        let (script, list) = (stage.scratch_path(), stage.scratch_path());
        std::fs::write(&script, SCRIPT)?;
        std::fs::write(&list, lines.concat())?;

        wrk.args([
            "-t1".into(),
            format!("-c{}", self.connections),
            format!("-d{seconds}s"),
        ]);
        wrk.arg("-s")
            .arg(script)
            .arg(self.server.url(""))
            .arg("--")
            .arg(list)
            .args([self.body_bytes.to_string(), self.rest_ms.to_string()]);
        let cpu_before = self.server.cpu_time()?;
        let output = wrk.output().await?;
        let cpu = self.server.cpu_time()? - cpu_before;
        ensure!(
            output.status.success(),
            "wrk failed: {}",
            String::from_utf8_lossy(&output.stderr)
        );

        let report = String::from_utf8(output.stdout)?;
        let figures = report
            .lines()
            .last()
            .context("wrk printed nothing")?
            .split(' ');
        let figures: Vec<u64> = figures.map(str::parse).collect::<Result<_, _>>()?;
        let [requests, bytes, length_us, p99_us, failed] = figures[..].try_into()?;
        Ok(Run {
            requests,
            failed,
            bytes,
            p99_ms: p99_us as f64 / 1e3,
            length: Duration::from_micros(length_us),
            cpu,
        })
    }
}

/// Runs the loads in turn, round after round, each after a second to warm up.
pub async fn interleave<const N: usize>(
    stage: &Stage<'_>,
    loads: [Load<'_>; N],
) -> anyhow::Result<[Vec<Run>; N]> {
    let mut runs = [const { Vec::new() }; N];
    for _ in 0..stage.options.rounds {
        for (load, runs) in loads.iter().zip(&mut runs) {
            load.run(stage, 1).await?;
            runs.push(load.run(stage, stage.options.seconds).await?);
        }
    }
    Ok(runs)
}
