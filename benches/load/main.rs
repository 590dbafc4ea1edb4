//! The benchmark. `scripts/bench` runs it, and `docs/performance.md` has its method and results.
//!
//! The server under test has core 0. wrk, Postgres, Redis, the sandbox and any backend share core 1.

mod account;
mod authority;
mod certificates;
mod envoy;
mod figures;
mod lasting;
mod neighbours;
mod nginx;
mod process;
mod proxy;
mod reads;
mod scale;
mod seed;
mod stage;
mod wrk;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

use self::stage::Stage;

#[derive(Parser)]
struct Options {
    /// The cases to run [default: all, which takes over an hour]
    cases: Vec<Case>,

    /// The release binary
    #[arg(long, default_value = "target/release/sei-token-broker")]
    binary: PathBuf,

    /// How often the sides of a comparison take turns
    #[arg(long, default_value_t = 7)]
    rounds: usize,

    /// The length of one turn
    #[arg(long, default_value_t = 5)]
    seconds: u64,

    /// How many apps and callers `scale` has
    #[arg(long, default_value_t = 100_000)]
    apps: usize,

    /// The length of `soak`; `replicas` runs for 3 tenths of it
    #[arg(long, default_value_t = 10)]
    minutes: u64,

    /// Cargo passes this to benchmarks, and leaves it out when it runs them as tests
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Case {
    /// A cached read by API key and by JWT, beside nginx
    Read,
    /// Reads while tokens renew, beside steady state
    Renewal,
    /// Good callers during a flood of wrong keys
    Flood,
    /// Proxied calls, beside nginx and Envoy
    Proxy,
    /// A 100 MB download through the proxy, beside nginx
    Download,
    /// Audited POSTs at full rate
    Audit,
    /// A caller's p99 while another stalls or floods
    Neighbours,
    /// Many apps and callers beside 1,000: reads, memory, start-up, one change
    Scale,
    /// 5,000 apps with a certificate each, beside 500
    Certificates,
    /// 1,000 apps on one service account: a cold start, and a new password for all
    Account,
    /// How soon another replica refuses a deleted key
    Removal,
    /// Memory and mints over a long run with short lives
    Soak,
    /// Three replicas, of which one is killed each minute
    Replicas,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    if !options.bench {
        return Ok(());
    }
    process::pin_self(process::LOAD_CORE)?;
    let cases = Case::value_variants().iter().copied();
    let cases: Vec<_> = cases
        .filter(|case| options.cases.is_empty() || options.cases.contains(case))
        .collect();
    for case in cases {
        let stage = &Stage::set(&options).await?;
        match case {
            Case::Read => reads::beside_nginx(stage).await?,
            Case::Renewal => reads::while_renewing(stage).await?,
            Case::Flood => reads::during_a_flood(stage).await?,
            Case::Proxy => proxy::beside_peers(stage).await?,
            Case::Download => proxy::download(stage).await?,
            Case::Audit => proxy::audited_posts(stage).await?,
            Case::Neighbours => neighbours::noisy(stage).await?,
            Case::Scale => scale::many_apps(stage).await?,
            Case::Certificates => certificates::one_each(stage).await?,
            Case::Account => account::cold_start(stage).await?,
            Case::Removal => scale::removal(stage).await?,
            Case::Soak => lasting::soak(stage).await?,
            Case::Replicas => lasting::replicas(stage).await?,
        }
    }
    Ok(())
}
