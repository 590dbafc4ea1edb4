//! Questions for a person. Where there is none, a question is an error and never a wait.

use std::fs::File;
use std::io::{BufRead, BufReader, IsTerminal, Write, stderr, stdin};

use anyhow::{Context, ensure};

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
        ensure!(
            self.yes || is_possible(),
            "there is no terminal at which to ask \"{question}\"; pass --yes to go ahead"
        );
        self.ask_if_attended(question)
    }

    /// For what a flag has asked for already. A person may pipe a file in, or the output to `tee`,
    /// so the question goes to the terminal itself.
    pub fn ask_if_attended(&self, question: &str) -> anyhow::Result<()> {
        if self.yes || !(stdin().is_terminal() || stderr().is_terminal()) {
            return Ok(());
        }
        let terminal = File::options().read(true).write(true).open("/dev/tty");
        let mut terminal =
            terminal.context("cannot ask at the terminal; pass --yes to go ahead")?;
        // In one write, so that nothing from a pipe lands in the middle of it.
        terminal.write_all(format!("{question} [y/N] ").as_bytes())?;
        let mut answer = String::new();
        BufReader::new(terminal).read_line(&mut answer)?;
        let agreed = matches!(answer.trim().to_lowercase().as_str(), "y" | "yes");
        ensure!(agreed, "cancelled; nothing was changed");
        Ok(())
    }

    /// A person agrees to the record as it was when they were asked, however long they took.
    pub fn bind<'a>(&self, request: Request<'a>, seen: Option<Version>) -> Request<'a> {
        request.if_match(seen.filter(|_| !self.yes))
    }
}
