//! The things that SEI's documents leave open, and that `probe` finds out.

use serde::{Deserialize, Serialize};

/// Which way the sandbox goes in each. The defaults are what the broker assumes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Behaviour")]
pub struct Behaviour {
    /// Where `invalidate_token` looks for the token; the header is named `access_token`
    #[arg(long, value_enum, value_name = "PLACE", default_value_t)]
    pub invalidate_token_in: TokenPlace,

    /// Answer 200 to a revocation that has no token there, in place of 400
    #[arg(long)]
    pub ignore_missing_token: bool,

    /// What `invalidate_token` can kill; it answers 200 all the same
    #[arg(long, value_enum, value_name = "WHAT", default_value_t)]
    pub revocation_kills: RevocationKills,

    /// How long a revoked token goes on working
    #[arg(long, value_name = "SECONDS", default_value_t)]
    pub revocation_delay: u32,

    /// What a mint does while the app has a live token for that account
    #[arg(long, value_enum, value_name = "EFFECT", default_value_t)]
    pub second_mint: SecondMint,

    /// Let a refresh end the access token that it replaces
    #[arg(long)]
    pub refresh_ends_token: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum TokenPlace {
    #[default]
    AccessToken,
    Token,
    Header,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum RevocationKills {
    #[default]
    AccessToken,
    AnyToken,
    Nothing,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum SecondMint {
    #[default]
    NewToken,
    EndsEarlier,
    SameToken,
}
