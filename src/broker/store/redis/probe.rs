//! Tries on a new connection all that the broker will ask of it, so that a Redis which answers but
//! cannot be used stays down.

use std::time::Duration;

use redis::{Arg, Cmd, cmd};

use super::PREFIX;
use super::announcements::{entry, range};
use super::connection::Connection;
use super::fault::{Fault, within};

/// Calls each command that the other scripts need, and leaves the key as it was. It writes first,
/// since a Redis that is full lets a script go on once it has written. Redis 7.0 does not say
/// which of a script's commands it has refused.
const SCRIPT: &str = "
    local refusal
    local function try(command, ...)
        local answer = redis.pcall(command, KEYS[1], ...)
        if type(answer) ~= 'table' or not answer.err then return answer end
        refusal = refusal or redis.error_reply(answer.err .. ' (' .. command .. ')')
    end
    if try('SET', '', 'NX', 'PX', 1) then try('DEL') end
    try('MGET')
    try('PTTL')
    return refusal";

/// The keys of a script that has failed. Redis may refuse only these: by its ACL, or because their
/// node of a Cluster is full.
#[derive(Clone, Default)]
pub(super) struct Suspects(Vec<Vec<u8>>);

impl Suspects {
    pub fn of(command: &Cmd) -> Self {
        let mut words = command.args_iter().filter_map(|word| match word {
            Arg::Simple(word) => Some(word),
            _ => None,
        });
        let count = match (words.next(), words.nth(1)) {
            (Some(b"EVAL"), Some(count)) => String::from_utf8_lossy(count).parse().unwrap_or(0),
            _ => 0,
        };
        Self(words.take(count).map(Vec::from).collect())
    }
}

/// Each command gets the usual time, since a Redis that is slower would be dropped at once.
pub(super) async fn probe(
    connection: &mut Connection,
    Suspects(suspects): &Suspects,
    timeout: Duration,
) -> Result<(), Fault> {
    let script = |keys: &[Vec<u8>]| cmd("EVAL").arg(SCRIPT).arg(keys.len()).arg(keys).take();
    let commands = [
        Some(script(&[format!("{PREFIX}:probe").into()])),
        (!suspects.is_empty()).then(|| script(suspects)),
        Some(range("+")),
        Some(entry(&[])),
    ];
    for command in commands.iter().flatten() {
        within(timeout, connection.run::<()>(command)).await?;
    }
    Ok(())
}
