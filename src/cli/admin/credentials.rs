//! An app's credentials: what the flags give, and what is left to ask for.

use std::path::{Path, PathBuf};

use anyhow::anyhow;
use serde::Serialize;
use serde_json::{Value, json};

use super::fields::{Body, Fields};
use super::secret::{APP_KEY, APP_SECRET, Field, PASSPHRASE, PASSWORD, USERNAME};
use crate::clock::Clock;
use crate::manifest::Form;
use crate::secret::Secret;
use crate::sei::{Certificate, CertificateError};

#[derive(clap::Args, Serialize)]
#[group(skip)]
#[command(next_help_heading = "Credentials (a FILE of - is standard input)")]
pub(super) struct Credentials {
    /// The AppKey; for oauth2, the client's id
    #[arg(long, value_name = "FILE")]
    app_key_file: Option<PathBuf>,

    /// The AppSecret; for oauth2, the client's secret
    #[arg(long, value_name = "FILE")]
    app_secret_file: Option<PathBuf>,

    /// The service account's name
    #[arg(long, value_name = "NAME", conflicts_with = "username_file")]
    username: Option<String>,

    /// The same, from a file
    #[arg(long, value_name = "FILE")]
    username_file: Option<PathBuf>,

    /// The service account's password
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,

    /// The client certificate and its key, as PKCS#12 or PEM; repeat it if they are separate files
    #[arg(long, value_name = "FILE")]
    certificate: Vec<PathBuf>,

    /// The certificate's passphrase; asked for if it is needed
    #[arg(long, value_name = "FILE", requires = "certificate")]
    passphrase_file: Option<PathBuf>,
}

/// What to ask for, of that which no flag gives.
#[derive(Clone, Copy)]
pub(super) enum Ask {
    Nothing,
    /// Whatever a complete set lacks.
    Missing,
    /// Each secret, where no answer keeps the stored one.
    Each,
    Password,
}

impl Fields for Credentials {
    fn body(&self) -> anyhow::Result<Body> {
        self.read(Ask::Nothing)
    }
}

impl Credentials {
    pub fn read(&self, ask: Ask) -> anyhow::Result<Body> {
        let mut set = Set::default();
        if let Some(name) = &self.username {
            set.0.insert("username".into(), name.as_str().into());
        }
        let files = [
            (APP_KEY, &self.app_key_file),
            (APP_SECRET, &self.app_secret_file),
            (USERNAME, &self.username_file),
            (PASSWORD, &self.password_file),
        ];
        for (field, path) in files {
            if let Some(path) = path {
                set.insert(field, Some(field.read(path)?));
            }
        }
        if !self.certificate.is_empty() {
            set.0.insert("certificate".into(), self.upload()?);
        }
        set.complete(ask)?;
        Ok(set.0)
    }

    fn upload(&self) -> anyhow::Result<Value> {
        let read = |form: Form, path: &Path| {
            form.read(path)
                .map_err(|error| anyhow!("the file of --certificate {error}"))
        };
        let pem = || {
            let parts = self
                .certificate
                .iter()
                .map(|path| Ok(read(Form::Pem, path)?.expose().to_owned() + "\n"));
            parts.collect::<anyhow::Result<String>>().map(Secret::new)
        };
        // A file's name says little, so its content decides.
        let now = Clock::system().utc();
        let (form, file) = match &self.certificate[..] {
            [path] => match read(Form::Pkcs12, path)? {
                text if text.expose().contains("-----BEGIN") => ("pem", text),
                file => match Certificate::from_pkcs12(&file, None, now) {
                    Err(CertificateError::PemAsPkcs12) => ("pem", pem()?),
                    _ => ("pkcs12", file),
                },
            },
            _ => ("pem", pem()?),
        };
        let opened = || match form {
            "pem" => Certificate::from_pem(&file, None, now),
            _ => Certificate::from_pkcs12(&file, None, now),
        };
        let passphrase = match &self.passphrase_file {
            Some(path) => Some(PASSPHRASE.read(path)?),
            None if matches!(opened(), Err(CertificateError::PassphraseNeeded)) => {
                Some(PASSPHRASE.require()?)
            }
            None => None,
        };
        Ok(json!({form: file.expose(), "passphrase": passphrase.as_ref().map(Secret::expose)}))
    }
}

#[derive(Default)]
struct Set(Body);

impl Set {
    fn complete(&mut self, ask: Ask) -> anyhow::Result<()> {
        match ask {
            Ask::Nothing => {}
            Ask::Password => self.require(PASSWORD)?,
            Ask::Each => {
                for field in [PASSWORD, APP_SECRET, APP_KEY, USERNAME] {
                    self.insert(field, field.ask(" (Enter keeps it)")?);
                }
            }
            Ask::Missing => {
                // Flags that make a complete set are a script's, even at a terminal.
                let is_interview = !self.has(APP_KEY) || !self.has(APP_SECRET);
                self.require(APP_KEY)?;
                self.require(APP_SECRET)?;
                if is_interview && !self.has(USERNAME) && !self.has(PASSWORD) {
                    self.insert(USERNAME, USERNAME.ask(" (Enter for none)")?);
                }
                if self.has(USERNAME) || self.has(PASSWORD) {
                    self.require(USERNAME)?;
                    self.require(PASSWORD)?;
                }
            }
        }
        Ok(())
    }

    fn has(&self, field: Field) -> bool {
        self.0.contains_key(field.name)
    }

    fn require(&mut self, field: Field) -> anyhow::Result<()> {
        if !self.has(field) {
            self.insert(field, Some(field.require()?));
        }
        Ok(())
    }

    fn insert(&mut self, field: Field, secret: Option<Secret>) {
        let entry = secret.map(|secret| (field.name.into(), secret.expose().into()));
        self.0.extend(entry);
    }
}
