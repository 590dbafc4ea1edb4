//! What the durable store offers.

use std::time::Duration;

use super::fixture::{HOUR, Stores, eventually};
use crate::audit::{Action, Event, Origin};
use crate::broker::policy::{Fence, PasswordHistory, Stamp};
use crate::broker::store::*;
use crate::id::{BackoffId, LeaseOwner, TrialId};
use crate::registry::{self, App, ApplyTo, CredentialsPatch, Filter, IfMatch, Patch};
use crate::secret::Secret;

impl Stores {
    async fn pause_of(&self, app: &App) -> Option<i64> {
        let outcome = self.database.latest(app).await.unwrap();
        outcome.backoff().map(|pause| pause.fence().0)
    }

    async fn take_due(&self, app: &App) -> Vec<PendingRevocation> {
        self.database
            .take_due(Some(app.id), 16, HOUR)
            .await
            .unwrap()
    }
}

fn new_password() -> CredentialsPatch {
    CredentialsPatch {
        password: Patch::Set(Secret::new("new-password")),
        ..CredentialsPatch::default()
    }
}

pub async fn keeps_the_newest_outcome(stores: &Stores) {
    let (database, app) = (&stores.database, stores.app().await);
    assert_eq!(
        database.latest(&app).await.unwrap().fence(),
        Fence::default()
    );

    for (written, newest, is_paused) in [
        (Ok(2), 2, false),
        (Ok(1), 2, false),
        (Err(1), 2, false),
        (Err(2), 2, false),
        (Err(5), 5, true),
        (Err(4), 5, true),
        (Ok(3), 5, true),
        (Ok(6), 6, false),
        (Err(5), 6, false),
    ] {
        let version = match written {
            Ok(fence) => database.record_mint(&stores.mint(&app, fence)).await,
            Err(fence) => database.record_failure(&app, &stores.pause(fence)).await,
        };
        assert_eq!(version.unwrap(), AppVersion::Current);
        let outcome = database.latest(&app).await.unwrap();
        assert_eq!(
            (outcome.fence().0, outcome.backoff().is_some()),
            (newest, is_paused),
            "after {written:?}"
        );
    }
    let useless = MintRecord {
        fence: None,
        ..stores.mint(&app, 9)
    };
    database.record_mint(&useless).await.unwrap();
    assert_eq!(database.latest(&app).await.unwrap().fence(), Fence(6));
    let (_, saved) = stores.save(stores.stored(&app).revoke()).await;
    assert_eq!(saved.revoked.unwrap().tokens, 5, "late ones are kept too");
}

pub async fn ends_a_pause_for_new_credentials_only(stores: &Stores) {
    let (database, first) = (&stores.database, stores.app().await);
    let (revoked, _) = stores.save(stores.stored(&first).revoke()).await;
    let version = database
        .record_failure(&first, &stores.pause(1))
        .await
        .unwrap();
    assert_eq!(
        (version, stores.pause_of(&revoked).await),
        (AppVersion::Outdated, Some(1))
    );

    let under_way = Claim {
        subject: Subject::App(&revoked),
        owner: LeaseOwner::random(),
        fence: Fence(2),
        term: HOUR,
    };
    assert_eq!(database.claim(&under_way).await, Some(ClaimAnswer::Granted));
    let (verified, _) = stores.save(stores.stored(&revoked).verify().unwrap()).await;
    database
        .record_failure(&revoked, &stores.pause(2))
        .await
        .unwrap();
    assert_eq!(stores.pause_of(&verified).await, None);

    database
        .record_failure(&verified, &stores.pause(3))
        .await
        .unwrap();
    let edit = stores
        .stored(&verified)
        .replace_credentials(new_password(), ApplyTo::App);
    let (replaced, _) = stores.save(edit.unwrap()).await;
    database
        .record_failure(&verified, &stores.pause(4))
        .await
        .unwrap();
    assert_eq!(stores.pause_of(&replaced).await, None);

    let stale = database
        .save(&stores.stored(&first).revoke(), None, &Origin::BROKER)
        .await;
    assert!(matches!(stale, Err(registry::Error::Raced)));
}

pub async fn gives_a_refresh_token_out_once(stores: &Stores) {
    let (database, app) = (&stores.database, stores.app().await);
    let take = async |mint: &MintRecord| {
        let token = database.take_refresh_token(&app, mint.id).await.unwrap();
        token.map(|token| token.expose().to_owned())
    };
    let [first, second] = [1, 2].map(|fence| stores.mint(&app, fence));
    assert_eq!(take(&first).await, None);
    database.record_mint(&first).await.unwrap();
    assert_eq!(take(&first).await.unwrap(), "r1");
    database.record_mint(&first).await.unwrap();
    assert_eq!(take(&first).await, None, "a repeated write");

    database.record_mint(&second).await.unwrap();
    stores.save(stores.stored(&app).revoke()).await;
    assert_eq!(take(&second).await, None, "a revoked one");
}

