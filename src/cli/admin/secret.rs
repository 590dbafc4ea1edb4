//! One secret, from a file, standard input or a hidden prompt. Never from an argument, which the
//! shell's history and other users of the machine could read.

use std::io::{IsTerminal, stdin};
use std::path::Path;

use anyhow::{Context, anyhow, ensure};

use super::prompt;
use crate::manifest::Form;
use crate::secret::Secret;

#[derive(Clone, Copy)]
pub(super) struct Field {
    pub name: &'static str,
    label: &'static str,
}

pub(super) const APP_KEY: Field = Field::new("app_key", "AppKey");
pub(super) const APP_SECRET: Field = Field::new("app_secret", "AppSecret");
pub(super) const USERNAME: Field = Field::new("username", "Username");
pub(super) const PASSWORD: Field = Field::new("password", "Password");
pub(super) const PASSPHRASE: Field = Field::new("passphrase", "Certificate's passphrase");

impl Field {
    const fn new(name: &'static str, label: &'static str) -> Self {
        Self { name, label }
    }

    fn flag(self) -> String {
        format!("--{}-file", self.name.replace('_', "-"))
    }

    /// No error shows the path, in case the secret itself was put there.
    pub fn read(self, path: &Path) -> anyhow::Result<Secret> {
        let (flag, is_stdin) = (self.flag(), path == Path::new("-"));
        if is_stdin && stdin().is_terminal() {
            return self.require();
        }
        let secret = Form::Line
            .read(path)
            .map_err(|error| anyhow!("the file of {flag} {error}"))?;
        match (secret.expose(), is_stdin) {
            ("", true) => Err(anyhow!(
                "standard input has nothing for {flag}; only one flag can read it"
            )),
            ("", false) => Err(anyhow!("the file of {flag} is empty")),
            _ => Ok(secret),
        }
    }

    pub fn require(self) -> anyhow::Result<Secret> {
        let answer = self.ask("")?;
        answer.with_context(|| format!("`{}` cannot be empty; nothing was changed", self.name))
    }

    /// Reads a line without showing it. `None` if it is empty.
    pub fn ask(self, remark: &str) -> anyhow::Result<Option<Secret>> {
        ensure!(
            prompt::is_possible(),
            "there is no terminal at which to ask for `{}`; give it with {}",
            self.name,
            self.flag()
        );
        let typed = rpassword::prompt_password(format!("{}{remark}: ", self.label));
        let typed = Secret::new(typed.context("no answer was read, so nothing was changed")?);
        Ok(Some(typed).filter(|typed| !typed.expose().is_empty()))
    }
}
