//! One story: some replicas and apps, a minute of trouble, and then proof that it all mends.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::admin::{self, Plot};
use super::faults::Part;
use super::process::Pid;
use super::upstream::APP_SECRET;
use super::world::{LIFE, Story, World};
use super::{callers, lifecycle, nemesis, oracle};
use crate::app_settings::SettingsPatch;
use crate::broker::Proof;
use crate::broker::store::memory::{Flaw, TENANT, draft_app};
use crate::clock::Clock;
use crate::id::AppId;
use crate::registry::{ApplyTo, CredentialsPatch, Patch};
use crate::secret::Secret;
use crate::sei::GrantType;

const TROUBLE: Duration = Duration::from_secs(50);
const FIRST_PASSWORD: &str = "first-password";

pub fn play(seed: u64, flaw: Option<Flaw>) -> Story {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build();
    runtime.unwrap().block_on(async {
        let world = World::new(seed, flaw);
        let apps = populate(&world);
        let story = async {
            make_trouble(&world, &apps).await;
            mend(&world, &apps).await
        };
        let ending = timeout(Duration::from_secs(600), story).await;
        world.report(ending.unwrap_or_else(|_| Err("the story does not end".into())));
        world.end()
    })
}

/// One to five apps on one account, and two or three replicas.
fn populate(world: &Arc<World>) -> Vec<AppId> {
    admin::change_password(world, FIRST_PASSWORD);
    let secret = |text: &str| Patch::Set(Secret::new(text));
    let add_app = |number| {
        let grant = world.pick(&[GrantType::ClientCredentials, GrantType::Password]);
        world.tell(format!("app{number} has the {grant:?} grant"));
        let settings = SettingsPatch {
            token_url: Patch::Set("https://sei.invalid/token".to_owned().try_into().unwrap()),
            grant_type: Patch::Set(grant),
            max_ttl: Patch::Set(LIFE.as_secs() as u32),
            ..SettingsPatch::default()
        };
        let credentials = CredentialsPatch {
            app_key: secret(&format!("app{number}")),
            app_secret: secret(APP_SECRET),
            username: secret("svc"),
            password: secret(FIRST_PASSWORD),
            certificate: Patch::Keep,
        };
        let app = draft_app(&TENANT, number, settings, credentials).after;
        world.database.lock().put_app(app.clone());
        app.id
    };
    let apps = (0..world.pick(&[1, 1, 2, 3, 5])).map(add_app).collect();
    let clock = Clock::simulated();
    for replica in 0..world.pick(&[2, 3]) {
        let process = lifecycle::start(world, Pid { replica, run: 0 }, clock.another_machine());
        world.replicas.lock().push(process);
    }
    apps
}

/// Each story has only some kinds of fault, so that those get to show what they can do alone.
async fn make_trouble(world: &Arc<World>, apps: &[AppId]) {
    use Plot::*;
    let mut parts = vec![
        Part::Cache,
        Part::Database,
        Part::Upstream,
        Part::Process(Pid::default()),
        Part::Clocks,
    ];
    parts.retain(|&part| world.one_in(if part == Part::Clocks { 4 } else { 2 }));
    let plot = world.pick(&[
        NothingChanges,
        NothingChanges,
        PasswordChanges,
        PasswordChanges,
        OneAppSecretIsWrong,
        TyposAreStored,
    ]);
    {
        let mut faults = world.faults.lock();
        faults.strike_odds = world.pick(&[0, 0, 40, 150]);
        faults.may_overlap = parts.starts_with(&[Part::Cache, Part::Database]) && world.one_in(2);
        let overlap = if faults.may_overlap {
            "; both stores may fail at once"
        } else {
            ""
        };
        world.tell(format!("{plot:?}{overlap}"));
    }
    let trouble = async {
        tokio::join!(biased; callers::call(world, apps, TROUBLE), nemesis::cause(world, &parts, TROUBLE), admin::act(world, plot, apps, TROUBLE));
    };
    tokio::join!(biased; trouble, async {
        sleep(TROUBLE).await;
        world.faults.lock().strike_odds = 0;
    });
}

/// With the right credentials stored, every replica serves every app, and every token can be killed.
async fn mend(world: &Arc<World>, apps: &[AppId]) -> Result<(), String> {
    let calm = world.faults.lock().last_end();
    sleep(calm.saturating_sub(world.now()) + Duration::from_secs(5)).await;
    world.tell("the account's refused trials pass out of their window".into());
    world.database.lock().trials.clear();
    world.oracle.lock().trials_are_forgiven = true;
    admin::change_password(world, "last-password");
    admin::store_app_secret(world, apps[0], APP_SECRET).await;
    if !admin::store_password(
        world,
        apps[0],
        "last-password",
        Proof::Required,
        ApplyTo::Account,
    )
    .await
    {
        return Err("the admin cannot store the right password".into());
    }
    sleep(Duration::from_secs(1)).await;
    let replicas = world.replicas.lock().clone();
    for process in replicas {
        for &app in apps {
            callers::read(world, &process, app)
                .await
                .ok_or("a mended app is not served")?;
        }
    }
    for &app in apps {
        admin::revoke(world, app).await;
    }
    // A replica that died may have left a token hidden from the others for a while.
    while !world.database.lock().mints.is_empty() {
        sleep(Duration::from_secs(1)).await;
    }
    oracle::check_none_is_left(world)
}
