//! The report for people: a line for each step as it ends, and then the rest.

use std::fmt::{self, Display, Formatter};

use chrono::SecondsFormat;
use serde::Serialize;

use super::finding::{Outcome, Upstream};
use super::report::{Report, StepReport};
use crate::text::printable;

/// As the JSON report and an app's fields spell it.
pub(super) fn name(value: impl Serialize) -> String {
    serde_json::json!(value).as_str().unwrap_or_default().into()
}

impl Display for Outcome {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ok => "ok",
            Self::Warning => "warning",
            Self::Failed => "FAILED",
            Self::NotChecked => "not checked",
            Self::NotApplicable => "n/a",
        })
    }
}

impl Display for StepReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let finding = &self.finding;
        write!(
            f,
            "{:<12} {:<12} {}",
            finding.outcome,
            name(self.step),
            printable(&finding.detail)
        )?;
        if let Some(upstream) = &finding.upstream {
            write!(f, "\n{:26}cause: {upstream}", "")?;
        }
        if let Some(next_step) = &finding.next_step {
            write!(f, "\n{:26}next: {next_step}", "")?;
        }
        Ok(())
    }
}

impl Display for Upstream {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let parts = [
            Some(name(self.cause)),
            self.status.map(|status| format!("status {status}")),
            self.code.clone(),
            self.message
                .as_ref()
                .map(|text| format!("\"{}\"", printable(text))),
            (self.tracking_id.as_ref()).map(|id| format!("tracking id {id}")),
        ];
        f.write_str(&Vec::from_iter(parts.into_iter().flatten()).join(", "))
    }
}

/// All but the steps' own lines.
impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let applies = |outcome| outcome != Outcome::NotApplicable;
        let mut assumptions = self
            .assumptions
            .iter()
            .filter(|one| applies(one.outcome))
            .peekable();
        if assumptions.peek().is_some() {
            writeln!(f, "\nThe broker's assumptions")?;
        }
        for one in assumptions {
            write!(f, "{:<12} {}", one.outcome, one.assumption)?;
            match one.reason {
                Some(reason) => writeln!(f, " ({reason})")?,
                None => writeln!(f)?,
            }
        }
        if self.steps.iter().any(|step| !step.requests.is_empty()) {
            writeln!(f, "\nRequests, with their status and tracking id")?;
        }
        for step in &self.steps {
            for request in &step.requests {
                writeln!(
                    f,
                    "{}  {:<12} {:<36} {:<3}  {}",
                    request.at.to_rfc3339_opts(SecondsFormat::Secs, true),
                    name(step.step),
                    request.request,
                    request
                        .status
                        .map_or("-".into(), |status| status.to_string()),
                    request.tracking_id.as_deref().unwrap_or("-"),
                )?;
            }
        }
        write!(
            f,
            "\nProbed {} ({}, {}) with version {}.",
            self.token_url,
            name(self.dialect),
            name(self.grant_type),
            self.version
        )?;
        for (label, outcome) in [
            ("Not checked", Outcome::NotChecked),
            ("Warnings", Outcome::Warning),
            ("Failed", Outcome::Failed),
        ] {
            let steps = self
                .steps
                .iter()
                .filter(|step| step.finding.outcome == outcome);
            let names: Vec<_> = steps.map(|step| name(step.step)).collect();
            if !names.is_empty() {
                write!(f, "\n{label}: {}.", names.join(", "))?;
            }
        }
        match (self.ok, self.interrupted) {
            (true, _) => write!(f, "\nAll that was checked holds."),
            (_, true) => write!(f, "\nThe probe was interrupted."),
            _ => Ok(()),
        }
    }
}
