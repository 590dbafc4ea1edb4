//! `probe`: tries one app at its token service, and reports on each step.

use std::io::{IsTerminal, stderr, stdout};
use std::path::PathBuf;
use std::time::Duration;

use futures_util::future::select_all;
use serde::Deserialize;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::server::upstream_client;
use super::{Exit, note, say};
use crate::app_settings::SettingsPatch;
use crate::clock::Clock;
use crate::config::{self, NetworkFlags};
use crate::manifest::Registration;
use crate::probe::{self, ApiPath, Observer, Plan, StepReport};

pub(super) const HELP: &str = "\
Each step is ok, warning, failed, not_checked or not_applicable. It is ok when:
  allow_list    all of the app's URLs are on allowed origins; if not, nothing is dialled
  dns           the token service's name resolves, or behind a proxy, the proxy's
  proxy         the tunnel opens
  connection    the port opens
  tls           the handshake succeeds, with a trusted server
  certificate   the server asks for it, its CN is the username, and it lasts 30 more days
  mint          a token comes that the broker would use
  answer        that token's stated life is long enough to hand out
  api           the GET succeeds with that token, and is refused with a made-up one
  second_mint   the first token still works after a second mint
  refresh       a refreshed token works, and so does the one before
  revocation    the API refuses a revoked token; if not, the token's other places are tried
  idle          an unused token lives as long as the broker would promise
  cleanup       all of its tokens are known to be dead; a refresh token that survives is only
                a warning, since SEI documents no way to revoke one

With --json, the report has `ok`, `steps` with their `requests`, `assumptions`, `tokens`, and the
`invalidate_token_in` that was seen to work. It holds no secret or token.

Exits with 0 if all that it could check holds, and else with 1. Ctrl-C skips to revoking its tokens,
and a second one gives up. HTTPS_PROXY and NO_PROXY count as they do for `serve`.";

const WARNING: &str = "This mints and revokes real tokens. If SEI lets a mint end earlier tokens, or \
    gives the same one twice, that also ends those that a running broker holds for this app.";

/// One for the token service and one for the API.
const KEPT_CONNECTIONS: usize = 2;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The app's registration, in YAML or JSON; - for standard input
    #[arg(short, long, value_name = "FILE")]
    file: PathBuf,

    /// A resource under the app's api_url that is safe to GET. Without one, no token can be seen
    /// to live or die
    #[arg(long, value_name = "PATH")]
    api_path: Option<ApiPath>,

    /// Also measure how long an unused token lives, which takes up to an hour
    #[arg(long, requires = "api_path")]
    idle: bool,

    /// How long to wait for a revoked token to die
    #[arg(long, value_name = "DURATION", default_value = "5s", value_parser = config::duration)]
    revocation_wait: Duration,

    /// Print the report as JSON, and the steps on standard error as they end
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    network: NetworkFlags,
}

impl Observer for Args {
    fn step(&self, step: &StepReport) {
        match self.json {
            true => note(step),
            // A reader that has gone must not keep the tokens from being killed.
            false => drop(say(step)),
        }
    }

    fn progress(&self, text: &str) {
        note(text);
    }
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let clock = Clock::system();
    let registration = Registration::read(&args.file, clock.utc())?;
    let app = SettingsPatch::deserialize(registration.reveal())?.apply(None)?;
    let client = upstream_client(&args.network, &args.network.roots()?, KEPT_CONNECTIONS)?;
    let [interrupt, abandon] = watch_signals()?;

    note(format_args!("warning: {WARNING}"));
    let plan = Plan {
        client: &client,
        app: &app,
        credentials: &registration.credentials.opened,
        api_path: args.api_path.clone(),
        revocation_wait: args.revocation_wait,
        measures_idle: args.idle,
        clock,
        observer: &args,
        interrupt,
        abandon,
    };
    let report = probe::run(plan).await;
    match args.json {
        true => say(serde_json::to_string_pretty(&report)?)?,
        false => say(&report)?,
    }
    report.ok.then_some(()).ok_or(Exit(1).into())
}

/// The first is cancelled by any signal to stop, and the second by a further SIGINT or SIGTERM.
fn watch_signals() -> std::io::Result<[CancellationToken; 2]> {
    let mut signals = vec![
        signal(SignalKind::interrupt())?,
        signal(SignalKind::terminate())?,
    ];
    // Under `nohup`, neither is a terminal, and a hang-up must stay ignored.
    if stdout().is_terminal() || stderr().is_terminal() {
        signals.push(signal(SignalKind::hangup())?);
    }
    let tokens = [CancellationToken::new(), CancellationToken::new()];
    let [interrupt, abandon] = tokens.clone();
    tokio::spawn(async move {
        select_all(signals.iter_mut().map(|signal| Box::pin(signal.recv()))).await;
        interrupt.cancel();
        note("Stopping, once the tokens are killed. Interrupt again to leave them.");
        // A closing terminal sends more than one hang-up.
        signals.truncate(2);
        select_all(signals.iter_mut().map(|signal| Box::pin(signal.recv()))).await;
        abandon.cancel();
    });
    Ok(tokens)
}
