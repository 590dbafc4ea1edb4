//! The user that Postgres runs as when we are root, which it refuses to be.

use std::io;
use std::os::unix::fs::lchown;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use anyhow::Context;

use super::child::SHELL;

pub(super) fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

pub(super) fn is_current(uid: u32) -> bool {
    rustix::process::geteuid().as_raw() == uid
}

#[derive(Clone, Copy)]
pub(super) struct User {
    uid: u32,
    gid: u32,
}

impl User {
    /// An unprivileged user, or `None` if we are one already.
    pub fn unprivileged() -> anyhow::Result<Option<Self>> {
        if !is_root() {
            return Ok(None);
        }
        let user = ["postgres", "nobody"].into_iter().find_map(Self::named);
        user.map(Some)
            .context("Postgres cannot run as root, and there is no user `postgres`")
    }

    fn named(name: &str) -> Option<Self> {
        let id = |flag| {
            let output = Command::new("id").args([flag, name]).output().ok()?;
            str::from_utf8(&output.stdout).ok()?.trim().parse().ok()
        };
        Some(Self {
            uid: id("-u")?,
            gid: id("-g")?,
        })
    }

    pub fn impersonate(self, command: &mut Command) {
        command.uid(self.uid).gid(self.gid);
    }

    pub fn give(self, path: &Path) -> io::Result<()> {
        lchown(path, Some(self.uid), Some(self.gid))
    }

    /// Asks the kernel, as this user, rather than guess from modes and ACLs.
    pub fn can_enter(self, folder: &Path) -> io::Result<bool> {
        let mut test = Command::new(SHELL);
        test.args(["-c", r#"test -x "$1""#, "test"])
            .arg(folder)
            .env_clear()
            .current_dir("/");
        self.impersonate(&mut test);
        Ok(test.status()?.success())
    }
}
