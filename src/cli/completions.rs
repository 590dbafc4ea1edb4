//! `completions`

use clap::CommandFactory;
use clap_complete::Shell;

pub(super) fn run(shell: Shell) -> anyhow::Result<()> {
    // Into memory first, since the generator panics on a closed pipe.
    let (mut command, mut script) = (super::Cli::command(), Vec::new());
    clap_complete::generate(shell, &mut command, env!("CARGO_PKG_NAME"), &mut script);
    super::say(String::from_utf8(script)?.trim_end())
}