pub async fn counts_trials_until_they_are_forgiven(stores: &Stores) {
    let database = &stores.database;
    let account = TrialAccount {
        tenant: stores.tenant.0.id,
        name: vec![1],
        former_names: Vec::new(),
        origin: "https://a.invalid".into(),
    };
    let limit = TrialLimit {
        refusals: 2,
        window: HOUR,
        abandoned_after: HOUR,
    };
    let admit = async |account, limit| {
        let id = TrialId::random();
        (id, database.admit(id, account, limit).await.unwrap())
    };
    let [(refused, _), (forgiven, _)] =
        [admit(&account, limit).await, admit(&account, limit).await];
    database.conclude(refused, true).await.unwrap();
    assert_eq!(admit(&account, limit).await.1, Admission::Queued);
    database.conclude(forgiven, false).await.unwrap();
    assert_eq!(admit(&account, limit).await.1, Admission::Admitted);

    let impatient = TrialLimit {
        abandoned_after: Duration::ZERO,
        ..limit
    };
    let is_exhausted = |admission| matches!(admission, Admission::Exhausted(wait) if (HOUR / 2..=HOUR).contains(&wait));
    eventually(async || is_exhausted(admit(&account, impatient).await.1)).await;
    let elsewhere = TrialAccount {
        origin: "https://b.invalid".into(),
        ..account.clone()
    };
    assert_eq!(admit(&elsewhere, limit).await.1, Admission::Admitted);
    let forgetful = TrialLimit {
        window: Duration::from_millis(1),
        ..limit
    };
    eventually(async || admit(&account, forgetful).await.1 == Admission::Admitted).await;
}

pub async fn queues_every_token_of_a_revoked_app(stores: &Stores) {
    let (database, app) = (&stores.database, stores.app().await);
    let progress = async |pending, untried| {
        assert_eq!(
            database.progress(app.id).await.unwrap(),
            RevocationProgress { pending, untried }
        );
    };
    let [before, overtaken] = [1, 2].map(|fence| stores.mint(&app, fence));
    database.record_mint(&before).await.unwrap();
    assert!(stores.take_due(&app).await.is_empty());

    let revoked = database
        .delete(Filter::named(&app.name), &IfMatch(None), &Origin::BROKER)
        .await;
    assert_eq!(revoked.unwrap().tokens, 1);
    let due = stores.take_due(&app).await.remove(0);
    assert_eq!(
        (
            due.token.unwrap().access_token.expose(),
            due.last_client.is_some()
        ),
        ("t1", true)
    );
    assert!(stores.take_due(&app).await.is_empty(), "it is hidden");
    database.postpone(before.id, Duration::ZERO).await.unwrap();
    assert_eq!(stores.take_due(&app).await[0].tries, 1);
    database.postpone(before.id, HOUR).await.unwrap();

    assert_eq!(
        database.record_mint(&overtaken).await.unwrap(),
        AppVersion::Outdated
    );
    progress(2, 1).await;
    let due = Vec::from_iter(stores.take_due(&app).await.iter().map(|due| due.mint));
    assert_eq!(due, [overtaken.id]);
    let event = Event::new(Action::TokenRevoked, Origin::BROKER, stores.clock.utc());
    database.complete(overtaken.id, event).await.unwrap();
    progress(1, 0).await;

    let new = stores.draft("new");
    let trial = stores.mint(&new.after.clone().into(), 1);
    database.record_trial(&trial, HOUR).await.unwrap();
    assert_eq!(database.progress(new.after.id).await.unwrap().pending, 1);
    database
        .save(&new, Some(&trial), &Origin::BROKER)
        .await
        .unwrap();
    assert_eq!(database.progress(new.after.id).await.unwrap().pending, 0);
}

pub async fn stores_a_password_for_a_whole_account(stores: &Stores) {
    let database = &stores.database;
    let [app, sibling, stranger] = [
        stores.app_of("shared").await,
        stores.app_of("SHARED").await,
        stores.app().await,
    ];
    database
        .record_failure(&sibling, &stores.pause(1))
        .await
        .unwrap();

    let edit = stores
        .stored(&app)
        .replace_credentials(new_password(), ApplyTo::Account);
    let (changed, saved) = stores.save(edit.unwrap()).await;

    assert_eq!(saved.siblings, std::slice::from_ref(&sibling.name));
    assert_eq!(stores.pause_of(&sibling).await, None);
    let login = |app: &App| database.login(&database.app(app.id).unwrap());
    eventually(async || login(&sibling) == database.login(&changed)).await;
    assert_ne!(login(&app), database.login(&app));
    assert_eq!(login(&stranger), database.login(&stranger));
    assert!(database.logins().contains(&login(&app).unwrap()));
    let loaded = database
        .load(Filter::named(&sibling.name), &IfMatch(None))
        .await;
    assert_eq!(loaded.unwrap().app.version, sibling.version + 1);
}

pub async fn lists_a_password_while_it_is_troubled(stores: &Stores) {
    let database = &stores.database;
    let login = database.login(&stores.app().await).unwrap();
    let stamp = Stamp {
        fence: Fence(1),
        id: BackoffId::random(),
        at: Default::default(),
    };
    let deferral = PasswordHistory::deferral(stamp, Duration::from_secs(60));

    for (history, is_listed) in [(deferral, true), (PasswordHistory::proof(Fence(2)), false)] {
        let stored = database.history(login).await.unwrap();
        assert_eq!(database.replace(login, &stored, &history).await, Some(true));
        let troubled = database.troubled_passwords().await.unwrap();
        assert_eq!(troubled.contains(&login.password), is_listed);
    }
}
