//! Questions for a person. Where there is none, a question is an error and never a wait.

use std::io::{IsTerminal, Write, stderr, stdin};

use anyhow::ensure;

use crate::client::{Request, Version};

pub(super) fn is_possible() -> bool {
    stdin().is_terminal() && stderr().is_terminal()
}

#[derive(clap::Args)]
pub(super) struct Consent {
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
}

impl Consent {
    pub fn ask(&self, question: &str) -> anyhow::Result<()> {
        if self.yes {
            return Ok(());
        }
        ensure!(
            is_possible(),
            "there is no terminal at which to ask \"{question}\"; pass --yes to go ahead"
        );
        write!(stderr(), "{question} [y/N] ")?;
        let mut answer = String::new();
        stdin().read_line(&mut answer)?;
        let agreed = matches!(answer.trim().to_lowercase().as_str(), "y" | "yes");
        ensure!(agreed, "cancelled; nothing was changed");
        Ok(())
    }

    /// A person agrees to the record as it was when they were asked, however long they took.
    pub fn bind<'a>(&self, request: Request<'a>, seen: Option<Version>) -> Request<'a> {
        request.if_match(seen.filter(|_| !self.yes))
    }
}
