//! What both stores offer.

use std::time::Duration;

use super::fixture::{HOUR, Stores, eventually};
use crate::broker::policy::{Fence, PasswordHistory};
use crate::broker::store::ClaimAnswer::{Busy, Granted, Outdated, Superseded};
use crate::broker::store::{Claim, LeaseStore, PasswordStore, Subject};
use crate::id::LeaseOwner;

/// As large as real fences, which Lua must not round.
const BASE: i64 = 1_800_000_000_000;

fn claim(subject: Subject<'_>, fence: i64) -> Claim<'_> {
    Claim {
        subject,
        owner: LeaseOwner::random(),
        fence: Fence(fence),
        term: HOUR,
    }
}

pub async fn have_one_holder_and_rising_fences(stores: &Stores, store: &dyn LeaseStore) {
    let app = stores.app().await;
    let login = stores.database.login(&app).unwrap();
    for subject in [Subject::App(&app), Subject::Password(login)] {
        let [first, same, second, third] = [1, 1, 2, 3].map(|fence| claim(subject, BASE + fence));
        assert_eq!(store.claim(&first).await, Some(Granted));
        assert_eq!(store.claim(&first).await, Some(Granted), "it is extended");
        store.release(&second).await;
        assert_eq!(store.claim(&second).await, Some(Busy));
        assert_eq!(store.claim(&same).await, Some(Busy));

        store.release(&first).await;
        assert_eq!(
            store.claim(&first).await,
            Some(Superseded(first.fence)),
            "a late extension"
        );
        assert_eq!(store.claim(&same).await, Some(Superseded(first.fence)));

        let term = Duration::from_millis(1);
        assert_eq!(store.claim(&Claim { term, ..second }).await, Some(Granted));
        eventually(async || store.claim(&third).await == Some(Granted)).await;
        assert_eq!(store.claim(&second).await, Some(Busy));
        store.release(&third).await;
        assert_eq!(
            store.claim(&second).await,
            Some(Superseded(third.fence)),
            "a lost lease"
        );
    }
}

pub async fn are_fenced_off_by_outcomes(stores: &Stores) {
    let Stores {
        database, cache, ..
    } = stores;
    let app = stores.app().await;
    let ask = async |fence| {
        let claim = claim(Subject::App(&app), fence);
        [
            database.claim(&claim).await.unwrap(),
            cache.claim(&claim).await.unwrap(),
        ]
    };
    database.record_mint(&stores.mint(&app, 5)).await.unwrap();
    let read_at = cache.get(&app).await.unwrap().read_at;
    cache.put_token(&app, &stores.token(5), HOUR, read_at).await;
    assert_eq!(ask(5).await, [Superseded(Fence(5)); 2]);

    database
        .record_failure(&app, &stores.pause(7))
        .await
        .unwrap();
    cache.put_backoff(&app, &stores.pause(7)).await;
    assert_eq!(ask(6).await, [Superseded(Fence(7)); 2]);
    assert_eq!(ask(8).await, [Granted; 2]);
}

/// In the database, that is. The cache has a lease for each generation.
pub async fn end_with_the_generation(stores: &Stores) {
    let Stores {
        database, cache, ..
    } = stores;
    let old = stores.app().await;
    let held = claim(Subject::App(&old), 1);
    assert_eq!(
        [database.claim(&held).await, cache.claim(&held).await],
        [Some(Granted); 2]
    );

    let (new, _) = stores.save(stores.stored(&old).revoke()).await;

    assert_eq!(database.claim(&held).await, Some(Outdated));
    let next = claim(Subject::App(&new), 2);
    assert_eq!(
        [database.claim(&next).await, cache.claim(&next).await],
        [Some(Busy), Some(Granted)]
    );
}

pub async fn guard_a_history_by_compare_and_swap(stores: &Stores, store: &dyn PasswordStore) {
    let login = stores.database.login(&stores.app().await).unwrap();
    let [first, second] = [1, 2].map(|fence| PasswordHistory::proof(Fence(fence)));
    let blank = store.history(login).await.unwrap();
    assert_eq!(blank.history, PasswordHistory::default());

    assert_eq!(store.replace(login, &blank, &first).await, Some(true));
    assert_eq!(store.replace(login, &blank, &second).await, Some(false));
    let stored = store.history(login).await.unwrap();
    assert_eq!(stored.history, first);
    assert_eq!(store.replace(login, &stored, &second).await, Some(true));
    assert_eq!(store.replace(login, &stored, &first).await, Some(false));
    assert_eq!(store.history(login).await.unwrap().history, second);
}
