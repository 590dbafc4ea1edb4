//! An admin, and the changes at SEI that they do not always keep up with.

use std::time::Duration;

use tokio::time::sleep;

use super::upstream::BY_ADMIN;
use super::world::World;
use crate::audit::Origin;
use crate::broker::Proof;
use crate::broker::store::memory::label;
use crate::id::AppId;
use crate::registry::{
    self, AppEdit, ApplyTo, CredentialsPatch, Filter, IfMatch, Patch, StoredApp,
};
use crate::secret::Secret;

#[derive(Clone, Copy, Debug)]
pub enum Plot {
    NothingChanges,
    PasswordChanges,
    OneAppSecretIsWrong,
    TyposAreStored,
}

pub async fn act(world: &World, plot: Plot, apps: &[AppId], end: Duration) {
    let everyday = async {
        while let Some(wait) =
            Some(world.millis(3000..60_000)).filter(|wait| world.now() + *wait < end)
        {
            sleep(wait).await;
            match world.below(3) {
                0 => {
                    edit(
                        world,
                        world.pick(apps),
                        "verify",
                        Proof::Required,
                        StoredApp::verify,
                    )
                    .await
                }
                _ => revoke(world, world.pick(apps)).await,
            };
        }
    };
    let unfolding = async {
        sleep(world.millis(0..25_000)).await;
        match plot {
            Plot::NothingChanges => {}
            Plot::PasswordChanges => {
                change_password(world, "second-password");
                let wait = world.millis(0..60_000);
                if world.now() + wait < end {
                    sleep(wait).await;
                    let apply_to = world.pick(&[ApplyTo::App, ApplyTo::Account]);
                    store_password(
                        world,
                        world.pick(apps),
                        "second-password",
                        Proof::Required,
                        apply_to,
                    )
                    .await;
                }
            }
            Plot::OneAppSecretIsWrong => store_app_secret(world, apps[0], "wrong").await,
            Plot::TyposAreStored => {
                for typo in (0..8).take_while(|_| world.now() < end) {
                    let apply_to = world.pick(&[ApplyTo::App, ApplyTo::Account]);
                    store_password(
                        world,
                        world.pick(apps),
                        &format!("typo{typo}"),
                        Proof::Skipped,
                        apply_to,
                    )
                    .await;
                    sleep(world.millis(0..4000)).await;
                }
            }
        }
    };
    tokio::join!(biased; everyday, unfolding);
}

/// Also unlocks the account.
pub fn change_password(world: &World, password: &str) {
    world.tell(format!("the password at SEI becomes {password}"));
    world.oracle.lock().real_passwords.insert(password.into());
    let mut gateway = world.gateway.lock();
    (gateway.password, gateway.wrong_in_a_row) = (password.into(), Vec::new());
}

pub async fn revoke(world: &World, app: AppId) -> bool {
    edit(world, app, "revoke", Proof::Skipped, |app| Ok(app.revoke())).await
}

pub async fn store_password(
    world: &World,
    app: AppId,
    password: &str,
    proof: Proof,
    apply_to: ApplyTo,
) -> bool {
    let patch = CredentialsPatch {
        password: Patch::Set(Secret::new(password)),
        ..CredentialsPatch::default()
    };
    let whom = if apply_to == ApplyTo::App {
        "for"
    } else {
        "for the account of"
    };
    let work_out = |app: StoredApp| app.replace_credentials(patch.clone(), apply_to);
    edit(
        world,
        app,
        &format!("store {password} {whom}"),
        proof,
        work_out,
    )
    .await
}

pub async fn store_app_secret(world: &World, app: AppId, secret: &str) {
    let patch = CredentialsPatch {
        app_secret: Patch::Set(Secret::new(secret)),
        ..CredentialsPatch::default()
    };
    let work_out = |app: StoredApp| app.replace_credentials(patch.clone(), ApplyTo::App);
    edit(
        world,
        app,
        &format!("store the AppSecret `{secret}` for"),
        Proof::Skipped,
        work_out,
    )
    .await;
}

/// Returns whether the admin was told that it worked.
async fn edit(
    world: &World,
    app: AppId,
    verb: &str,
    proof: Proof,
    work_out: impl Fn(StoredApp) -> registry::Result<AppEdit>,
) -> bool {
    let (process, name) = (
        world.any_replica(),
        world.database.lock().apps[&app].name.clone(),
    );
    world.tell(format!("an admin asks {} to {verb} {name}", process.pid));
    let work_out = |app| {
        let mut edit = work_out(app)?;
        label(&mut edit.after);
        Ok(edit)
    };
    let admin = &process.broker.admin;
    let editing = admin.edit(
        Filter::named(&name),
        &IfMatch(None),
        proof,
        &Origin::BROKER,
        work_out,
    );
    let worked = matches!(process.run(BY_ADMIN.scope((), editing)).await, Some(Ok(_)));
    world.tell(format!(
        "the admin's change of {name} {}",
        if worked { "is made" } else { "fails" }
    ));
    worked
}
