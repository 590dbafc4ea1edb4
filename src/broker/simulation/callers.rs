//! Services that read tokens, and now and then report one as rejected.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::sleep;
use uuid::Uuid;

use super::gateway::number_of;
use super::oracle;
use super::process::Process;
use super::world::World;
use crate::audit::RequestContext;
use crate::broker::{Error, Reader, ServedToken};
use crate::id::{AppId, RequestId};
use crate::registry::{App, Caller};
use crate::secret::Secret;

static CALLER: LazyLock<Caller> = LazyLock::new(Caller::example);

/// Reads until `end`: one at a time, and in bursts of every app on every replica.
pub async fn call(world: &Arc<World>, apps: &[AppId], end: Duration) {
    let (longest_gap, reports) = (world.pick(&[800, 2000, 6000]), world.one_in(2));
    let mut callers = JoinSet::new();
    while world.now() < end {
        let mut reads = vec![(world.any_replica(), world.pick(apps))];
        if world.one_in(10) {
            let replicas = world.replicas.lock().clone();
            reads.extend(
                replicas
                    .iter()
                    .flat_map(|one| apps.iter().map(|&app| (one.clone(), app))),
            );
        }
        for (process, app) in reads {
            let world = world.clone();
            callers.spawn(async move {
                let token = read(&world, &process, app).await;
                if let Some(token) = token.filter(|_| reports && world.one_in(12)) {
                    sleep(world.millis(0..4000)).await;
                    report(&world, &world.any_replica(), app, token).await;
                }
            });
        }
        sleep(world.millis(0..longest_gap)).await;
    }
    callers.join_all().await;
}

pub async fn read(world: &World, process: &Process, app: AppId) -> Option<Secret> {
    let reading = async {
        let (app, began) = (process.catalog.app(app)?, world.now());
        let is_warm = oracle::must_not_wait(world, process, &app);
        let answer = process
            .broker
            .tokens
            .read(&app, reader(), 0, process.clock.now())
            .await;
        let token = check(world, process, &app, answer);
        if is_warm && (token.is_none() || world.now() > began) {
            world.report(Err(format!(
                "promise 4: {} kept a reader of {} waiting",
                process.pid, app.name
            )));
        }
        token
    };
    process.run(reading).await?
}

async fn report(world: &World, process: &Process, app: AppId, token: Secret) {
    let reporting = async {
        let app = process.catalog.app(app)?;
        world.tell(format!(
            "{} is told that {} was rejected",
            process.pid,
            token.expose()
        ));
        world.oracle.lock().reported.insert(number_of(&token));
        let answer = process.broker.tokens.renew(&app, reader(), &token).await;
        check(world, process, &app, answer)
    };
    if process
        .run(reporting)
        .await
        .flatten()
        .is_some_and(|other| other.expose() == token.expose())
    {
        world.report(Err(format!(
            "promise 2: {} was given in place of itself",
            token.expose()
        )));
    }
}

fn check(
    world: &World,
    process: &Process,
    app: &App,
    answer: Result<ServedToken, Error>,
) -> Option<Secret> {
    let (pid, name) = (process.pid, &app.name);
    match answer {
        Ok(served) => {
            let token = served.token.data.access_token.clone();
            world.tell(format!(
                "{pid} serves {} of {name} for {} s",
                token.expose(),
                served.expires_in
            ));
            world.report(oracle::check_token(world, process, app, &served));
            Some(token)
        }
        Err(error) => {
            world.tell(match &error {
                Error::Upstream { failure, .. } => {
                    format!("{pid} refuses {name}: {:?}", failure.cause)
                }
                other => format!("{pid} refuses {name}: {other:?}"),
            });
            world.report(oracle::check_error(world, process, app, &error));
            None
        }
    }
}

fn reader() -> Reader<'static> {
    Reader {
        caller: &CALLER,
        request: RequestContext {
            id: RequestId(Uuid::nil()),
            client_address: None,
            trace_id: None,
        },
    }
}
