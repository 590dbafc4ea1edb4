//! One contract, run against the stores in memory and against Postgres and Redis, so that the
//! simulation cannot drift away from what it stands for.

mod cache;
mod database;
mod fixture;
mod leases;

use self::fixture::Stores;
use super::StoredHistory;
use crate::broker::policy::{Fence, PasswordHistory};
use crate::id::PasswordId;

async fn keep_the_contract(stores: Stores) {
    let (database, cache) = (&*stores.database, &*stores.cache);
    leases::have_one_holder_and_rising_fences(&stores, database).await;
    leases::have_one_holder_and_rising_fences(&stores, cache).await;
    leases::are_fenced_off_by_outcomes(&stores).await;
    leases::end_with_the_generation(&stores).await;
    leases::guard_a_history_by_compare_and_swap(&stores, database).await;
    leases::guard_a_history_by_compare_and_swap(&stores, cache).await;

    cache::keeps_the_newest_outcome_and_announces_tokens(&stores).await;
    cache::counts_a_ttl_from_when_it_was_read(&stores).await;

    database::keeps_the_newest_outcome(&stores).await;
    database::ends_a_pause_for_new_credentials_only(&stores).await;
    database::lists_a_password_while_it_is_troubled(&stores).await;
    database::gives_a_refresh_token_out_once(&stores).await;
    database::counts_trials_until_they_are_forgiven(&stores).await;
    database::queues_every_token_of_a_revoked_app(&stores).await;
    database::stores_a_password_for_a_whole_account(&stores).await;
}

#[tokio::test]
async fn the_stores_in_memory_keep_the_contract() {
    keep_the_contract(Stores::in_memory()).await;
}

#[tokio::test]
async fn postgres_and_redis_keep_the_contract() {
    keep_the_contract(Stores::real().await).await;
}

#[tokio::test]
async fn a_stored_history_opens_only_for_its_own_password() {
    let stores = Stores::in_memory();
    let (login, key) = (
        stores.database.login(&stores.app().await).unwrap(),
        &stores.tenant.1,
    );
    let history = PasswordHistory::proof(Fence(1));
    let sealed = StoredHistory::seal(&history, login, key);
    let open = |login| StoredHistory::open(sealed.clone(), login, key).history;

    let mut other = login;
    other.password = PasswordId::random();

    assert_eq!(
        [open(login), open(other)],
        [history, PasswordHistory::default()]
    );
}
