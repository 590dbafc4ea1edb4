//! `completions`

use clap::CommandFactory;
use clap_complete::Shell;

const NAME: &str = env!("CARGO_PKG_NAME");

pub(super) fn run(shell: Shell) -> anyhow::Result<()> {
    // Into memory first, since the generator panics on a closed pipe.
    let (mut command, mut script) = (super::Cli::command(), Vec::new());
    clap_complete::generate(shell, &mut command, NAME, &mut script);
    // For bash, clap_complete 4.6 spells a name with hyphens in two ways, and so completes no verb.
    let [stray, usual] = ["__subcmd__", "__"].map(|hyphen| NAME.replace('-', hyphen));
    super::say(
        String::from_utf8(script)?
            .replace(&stray, &usual)
            .trim_end(),
    )
}
