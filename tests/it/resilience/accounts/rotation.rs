//! `?apply_to=account` proves a password once, and stores it for all of an account's apps or none.

use super::*;

const TO_ACCOUNT: &str = "?apply_to=account";

impl Account {
    async fn versions(&self) -> Vec<u64> {
        let version = async |app: &App| {
            self.admin
                .get(&app.path)
                .await
                .number("credentials_version")
        };
        join_all(self.apps.iter().map(version)).await
    }

    /// The target of each `credentials_replaced` event, sorted.
    async fn audited(&self) -> Vec<String> {
        let events = self
            .admin
            .get("/admin/audit?action=credentials_replaced")
            .await;
        let target = |event: &Value| event["target"].as_str().unwrap().to_owned();
        let mut targets: Vec<_> = events.items().iter().map(target).collect();
        targets.sort();
        targets
    }

    async fn nothing_is_stored(&self) {
        assert_eq!(self.versions().await, vec![1; self.apps.len()]);
        assert_eq!(self.audited().await, [""; 0]);
    }

    async fn apply(&self, app: &App, fields: Value) -> Answer {
        let path = format!("{}/credentials{TO_ACCOUNT}", app.path);
        self.admin.patch(&path, fields).await
    }
}

#[track_caller]
fn assert_names(answer: Answer, field: &str) {
    let detail = answer.problem(400, "invalid_request").string("detail");
    assert!(detail.contains(field), "expected {field:?} in: {detail}");
}

#[tokio::test]
async fn one_trial_stores_the_password_for_every_app_and_ends_every_pause() {
    let account = Account::proved(3, 4).await;
    let password = account.hold().await;
    account.none_is_served(&account.apps).await;
    account.sei.reset_counters();

    let answer = account
        .store(&account.apps[2], TO_ACCOUNT, &password)
        .await
        .expect(200);

    assert_eq!(answer["applied_to"], names(&account.apps));
    assert_eq!(answer["name"], "app-02");
    assert_eq!(answer["credentials_version"], 2);
    assert_eq!(account.sei.counters().token_requests, 1);
    assert_eq!(
        account.admin.get("/admin/status").await["apps"]["paused"],
        0
    );
    account.all_are_served(&account.apps).await;
    let targets = ["app/app-00", "app/app-01", "app/app-02", "app/app-03"];
    assert_eq!(account.audited().await, targets);
    account.checked_read(0).await.expect(200);
}

#[tokio::test]
async fn a_disabled_app_gets_the_password_too_and_stays_disabled() {
    let account = Account::cold(1, 2).await;
    let (app, disabled) = (&account.apps[0], &account.apps[1]);
    let enable = async |enabled: bool| {
        let patch = json!({ "enabled": enabled });
        account.admin.patch(&disabled.path, patch).await.expect(200);
    };
    enable(false).await;
    let fields = json!({ "username": app.credentials.username, "password": app.change_password() });

    let answer = account.apply(app, fields).await.expect(200);

    assert_eq!(answer["applied_to"], names(&account.apps));
    account
        .reader
        .read(disabled)
        .await
        .problem(403, "app_disabled");
    enable(true).await;
    account.all_are_served(&account.apps).await;
}

#[tokio::test]
async fn each_app_can_roll_back_by_itself() {
    let account = Account::cold(1, 3).await;
    let password = account.apps[0].change_password();
    account
        .store(&account.apps[0], TO_ACCOUNT, &password)
        .await
        .expect(200);
    account.restore_password();

    for (app, versions) in account.apps.iter().zip([[1, 2, 2], [1, 1, 2], [1, 1, 1]]) {
        let rollback = format!("{}/credentials/rollback", app.path);
        account.admin.post(&rollback, json!({})).await.expect(200);
        assert_eq!(account.versions().await, versions);
    }
}

#[tokio::test]
async fn a_refused_trial_stores_nothing() {
    let account = Account::cold(1, 3).await;

    let answer = account.store(&account.apps[0], TO_ACCOUNT, "wrong").await;

    answer.problem(422, "verification_failed");
    assert_eq!(account.wrong_passwords_sent(), 1);
    account.nothing_is_stored().await;
    account.all_are_served(&account.apps).await;
}

#[tokio::test]
async fn a_write_that_fails_for_one_sibling_stores_nothing() {
    let account = Account::cold(1, 3).await;
    let obstacle = "ALTER TABLE apps ADD CHECK (name <> 'app-02' OR credentials_version = 1)";
    sqlx::query(obstacle).execute(&account.db).await.unwrap();
    let password = account.apps[0].change_password();

    let answer = account.store(&account.apps[0], TO_ACCOUNT, &password).await;

    assert!(answer.status >= 500, "{answer:?}");
    account.nothing_is_stored().await;
}

#[tokio::test]
async fn the_trial_can_be_skipped() {
    let account = Account::cold(1, 3).await;
    let password = account.apps[0].change_password();
    let query = format!("{TO_ACCOUNT}&verify=false");

    let answer = account.store(&account.apps[0], &query, &password).await;

    assert_eq!(answer.expect(200)["applied_to"], names(&account.apps));
    assert_eq!(account.sei.counters().token_requests, 0);
    account.all_are_served(&account.apps).await;
}

#[tokio::test]
async fn if_match_guards_the_whole_change() {
    let account = Account::cold(1, 3).await;
    let app = &account.apps[0];
    let fields = json!({ "password": app.change_password() });
    let apply_if = async |seen: &Answer| {
        let path = format!("{}/credentials{TO_ACCOUNT}", app.path);
        let request = account.admin.request("PATCH", &path).json(&fields);
        request
            .header("If-Match", seen.header("etag").unwrap())
            .answer()
            .await
    };
    let stale = account.admin.get(&app.path).await;
    let current = account
        .admin
        .patch(&app.path, json!({ "description": "changed" }))
        .await;

    apply_if(&stale).await.problem(412, "precondition_failed");
    account.nothing_is_stored().await;

    apply_if(&current).await.expect(200);
    assert_eq!(account.versions().await, [2; 3]);
}

#[tokio::test]
async fn only_a_password_can_be_applied_to_an_account() {
    let account = Account::cold(1, 2).await;
    let app = &account.apps[0];
    let pem = account
        .sei
        .client_certificate(&app.credentials.username, 30);

    for (field, value) in [
        ("app_key", json!("another-key")),
        ("app_secret", json!("another-secret")),
        ("certificate", json!({ "pem": pem.unwrap() })),
        ("username", json!("someone-else")),
    ] {
        let fields = json!({ "password": "another", field: value });
        assert_names(account.apply(app, fields).await, field);
    }
    assert_names(
        account.store(app, "?apply_to=tenant", "another").await,
        "apply_to",
    );

    assert_eq!(account.sei.counters().token_requests, 0);
    account.nothing_is_stored().await;
}

#[tokio::test]
async fn an_app_with_no_username_has_no_account_to_apply_to() {
    let account = Account::cold(1, 1).await;
    let pair = json!({"credentials": {"app_key": "bare-key", "app_secret": "bare-secret"}});
    let bare = account.tenant.app_with("bare", pair).await;

    assert_names(
        account.store(&bare, TO_ACCOUNT, "another").await,
        "username",
    );
}

#[tokio::test]
async fn by_default_only_the_app_itself_is_changed() {
    let account = Account::cold(1, 3).await;
    let password = account.apps[0].change_password();

    account
        .store(&account.apps[0], "", &password)
        .await
        .expect(200);
    account
        .store(&account.apps[1], "?apply_to=app", &password)
        .await
        .expect(200);

    assert_eq!(account.versions().await, [2, 2, 1]);
}
