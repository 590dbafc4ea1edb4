//! Cleaning up after a test binary that is killed, or that keeps something in a static.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

/// Runs a command when it is dropped or this process ends, whichever comes first.
pub struct Reaper(Child);

impl Reaper {
    pub fn arm(command: &[&str]) -> Self {
        let shell = Command::new("/bin/sh")
            .args(["-c", r#"read -r _; exec "$@""#, "reaper"])
            .args(command)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn();
        Self(shell.unwrap())
    }

    pub fn disarm(&mut self) {
        self.0.kill().unwrap();
    }
}

impl Drop for Reaper {
    fn drop(&mut self) {
        // Waiting closes the shell's input first.
        self.0.wait().ok();
    }
}
