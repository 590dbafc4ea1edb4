//! The folder that holds the servers' files.
//!
//! Every process started in a folder inherits one descriptor from it, its *tether*, which the
//! kernel closes however the process ends. A kept folder's tether is a lock, so whoever gets the
//! lock knows that nothing is still running there. A temporary folder's is a pipe, whose end tells
//! a janitor that the folder can go.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, bail, ensure};
use rand::distr::{Alphanumeric, SampleString};

use super::child::{POLL, Reaped, SHELL};
use super::user;
use crate::secret::Secret;

/// How long the servers of a run that was just killed may take to let go of the lock.
const HANDOVER: Duration = Duration::from_secs(3);

/// A folder that this process has to itself, until the last clone is dropped.
#[derive(Clone)]
pub struct Folder(Arc<Claim>);

struct Claim {
    path: PathBuf,
    // Dropped before the janitor, which would otherwise be waited for in vain.
    tether: OwnedFd,
    janitor: Option<Reaped>,
}

impl Folder {
    /// Claims a folder whose contents are kept between runs, and makes it if need be.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let unusable = || format!("cannot use the folder {}", path.display());
        if !path.is_dir() {
            path.parent()
                .map_or(Ok(()), fs::create_dir_all)
                .with_context(unusable)?;
            create(path).with_context(unusable)?;
        }
        let path = path.canonicalize().with_context(unusable)?;
        let lock = path.join("lock");
        // One run under `sudo` would leave files that the folder's owner can no longer open.
        ensure!(
            fs::metadata(&lock)
                .ok()
                .is_none_or(|lock| user::is_current(lock.uid())),
            "{} holds another user's data: run as that user, or choose another folder",
            path.display()
        );
        let lock = private_file(&lock).with_context(unusable)?;
        let started = Instant::now();
        loop {
            match lock.try_lock() {
                Ok(()) => break,
                Err(TryLockError::WouldBlock) if started.elapsed() < HANDOVER => {
                    thread::sleep(POLL)
                }
                Err(TryLockError::WouldBlock) => bail!(
                    "{} is in use by another `sei-token-broker dev`: stop that one, or choose \
                     another folder",
                    path.display()
                ),
                Err(TryLockError::Error(error)) => return Err(error).with_context(unusable),
            }
        }
        Ok(Self(Arc::new(Claim {
            path,
            tether: lock.into(),
            janitor: None,
        })))
    }

    /// Makes a folder that is removed once it is dropped or this process ends.
    pub fn temporary() -> anyhow::Result<Self> {
        // Root's own temporary folder may be closed to the user that Postgres runs as.
        let parent = if user::is_root() {
            "/tmp".into()
        } else {
            env::temp_dir()
        };
        let path = std::path::absolute(parent.join(format!("sei-token-broker-{}", random(12))))?;
        create(&path).with_context(|| format!("cannot make {}", path.display()))?;
        let (end, tether) = io::pipe()?;
        let janitor = Command::new(SHELL)
            .args(["-c", r#"read -r _; rm -rf -- "$1""#, "janitor"])
            .arg(&path)
            .stdin(end)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()
            .context("cannot start a shell")?;
        Ok(Self(Arc::new(Claim {
            path,
            tether: tether.into(),
            janitor: Some(Reaped(janitor)),
        })))
    }

    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// The secret in the file `name`, which only its owner can read. `generate` makes it once.
    pub(crate) fn secret(
        &self,
        name: &str,
        generate: impl FnOnce() -> Secret,
    ) -> anyhow::Result<Secret> {
        let path = self.path().join(name);
        match fs::read_to_string(&path).map(Secret::new) {
            Ok(text) => Ok(Secret::new(text.expose().trim())),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let secret = generate();
                write_whole(&path, &secret).map(|()| secret)
            }
            Err(error) => Err(error),
        }
        .with_context(|| format!("cannot keep a secret in {}", path.display()))
    }

    pub(crate) fn replace_secret(&self, name: &str, secret: &Secret) -> anyhow::Result<()> {
        let path = self.path().join(name);
        write_whole(&path, secret)
            .with_context(|| format!("cannot keep a secret in {}", path.display()))
    }

    /// A password that needs no quoting, in a URL or a configuration file.
    pub(super) fn password(&self, name: &str) -> anyhow::Result<Secret> {
        self.secret(name, || Secret::new(random(32)))
    }

    pub(super) fn is_temporary(&self) -> bool {
        self.0.janitor.is_some()
    }

    pub(super) fn tether(&self) -> io::Result<OwnedFd> {
        self.0.tether.try_clone()
    }
}

/// Opens an empty file that only its owner can read.
pub(super) fn private_file(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o600)
        .open(path)
}

pub(super) fn random(length: usize) -> String {
    Alphanumeric.sample_string(&mut rand::rng(), length)
}

/// Makes a folder that no other user can list. Under root they can pass through, as Postgres must.
pub(super) fn create(path: &Path) -> io::Result<()> {
    DirBuilder::new().mode(0o700).create(path)?;
    if user::is_root() {
        fs::set_permissions(path, fs::Permissions::from_mode(0o711))?;
    }
    Ok(())
}

/// A crash leaves all of the secret or no file, never a part that would pass for the whole.
fn write_whole(path: &Path, secret: &Secret) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    let mut file = private_file(&draft)?;
    file.write_all(secret.expose().as_bytes())?;
    file.sync_all()?;
    fs::rename(draft, path)
}
