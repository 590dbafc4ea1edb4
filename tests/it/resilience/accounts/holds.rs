//! A changed password reaches SEI twice before the first pause ends, and three times in all.

use super::*;

async fn three_in_all(account: &Account, between_reads: impl AsyncFn()) {
    account.apps[0].change_password();

    for (wait, sent) in [(0, 2), (13, 2), (3, 3), (16, 3), (120, 3)] {
        account.pass(minutes(wait)).await;
        account.none_is_served(&account.apps).await;
        assert_eq!(
            account.wrong_passwords_sent(),
            sent,
            "after {wait} more minutes"
        );
        between_reads().await;
    }

    assert!(!account.sei.is_locked(&account.apps[0].credentials.username));
}

async fn three_in_all_without(store: fn(&Replica) -> &Relay) {
    let account = Account::proved(3, 8).await;
    account.replicas.iter().for_each(|one| store(one).cut());
    three_in_all(&account, async || {}).await;
}

#[tokio::test]
async fn eight_apps_on_three_replicas_send_a_changed_password_three_times_in_all() {
    let account = Account::proved(3, 8).await;
    three_in_all(&account, async || {}).await;

    account.pass(minutes(7 * 24 * 60)).await;

    account.none_is_served(&account.apps).await;
    assert_eq!(account.wrong_passwords_sent(), 3);
    account.checked_read(0).await.expect(200);
}

#[tokio::test]
async fn an_account_is_held_while_redis_is_down() {
    three_in_all_without(|one| &one.redis).await;
}

#[tokio::test]
async fn an_account_is_held_while_postgres_is_down() {
    three_in_all_without(|one| &one.postgres).await;
}

#[tokio::test]
async fn a_hold_outlasts_new_data_keys_and_reads_that_race_them() {
    let account = Account::proved(2, 5).await;
    let path = format!("{}/rotate-key", account.tenant.path);
    let rotate = async || {
        let rotation = account.admin.post(&path, json!({}));
        let reads = async {
            loop {
                account.none_is_served(&account.apps).await;
            }
        };
        tokio::select! {
            rotated = rotation => rotated.expect(200),
            never = reads => never,
        };
        join_all(account.replicas.iter().map(Replica::restart)).await;
        account.empty_redis().await;
        let paused = account.admin.get("/admin/apps?state=paused").await;
        assert_eq!(paused.items().len(), 5);
    };
    three_in_all(&account, rotate).await;
}

#[tokio::test]
async fn a_hold_binds_a_replica_that_has_lost_postgres_and_missed_a_new_data_key() {
    let account = Account::proved(2, 6).await;
    account.hold().await;
    account.replica(1).postgres.cut();

    let path = format!("{}/rotate-key", account.tenant.path);
    account.admin.post(&path, json!({})).await.expect(200);

    account.none_is_served(&account.apps).await;
    assert_eq!(account.wrong_passwords_sent(), 2);
}

#[tokio::test]
async fn a_hold_outlasts_every_replica_and_all_that_redis_knew() {
    let account = Account::proved(3, 8).await;
    let crash = async || {
        join_all(account.replicas.iter().map(Replica::kill)).await;
        account.empty_redis().await;
        join_all(account.replicas.iter().map(Replica::start)).await;
    };
    three_in_all(&account, crash).await;
}

#[tokio::test]
async fn background_renewals_are_held_too_and_live_tokens_are_still_served() {
    let account = Account::cold(3, 8).await;
    account.all_are_served(&account.apps).await;
    account.apps[0].change_password();

    account.pass(RENEWAL_AGE).await;
    eventually("every app is paused", async || {
        account.admin.get("/admin/status").await["apps"]["paused"] == 8
    })
    .await;

    account.all_are_served(&account.apps).await;
    assert_eq!(account.wrong_passwords_sent(), 2);
}

#[tokio::test]
async fn a_hold_ends_by_itself_if_the_try_after_it_works() {
    let account = Account::proved(2, 4).await;
    account.hold().await;
    account.restore_password();
    account.none_is_served(&account.apps).await;

    account.pass(A_PAUSE).await;

    account.all_are_served(&account.apps).await;
}

