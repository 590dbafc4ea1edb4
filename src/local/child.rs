//! What starting and waiting for any child process needs.

use std::process::Child;
use std::time::Duration;

pub(super) const SHELL: &str = "/bin/sh";
pub(super) const POLL: Duration = Duration::from_millis(10);

/// A child that is waited for when dropped.
pub(super) struct Reaped(pub Child);

impl Drop for Reaped {
    fn drop(&mut self) {
        if let Err(error) = self.0.wait() {
            tracing::warn!(%error, "cannot wait for a child process");
        }
    }
}
