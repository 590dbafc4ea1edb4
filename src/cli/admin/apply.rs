//! `apply`: the plan goes to standard output, and progress to standard error.

use std::path::PathBuf;

use anyhow::{bail, ensure};
use serde_json::{Value, json};

use super::Session;
use super::output::Output;
use super::prompt::Consent;
use crate::apply::{Action, Outcome, Plan, Run, Step};
use crate::cli::{Exit, note, say};
use crate::clock::Clock;
use crate::manifest::Manifest;
use crate::text::printable;

/// Neither a failure, which is 1, nor a mistake in the arguments, which is 2.
const DRIFT: Exit = Exit(3);

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// A YAML or JSON file, a folder of them, or - for standard input; may be repeated
    #[arg(long = "file", short, value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// Stop at the plan: change nothing, and mint nothing
    #[arg(long)]
    dry_run: bool,

    /// With --dry-run, exit with 3 if there is anything to change
    #[arg(long, requires = "dry_run")]
    exit_code: bool,

    /// Delete what is missing from the lists that the files give; asks first on a terminal
    #[arg(long)]
    prune: bool,

    /// Store credentials without first minting with them
    #[arg(long)]
    no_verify: bool,

    #[command(flatten)]
    consent: Consent,
}

pub(super) async fn run(args: Args, Session { client, output }: &Session) -> anyhow::Result<()> {
    let manifest = Manifest::read(&args.files, Clock::system().utc())?;
    let progress = |count: usize| {
        if count.is_multiple_of(200) {
            note(format_args!(
                "Compared {count} of {}",
                manifest.resources.len()
            ));
        }
    };
    let plan = Plan::make(client, &manifest, args.prune, progress).await?;
    match output {
        Output::Json => note(&plan),
        _ => say(&plan)?,
    }
    for warning in &plan.warnings {
        note(format_args!("warning: {warning}"));
    }
    if args.dry_run || plan.steps.is_empty() {
        output.json_or(&report(&plan, &[]), || Ok(()))?;
        ensure!(plan.steps.is_empty() || !args.exit_code, DRIFT);
        return Ok(());
    }
    let deletions = plan.count(Action::Delete);
    if deletions > 0 {
        let question = format!("Apply this plan, which deletes {deletions}?");
        args.consent.ask_if_attended(&question)?;
    }

    let (mut run, mut outcomes) = (Run::new(client, !args.no_verify), Vec::new());
    for (step, position) in plan.steps.iter().zip(1..) {
        let outcome = run.take(step).await;
        let total = plan.steps.len();
        note(format_args!(
            "[{position}/{total}] {}",
            news(step, &outcome)
        ));
        outcomes.push(outcome);
    }
    output.json_or(&report(&plan, &outcomes), || Ok(()))?;
    conclude(&plan, &outcomes)
}

fn news(Step { action, id, .. }: &Step, outcome: &Outcome) -> String {
    match outcome {
        Outcome::Done { warnings } => {
            let lines = warnings
                .iter()
                .map(|text| format!("\n  warning: {}", printable(text)));
            format!("{action}d {id}{}", String::from_iter(lines))
        }
        Outcome::Failed(error) => format!("could not {action} {id}: {error}"),
        Outcome::Skipped { reason } => format!("skipped {id}: {reason}"),
    }
}

fn conclude(plan: &Plan, outcomes: &[Outcome]) -> anyhow::Result<()> {
    let (mut done, mut skipped, mut failures) = (0, 0, Vec::new());
    for (step, outcome) in plan.steps.iter().zip(outcomes) {
        match outcome {
            Outcome::Done { .. } => done += 1,
            Outcome::Skipped { .. } => skipped += 1,
            Outcome::Failed(_) => failures.push(news(step, outcome)),
        }
    }
    // Said again, since a thousand lines may have gone by.
    if let Some(first) = failures.first() {
        bail!(
            "{done} done, {} failed, {skipped} skipped; mend the cause, and apply again to \
             finish\nThe first failure: {first}",
            failures.len()
        );
    }
    note(format_args!("Applied: {done} done."));
    Ok(())
}

fn report(plan: &Plan, outcomes: &[Outcome]) -> Value {
    let changes = plan.steps.iter().enumerate().map(|(position, step)| {
        let (outcome, reason) = match outcomes.get(position) {
            None => ("planned", None),
            Some(Outcome::Done { .. }) => ("done", None),
            Some(Outcome::Failed(error)) => ("failed", Some(error.to_string())),
            Some(Outcome::Skipped { reason }) => ("skipped", Some(reason.clone())),
        };
        json!({
            "action": step.action.to_string(),
            "kind": step.id.kind,
            "tenant": step.id.tenant,
            "name": step.id.name,
            "fields": step.differences,
            "credentials": step.credentials.is_some(),
            "outcome": outcome,
            "reason": reason,
        })
    });
    json!({"changes": Value::from_iter(changes), "warnings": plan.warnings})
}