#[tokio::test]
async fn verifying_one_app_ends_the_hold_everywhere_but_not_the_refused_apps_pauses() {
    let account = Account::proved(3, 8).await;
    account.hold().await;
    account.restore_password();
    account.none_is_served(&account.apps).await;

    account.verify(&account.apps[7]).await.expect(200);

    account.all_are_served(&account.apps[2..]).await;
    account.none_is_served(&account.apps[..2]).await;
}

#[tokio::test]
async fn one_apps_wrong_app_secret_never_stops_its_siblings() {
    let account = Account::proved(2, 4).await;
    let (broken, siblings) = account.apps.split_at(1);
    account.sei.put_app(broken[0].key(), "another-secret");

    for tries in [1, 2, 2] {
        account.none_is_served(broken).await;
        let outcomes = broken[0].counters().of(Grant::ClientCredentials);
        assert_eq!(outcomes.refused, tries);
        account.pass(A_PAUSE).await;
    }

    account.all_are_served(siblings).await;
}

#[tokio::test]
async fn two_wrong_app_secrets_with_a_success_between_them_hold_nobody() {
    let account = Account::proved(2, 4).await;

    for pair in account.apps.chunks(2) {
        account.sei.put_app(pair[0].key(), "another-secret");
        account.none_is_served(&pair[..1]).await;
        account.all_are_served(&pair[1..]).await;
    }
}

#[tokio::test]
async fn a_sibling_with_a_newer_password_goes_on_and_frees_nobody_else() {
    let account = Account::proved(2, 6).await;
    let password = account.hold().await;
    let (outdated, updated) = account.apps.split_at(4);

    account
        .store(&updated[0], "?verify=false", &password)
        .await
        .expect(200);
    account.all_are_served(&updated[..1]).await;
    account.store(&updated[1], "", &password).await.expect(200);

    account.all_are_served(updated).await;
    account.none_is_served(outdated).await;
    assert_eq!(account.wrong_passwords_sent(), 2);
}

#[tokio::test]
async fn an_app_that_is_registered_again_with_a_wrong_app_secret_is_still_one_app() {
    let account = Account::proved(1, 1).await;
    for _ in 0..2 {
        let (app, mut body) = draft_sibling(&account.tenant, "broken", &account.apps[0]);
        body["credentials"]["app_secret"] = json!("wrong");
        register(&account, &account.tenant, body).await;
        let caller = account.tenant.caller("its-caller", &[&app]).await;
        caller.read(&app).await.problem(502, "upstream_rejected");
        for path in [
            app.path,
            format!("{}/callers/its-caller", account.tenant.path),
        ] {
            account.admin.delete(&path).await.expect(204);
        }
    }

    account.all_are_served(&account.apps).await;
}

#[tokio::test]
async fn the_try_after_a_pause_is_first_offered_to_an_app_that_was_not_refused() {
    let account = Account::proved(1, 3).await;
    for app in &account.apps[..2] {
        account.sei.put_app(app.key(), "another-secret");
        account
            .reader
            .read(app)
            .await
            .problem(502, "upstream_rejected");
    }
    let requests = account.sei.counters().token_requests;

    account.pass(minutes(15)).await;

    account.none_is_served(&account.apps[..2]).await;
    assert_eq!(account.sei.counters().token_requests, requests);
    account.all_are_served(&account.apps[2..]).await;
}

#[tokio::test]
async fn the_history_of_a_password_is_pruned_only_when_no_app_holds_it() {
    let account = Account::proved(1, 2).await;
    let password = account.hold().await;
    account
        .store(&account.apps[0], "", &password)
        .await
        .expect(200);
    let prune = async || {
        let age = sqlx::query("UPDATE passwords SET checked_at = 'epoch'");
        age.execute(&account.db).await.unwrap();
        account.replica(0).restart().await;
        let due = "SELECT count(*) FROM passwords WHERE checked_at = 'epoch'";
        eventually("each is checked", async || account.count(due).await == 0).await;
    };
    let kept = async || account.count("SELECT count(*) FROM passwords").await;
    prune().await;
    assert_eq!(kept().await, 2);

    account
        .store(&account.apps[1], "", &password)
        .await
        .expect(200);
    prune().await;

    eventually("the old one is gone", async || kept().await == 1).await;
}
