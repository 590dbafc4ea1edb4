//! Promise 2, no dead token, and promise 4, no waiting. Also that nothing late replaces what is newer.

use std::collections::BTreeSet;
use std::time::Duration;

use super::SPREAD;
use crate::broker::simulation::faults::Part;
use crate::broker::simulation::gateway::{Request, number_of};
use crate::broker::simulation::process::Process;
use crate::broker::simulation::world::{LIFE, World};
use crate::broker::{Error, ServedToken};
use crate::registry::App;
use crate::sei::Cause;

/// The longest back-off, by which an outage can outlast its cause.
const LONGEST_ECHO: Duration = Duration::from_secs(30);

pub fn check_token(
    world: &World,
    process: &Process,
    app: &App,
    served: &ServedToken,
) -> Result<(), String> {
    let (number, now) = (number_of(&served.token.data.access_token), world.now());
    world
        .oracle
        .lock()
        .served
        .entry((number, process.pid))
        .or_insert(now);
    {
        let gateway = world.gateway.lock();
        let request = &gateway.requests[number];
        let issued = request.issued().unwrap();
        if issued.is_ended_by_reuse
            || now + Duration::from_secs(served.expires_in) > issued.at + LIFE
        {
            return Err(format!(
                "promise 2: t{number} will not last its {} s",
                served.expires_in
            ));
        }
        // A replica serves a revoked token only until its copy hears of the revocation.
        if process.catalog.app(app.id).unwrap().generation.to_string() != request.generation {
            return Err(format!(
                "promise 2: t{number} is of a generation that has passed"
            ));
        }
        if issued.is_revoked
            && world.database.lock().apps[&app.id].generation.to_string() == request.generation
        {
            return Err(format!(
                "promise 2: t{number} was killed, though nobody revoked it"
            ));
        }
    }
    check_order(world, process, number)?;
    check_stored_failure(world, app)
}

/// Once a token has been served, no replica goes back to an older one, or stays with it for long.
fn check_order(world: &World, process: &Process, number: usize) -> Result<(), String> {
    let (gateway, faults, now) = (world.gateway.lock(), world.faults.lock(), world.now());
    for (&(newer, server), &since) in world
        .oracle
        .lock()
        .served
        .range((number + 1, Default::default())..)
    {
        let request = &gateway.requests[newer];
        if request.generation != gateway.requests[number].generation || faults.have_overlapped() {
            continue;
        }
        let could_have_heard = now > since + SPREAD
            && !faults.disturbed(Part::Cache, request.sent..=now)
            && !faults.silenced(server, since, since)
            && !faults.disturbed(Part::Process(process.pid), now - SPREAD..=now)
            // To a clock that is ahead, the newer token may look expired.
            && !faults.disturbed(Part::Clocks, now..=now);
        if server == process.pid || could_have_heard {
            return Err(format!(
                "t{number} is older than t{newer}, which {server} has served"
            ));
        }
    }
    Ok(())
}

/// The stored failure, which decides the app's state, is never older than a stored success.
fn check_stored_failure(world: &World, app: &App) -> Result<(), String> {
    let (database, gateway) = (world.database.lock(), world.gateway.lock());
    let backoff = database
        .health
        .get(&app.id)
        .and_then(|health| health.backoff.as_ref());
    let Some(failed) =
        backoff.and_then(|backoff| backoff.failure.tracking_id.as_ref()?.parse::<usize>().ok())
    else {
        return Ok(());
    };
    let failure = &gateway.requests[failed];
    let recorded = database
        .mints
        .values()
        .filter(|row| row.record.fence.is_some());
    let mut minted = recorded.map(|row| number_of(&row.record.revocable.access_token));
    let is_newer = |&number: &usize| {
        number > failed && gateway.requests[number].generation == failure.generation
    };
    let is_current = database.apps[&app.id].generation.to_string() == failure.generation;
    match minted.find(is_newer) {
        Some(number)
            if is_current && !failure.by_admin && !world.faults.lock().have_overlapped() =>
        {
            Err(format!(
                "the failure of #{failed} stands, but is older than t{number}"
            ))
        }
        _ => Ok(()),
    }
}

