//! Promise 5: no lockout.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::broker::simulation::faults::{Faults, Part};
use crate::broker::simulation::gateway::{Gateway, Request, Verdict};
use crate::broker::simulation::world::{FIRST_PAUSE, World};

/// The manual's figures: on the replica that proved the password, and on one that waited for it.
const WINDOWS: [Duration; 2] = [Duration::from_millis(250), Duration::from_millis(650)];

/// Counts the wrong passwords so far, now that request `latest` has been refused.
pub fn check_refusals(world: &World, latest: usize) -> Result<(), String> {
    let (gateway, faults, oracle) = (
        world.gateway.lock(),
        world.faults.lock(),
        world.oracle.lock(),
    );
    if faults.have_overlapped() {
        return Ok(());
    }
    let counts = |request: &&Request| counts(request, &gateway, &faults);
    let is_typo = |request: &&Request| {
        request
            .password
            .as_ref()
            .is_some_and(|one| !oracle.real_passwords.contains(one))
    };
    let password = &gateway.requests[latest].password;
    let counted = || gateway.requests.iter().filter(counts);
    let tries: Vec<_> = counted()
        .filter(|request| request.password == *password)
        .collect();
    let apps = BTreeSet::from_iter(tries.iter().map(|request| &request.app_key)).len();
    let so_far = Duration::ZERO..=world.now();

    if tries.len() > if apps == 1 { 2 } else { 3 } {
        return Err(format!(
            "promise 5: {apps} apps sent one wrong password {} times",
            tries.len()
        ));
    }
    if let [first, .., last] = tries[..]
        && tries.len() > apps.min(2)
        && last.sent < first.sent + FIRST_PAUSE
        && !faults.disturbed(Part::Clocks, so_far.clone())
    {
        return Err("promise 5: a wrong password was sent again during its pause".into());
    }
    // Only the database counts trials.
    let typos =
        BTreeSet::from_iter(counted().filter(is_typo).map(|request| &request.password)).len();
    if typos > 3 && !oracle.trials_are_forgiven && !faults.disturbed(Part::Database, so_far) {
        return Err(format!(
            "promise 5: {typos} unproven wrong passwords were sent"
        ));
    }
    let mut in_a_row = gateway
        .wrong_in_a_row
        .iter()
        .map(|&number| &gateway.requests[number]);
    match gateway.is_locked() && in_a_row.all(|request| counts(&request) && !is_typo(&request)) {
        true => Err("promise 5: wrong passwords locked the account".into()),
        false => Ok(()),
    }
}

/// Not an admin's own trial, a refusal that the broker could not learn of or pass on in time, nor
/// a password that had worked moments before.
fn counts(request: &Request, gateway: &Gateway, faults: &Faults) -> bool {
    let (Some(Verdict::WrongPassword), Some(answered)) = (request.verdict, request.answered) else {
        return false;
    };
    let had_just_worked = |proof: &Request| {
        let window = WINDOWS[usize::from(proof.pid != request.pid)];
        proof.password == request.password
            && proof.issued().is_some()
            && proof
                .answered
                .is_some_and(|at| (at..at + window).contains(&request.sent))
    };
    !request.by_admin
        && !faults.silenced(request.pid, request.sent, answered)
        && !gateway.requests.iter().any(had_just_worked)
}
