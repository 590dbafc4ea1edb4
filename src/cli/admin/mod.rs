//! The commands that work on a running broker, through its public API: a noun, then a verb.
//!
//! Standard output holds only data. Questions, warnings and news of success go to standard error.

mod app;
mod app_fields;
mod apply;
mod audit;
mod caller;
mod credentials;
mod export;
mod fields;
mod follow;
mod issuer;
mod key;
mod operator;
mod output;
mod prompt;
mod secret;
mod status;
mod table;
mod tenant;
mod token;
mod usage;
mod verbs;

use self::output::Output;
use crate::client::{Client, Connection};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print an app's token, with a caller's key
    Token(Remote<token::Args>),
    /// Show what needs attention; exit with 3 if the broker is degraded
    Status(Remote<status::Args>),
    /// Manage tenants: the teams that have apps and callers
    Tenant(Remote<tenant::Args>),
    /// Manage apps: registrations at SEI, and their credentials
    App(Remote<app::Args>),
    /// Manage callers: the services that use apps, and their grants
    Caller(Remote<caller::Args>),
    /// Manage the API keys of a caller or an operator
    Key(Remote<key::Args>),
    /// Manage operators: admins and viewers
    Operator(Remote<operator::Args>),
    /// Manage the issuers whose JWTs are trusted
    Issuer(Remote<issuer::Args>),
    /// Search the audit trail, or follow it
    Audit(Remote<audit::Args>),
    /// Show how much each caller uses each app
    Usage(Remote<usage::Args>),
    /// Make tenants match YAML or JSON files
    #[command(
        after_help = "Each credential, and an issuer's `ca`, is text, {env: NAME} or \
        {file: PATH}; `jwks` may be a {file: PATH} too. A new app, or a change of URL, needs its \
        `credentials`. A file may have 16 MiB and 16 levels. With --json, `changes` has each step's `outcome`."
    )]
    Apply(Remote<apply::Args>),
    /// Print a tenant as a file for `apply`, with references in place of secrets
    #[command(
        after_help = "With those secrets in place, or with `credentials` removed, applying \
        it changes nothing. An operator of the platform also gets the tenant's scopes, quotas, \
        operators and issuers."
    )]
    Export(Remote<tenant::Choice>),
}

impl Command {
    pub async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Token(command) => command.run(token::run).await,
            Self::Status(command) => command.run(status::run).await,
            Self::Tenant(command) => command.run(tenant::run).await,
            Self::App(command) => command.run(app::run).await,
            Self::Caller(command) => command.run(caller::run).await,
            Self::Key(command) => command.run(key::run).await,
            Self::Operator(command) => command.run(operator::run).await,
            Self::Issuer(command) => command.run(issuer::run).await,
            Self::Audit(command) => command.run(audit::run).await,
            Self::Usage(command) => command.run(usage::run).await,
            Self::Apply(command) => command.run(apply::run).await,
            Self::Export(command) => command.run(export::run).await,
        }
    }
}

#[derive(clap::Args)]
pub(super) struct Remote<A: clap::Args> {
    #[command(flatten)]
    args: A,

    /// Print the API's JSON
    #[arg(long, global = true, display_order = 100)]
    json: bool,

    #[command(flatten)]
    connection: Connection,
}

impl<A: clap::Args> Remote<A> {
    async fn run(
        self,
        command: impl AsyncFnOnce(A, &Session) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let session = Session {
            client: self.connection.open()?,
            output: Output::new(self.json),
        };
        command(self.args, &session).await
    }
}

struct Session {
    client: Client,
    output: Output,
}