/// A read fails only for a reason, and one app's refusal is none for its siblings.
pub fn check_error(
    world: &World,
    process: &Process,
    app: &App,
    error: &Error,
) -> Result<(), String> {
    check_stored_failure(world, app)?;
    let (gateway, faults, now) = (world.gateway.lock(), world.faults.lock(), world.now());
    let credentials = process
        .catalog
        .credentials(&process.catalog.app(app.id).unwrap());
    let password = credentials.unwrap().unwrap().account.unwrap().password;
    let refused = || {
        gateway
            .requests
            .iter()
            .filter(|request| is_refused(request))
    };
    let with_this_password =
        refused().filter(|request| request.password.as_deref() == Some(password.expose()));
    let suspects = BTreeSet::from_iter(with_this_password.map(|request| request.app_key.as_str()));
    let in_trouble = |part| matches!(part, Part::Upstream | Part::Process(_));
    let cut_short = faults
        .during(Duration::ZERO..=now)
        .filter(|part| matches!(part, Part::Process(_)))
        .count();
    let changes = world.database.lock().apps[&app.id].version - app.version;
    let has_a_reason = match error {
        Error::Upstream { failure, .. } => match failure.cause {
            // A replica whose copy is behind can meet the pause of the app's newer credentials.
            Cause::CredentialsRejected if changes > 0 => {
                refused().any(|request| request.app_key == app.name.as_str())
            }
            Cause::CredentialsRejected => suspects.contains(app.name.as_str()),
            Cause::AccountPaused => suspects.len() >= 2,
            // Trials that a replica never finished can use up the limit, or crowd others out.
            Cause::AccountAtLimit | Cause::Timeout
                if refused().count() + cut_short >= 3
                    && (cut_short > 0 || failure.cause != Cause::Timeout) =>
            {
                true
            }
            Cause::Timeout
                if refused().count() >= 3
                    && faults.disturbed(Part::Database, Duration::ZERO..=now) =>
            {
                true
            }
            // A jump during a mint looks like a suspension, which the token may not have outlived.
            Cause::UnusableToken if !faults.skew.is_zero() => true,
            Cause::AccountAtLimit => false,
            // Each change of the app makes its reader start again.
            Cause::Timeout if changes >= 3 => true,
            _ => {
                faults.have_overlapped()
                    || faults
                        .during(now.saturating_sub(LONGEST_ECHO)..=now)
                        .any(in_trouble)
            }
        },
        Error::TooSoon(_) => true,
        _ => false,
    };
    match has_a_reason {
        true => Ok(()),
        false => Err(format!(
            "a read of {} failed for no reason: {error:?}",
            app.name
        )),
    }
}

/// Whether this replica's last token for the app, or its successor, should be at hand: it was read
/// before its renewal was due, and nothing has gone wrong since.
pub fn must_not_wait(world: &World, process: &Process, app: &App) -> bool {
    let (gateway, oracle, now) = (world.gateway.lock(), world.oracle.lock(), world.now());
    let generation = app.generation.to_string();
    let refused = gateway
        .requests
        .iter()
        .filter(|request| is_refused(request));
    let suspects = BTreeSet::from_iter(refused.map(|request| request.app_key.as_str()));
    let mut served = oracle
        .served
        .iter()
        .rev()
        .map(|(&(number, pid), &at)| (number, pid, at));
    let last = served.find(|&(number, pid, _)| {
        pid == process.pid && gateway.requests[number].generation == generation
    });
    last.is_some_and(|(number, _, first_read)| {
        let sent = gateway.requests[number].sent;
        first_read < sent + LIFE * 7 / 10
            && now < sent + LIFE * 3 / 2
            && oracle.reported.range(number..).next().is_none()
            && world.database.lock().apps[&app.id].generation == app.generation
            && world.faults.lock().during(sent..=now).next().is_none()
            && suspects.len() < 2
            && !suspects.contains(app.name.as_str())
    })
}

/// After every app has been revoked, a token lives only if its replica died before recording it.
pub fn check_none_is_left(world: &World) -> Result<(), String> {
    let (gateway, faults) = (world.gateway.lock(), world.faults.lock());
    let is_left = |request: &Request| {
        request
            .issued()
            .zip(request.answered)
            .is_some_and(|(token, answered)| {
                !(token.is_revoked
                    || faults.has_died(request.pid)
                        && faults.silenced(request.pid, answered, answered))
            })
    };
    match gateway.requests.iter().position(is_left) {
        Some(number) => Err(format!("t{number} outlived the revocation of its app")),
        None => Ok(()),
    }
}

fn is_refused(request: &Request) -> bool {
    request.verdict.is_some() && request.issued().is_none()
}
