//! A plan, for the person who reviews it. Of credentials it says only that they are sent.

use std::fmt;

use serde_json::Value;

use super::live::items;
use super::plan::Plan;
use super::step::{Action, Difference, Step};
use crate::manifest::Kind;
use crate::text::printable;

impl Plan<'_> {
    pub fn count(&self, action: Action) -> usize {
        let steps = self.steps.iter();
        steps.filter(|step| step.action == action).count()
    }
}

impl fmt::Display for Plan<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.steps.is_empty() {
            return f.write_str("No changes.");
        }
        self.steps.iter().try_for_each(|step| write!(f, "{step}"))?;
        let counts = [Action::Create, Action::Update, Action::Delete]
            .map(|action| format!("{} to {action}", self.count(action)));
        write!(f, "Plan: {}.", counts.join(", "))
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Create => "create",
            Self::Update => "update",
            Self::Delete => "delete",
        })
    }
}

impl fmt::Display for Step<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mark, is_new) = match self.action {
            Action::Create => ('+', true),
            Action::Update => ('~', false),
            Action::Delete => ('-', false),
        };
        writeln!(f, "{mark} {} {}", self.action, self.id)?;
        for (field, Difference { from, to }) in &self.differences {
            if from.is_array() || to.is_array() {
                writeln!(f, "    {field}:")?;
                for (mark, these, those) in [('-', from, to), ('+', to, from)] {
                    for item in items(these)
                        .iter()
                        .filter(|one| !items(those).contains(one))
                    {
                        writeln!(f, "      {mark} {}", shown(item))?;
                    }
                }
            } else if is_new {
                writeln!(f, "    {field}: {}", shown(to))?;
            } else {
                writeln!(f, "    {field}: {} -> {}", shown(from), shown(to))?;
            }
        }
        if is_new && self.id.kind == Kind::Operator && !self.differences.contains_key("tenant") {
            writeln!(f, "    tenant: (the whole platform)")?;
        }
        match self.credentials {
            Some(_) if is_new => writeln!(f, "    credentials: (secret)"),
            Some(_) => writeln!(f, "    credentials: (replaced)"),
            None => Ok(()),
        }
    }
}

fn shown(value: &Value) -> String {
    match value {
        Value::Null => "(default)".into(),
        _ => printable(&value.to_string()),
    }
}
