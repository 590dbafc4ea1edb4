//! The first use of a password that has never minted is a trial, however it came to be stored.

use super::*;

impl Account {
    async fn store_untried(&self, app: &App, password: &str) {
        self.store(app, "?verify=false", password).await.expect(200);
    }

    /// The cause with which a read is refused.
    async fn refusal_of(&self, replica: usize, app: &App) -> Value {
        let answer = self.reader.on(self.replica(replica)).read(app).await;
        answer.problem(502, "upstream_rejected")["upstream"]["cause"].clone()
    }

    async fn use_up_the_trials(&self) {
        for round in 0..3 {
            self.store_untried(&self.apps[0], &format!("wrong-{round}"))
                .await;
            self.refusal_of(0, &self.apps[0]).await;
        }
    }
}

/// Stores a wrong password for one app and reads it, eight times over.
async fn three_of_eight_are_sent(store: impl AsyncFn(&Account, &App, usize)) {
    let account = Account::cold(2, 1).await;
    let app = &account.apps[0];
    let mut causes = Vec::new();

    for round in 0..8 {
        store(&account, app, round).await;
        causes.push(account.refusal_of(round % 2, app).await);
    }

    assert_eq!(account.wrong_passwords_sent(), 3);
    assert_eq!(causes[..3], ["credentials_rejected"; 3]);
    assert_eq!(causes[3..], ["account_at_limit"; 5]);
    let status = account.status_of(app).await;
    assert_eq!(status["state"], "paused");
    assert_eq!(status["last_error"]["cause"], "account_at_limit");
}

#[tokio::test]
async fn three_of_eight_wrong_passwords_stored_in_turn_reach_sei() {
    three_of_eight_are_sent(async |account, app, round| {
        account.store_untried(app, &format!("wrong-{round}")).await;
    })
    .await;
}

#[tokio::test]
async fn one_wrong_password_stored_eight_times_reaches_sei_three_times() {
    three_of_eight_are_sent(async |account, app, _| account.store_untried(app, "wrong").await)
        .await;
}

#[tokio::test]
async fn three_of_eight_wrong_passwords_that_rollbacks_return_to_reach_sei() {
    three_of_eight_are_sent(async |account, app, round| {
        account.store_untried(app, &format!("wrong-{round}")).await;
        account.store_untried(app, "never-read").await;
        let rollback = format!("{}/credentials/rollback?verify=false", app.path);
        account.admin.post(&rollback, json!({})).await.expect(200);
    })
    .await;
}

#[tokio::test]
async fn three_of_eight_wrong_passwords_read_at_once_on_eight_apps_reach_sei() {
    let account = Account::cold(3, 8).await;
    for app in &account.apps {
        account
            .store_untried(app, &format!("wrong-{}", app.name))
            .await;
    }
    account.catch_up().await;

    account.none_is_served(&account.apps).await;

    assert_eq!(account.wrong_passwords_sent(), 3);
    let mut at_limit = 0;
    for app in &account.apps {
        at_limit += u32::from(account.refusal_of(0, app).await == "account_at_limit");
        assert_eq!(account.status_of(app).await["state"], "paused");
    }
    assert_eq!(at_limit, 5);
}

#[tokio::test]
async fn at_the_limit_an_admins_trial_is_refused_but_a_proved_password_goes_on() {
    let account = Account::proved(1, 2).await;

    account.use_up_the_trials().await;

    account.all_are_served(&account.apps[1..]).await;
    let trial = account.store(&account.apps[0], "", "wrong-again").await;
    trial.problem(429, "too_many_requests");
    assert_eq!(account.wrong_passwords_sent(), 3);
}

#[tokio::test]
async fn an_admins_refused_trials_count_against_reads() {
    let account = Account::cold(1, 1).await;
    let app = &account.apps[0];
    for _ in 0..3 {
        account.store(app, "", "wrong").await.expect(422);
    }

    account.store_untried(app, "wrong-again").await;

    assert_eq!(account.refusal_of(0, app).await, "account_at_limit");
    assert_eq!(account.wrong_passwords_sent(), 3);
}

#[tokio::test]
async fn a_right_password_stored_at_the_limit_mints_after_fifteen_minutes() {
    let account = Account::cold(2, 1).await;
    let app = &account.apps[0];
    account.use_up_the_trials().await;
    account.store_untried(app, &app.change_password()).await;
    assert_eq!(account.refusal_of(1, app).await, "account_at_limit");

    account.pass(A_PAUSE).await;

    account.all_are_served(&account.apps).await;
    assert_eq!(account.status_of(app).await["state"], "ready");
}
