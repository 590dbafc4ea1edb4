//! `app`

use super::app_fields::{AppChange, NewApp, Trial};
use super::credentials::{Ask, Credentials};
use super::fields::Change;
use super::prompt::Consent;
use super::table::{Column, cell};
use super::verbs::{Collection, Listing, Noun, Verb};
use super::{Session, tenant};
use crate::cli::note;
use crate::client::{Request, Route};

const ALL_TENANTS: &[Column] = &[
    Column("TENANT", "tenant"),
    Column("NAME", "name"),
    Column("STATE", "status.state"),
    Column(
        "CAUSE",
        "status.last_error.cause|status.calls_failing.summary",
    ),
    Column("LAST MINT", "status.last_mint_at"),
    Column("DESCRIPTION", "description"),
];

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    verb: AppVerb,
    #[command(flatten)]
    tenant: tenant::Choice,
}

#[derive(clap::Subcommand)]
enum AppVerb {
    #[command(flatten)]
    Common(Box<Verb<App>>),
    /// Replace some of an app's credentials, once they have minted; asks for them if none is given
    Credentials {
        name: String,
        /// Store a new password for every app of this app's service account
        #[arg(long)]
        account: bool,
        #[command(flatten)]
        trial: Trial,
        #[command(flatten)]
        change: Change<Credentials>,
    },
    /// Return to the credentials before, and erase the present ones
    Rollback {
        name: String,
        #[command(flatten)]
        trial: Trial,
    },
    /// Mint now, and end a pause if that works
    Verify { name: String },
    /// Kill all of an app's live tokens at SEI, after asking
    Revoke {
        name: String,
        #[command(flatten)]
        consent: Consent,
    },
}

struct App;

impl Noun for App {
    const NAME: &str = "app";
    const COLUMNS: &[Column] = ALL_TENANTS.split_at(1).1;
    const LOSS: &str = ", with its credentials and grants, and kill its tokens";

    type List = Filter;
    type Create = NewApp;
    type Update = AppChange;
}

#[derive(clap::Args)]
struct Filter {
    /// Only the apps in this state
    #[arg(long, value_parser = ["paused", "failing", "ready", "idle", "disabled"])]
    state: Option<String>,

    /// The apps of every tenant that you can see
    #[arg(long, short = 'A')]
    all_tenants: bool,
}

impl Listing for Filter {
    fn narrow<'a>(&self, request: Request<'a>) -> Request<'a> {
        request.query("state", self.state.as_ref())
    }
}

pub(super) async fn run(mut args: Args, session: &Session) -> anyhow::Result<()> {
    let Session { client, output } = session;
    if let AppVerb::Common(verb) = &args.verb
        && let Verb::List(filter) = &**verb
        && filter.all_tenants
    {
        let request = filter.narrow(client.get(&Route::admin("apps")));
        return output.list(&request, ALL_TENANTS, None).await;
    }
    if let AppVerb::Common(verb) = &mut args.verb
        && let Verb::Create(new) = &mut **verb
        && let Some(tenant) = new.read_file()?
    {
        args.tenant.agree_with_file(&tenant)?;
    }
    let apps = args.tenant.collection(session, "apps").await?;
    let (done, request) = match args.verb {
        AppVerb::Common(verb) => return apps.run(*verb).await,
        AppVerb::Revoke { name, consent } => return revoke(&apps, &name, &consent).await,
        AppVerb::Verify { name } => (
            "Verified",
            client.post(&apps.route.join(name).join("verify")),
        ),
        AppVerb::Rollback { name, trial } => {
            let route = apps.route.join(name).join("credentials").join("rollback");
            ("Rolled back", trial.prepare(client.post(&route)))
        }
        AppVerb::Credentials {
            name,
            account,
            trial,
            change,
        } => {
            // Before any prompt, so that no secret is typed in vain.
            apps.read(&name).await?;
            let mut body = change.body()?;
            if body.is_empty() {
                body = change
                    .fields
                    .read(if account { Ask::Password } else { Ask::Each })?;
            }
            anyhow::ensure!(
                !body.is_empty(),
                "nothing was given, so nothing was changed"
            );
            let request = trial.prepare(client.patch(&apps.route.join(name).join("credentials")));
            let request = request.query("apply_to", account.then_some("account"));
            ("Replaced the credentials of", request.json(body.into()))
        }
    };
    apps.report::<App>(done, &request.send().await?.body)
}

async fn revoke(apps: &Collection<'_>, name: &str, consent: &Consent) -> anyhow::Result<()> {
    let Session { client, output } = apps.session;
    let title = apps.title::<App>(&apps.read(name).await?.body);
    consent.ask(&format!("Kill every live token of {title}?"))?;
    let route = apps.route.join(name).join("revoke");
    let outcome = client.post(&route).send().await?.body;
    note(format_args!(
        "Revoked {title}. Tokens killed: {}.",
        cell(&outcome["killed"])
    ));
    if outcome["pending"] != 0 {
        let pending = cell(&outcome["pending"]);
        note(format_args!(
            "warning: {pending} may still be alive at SEI; the broker keeps trying"
        ));
    }
    output.json_or(&outcome, || Ok(()))
}
