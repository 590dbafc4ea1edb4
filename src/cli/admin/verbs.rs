//! The five verbs that every noun has, written once.

use anyhow::ensure;
use serde_json::{Map, Value};

use super::Session;
use super::fields::{Change, Fields};
use super::prompt::Consent;
use super::table::{Column, cell};
use crate::cli::{note, say};
use crate::client::{Answer, Request, Route};

/// One of the API's collections, and the flags that describe its members.
pub(super) trait Noun {
    const NAME: &str;
    /// The first is what a member is called by.
    const COLUMNS: &[Column];
    /// What goes with a member that is deleted, to end the question with.
    const LOSS: &str;
    /// Whether an update of no field does something.
    const EMPTY_UPDATE_ACTS: bool = false;

    type List: Listing;
    type Create: Fields;
    type Update: Fields;
}

/// The flags of `list`.
pub(super) trait Listing: clap::Args {
    fn narrow<'a>(&self, request: Request<'a>) -> Request<'a> {
        request
    }
}

#[derive(clap::Args)]
pub(super) struct Everything {}

impl Listing for Everything {}

#[derive(clap::Subcommand)]
pub(super) enum Verb<N: Noun> {
    /// List them all
    #[command(alias = "ls")]
    List(N::List),
    /// Show one in full
    #[command(aliases = ["get", "view"])]
    Show { name: String },
    /// Create one
    Create(N::Create),
    /// Change the fields that are given, and keep the rest
    Update {
        name: String,
        #[command(flatten)]
        change: Change<N::Update>,
    },
    /// Delete one, after asking
    Delete {
        name: String,
        #[command(flatten)]
        consent: Consent,
    },
}

/// The members of one collection.
pub(super) struct Collection<'a> {
    pub session: &'a Session,
    pub route: Route,
    /// Such as ` in tenant wealth`, so that a question leaves no doubt.
    pub place: String,
}

impl<'a> Collection<'a> {
    pub fn of_platform(session: &'a Session, segment: &str) -> Self {
        Self {
            session,
            route: Route::admin(segment),
            place: String::new(),
        }
    }

    pub async fn run<N: Noun>(&self, verb: Verb<N>) -> anyhow::Result<()> {
        let Session { client, output } = self.session;
        match verb {
            Verb::List(flags) => {
                let request = flags.narrow(client.get(&self.route));
                output.list(&request, N::COLUMNS, None).await
            }
            Verb::Show { name } => output.record(&self.read(&name).await?.body),
            Verb::Create(flags) => {
                let request = flags.prepare(client.post(&self.route));
                let created = request.json(flags.body()?.into()).send().await?;
                self.report::<N>("Created", &created.body)
            }
            Verb::Update { name, change } => {
                // Before any prompt, so that no secret is typed in vain.
                self.read(&name).await?;
                let body: Map<_, _> = change.body()?;
                ensure!(
                    N::EMPTY_UPDATE_ACTS || !body.is_empty(),
                    "nothing to change; `--help` lists the fields"
                );
                let request = change.fields.prepare(client.patch(&self.route.join(name)));
                self.report::<N>("Updated", &request.json(body.into()).send().await?.body)
            }
            Verb::Delete { name, consent } => {
                let seen = self.read(&name).await?;
                let title = self.title::<N>(&seen.body);
                consent.ask(&format!("Delete {title}{}?", N::LOSS))?;
                let request = client.delete(&self.route.join(name));
                consent.bind(request, seen.version).send().await?;
                note(format_args!("Deleted {title}."));
                Ok(())
            }
        }
    }

    pub async fn read(&self, name: &str) -> anyhow::Result<Answer> {
        let request = self.session.client.get(&self.route.join(name));
        Ok(request.send().await?)
    }

    pub fn title<N: Noun>(&self, member: &Value) -> String {
        let name = N::COLUMNS.first().map(|column| column.of(member));
        format!("{} {}{}", N::NAME, name.unwrap_or_default(), self.place)
    }

    /// Says what was done to a member, and prints what only this answer holds.
    pub fn report<N: Noun>(&self, done: &str, member: &Value) -> anyhow::Result<()> {
        note(format_args!("{done} {}.", self.title::<N>(member)));
        for warning in member["warnings"].as_array().into_iter().flatten() {
            note(format_args!("warning: {}", cell(warning)));
        }
        if let Some(apps) = member.get("applied_to") {
            note(format_args!("Stored for these apps: {}.", cell(apps)));
        }
        self.session
            .output
            .json_or(member, || match member.get("key") {
                Some(key) => {
                    note("The broker keeps only its hash, so it is shown just this once.");
                    say(cell(key))
                }
                None => Ok(()),
            })
    }
}
