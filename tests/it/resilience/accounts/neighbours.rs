//! The same username in another tenant, or at another token origin, is another account.

use sei_token_broker::internal::sandbox::{Options, Sandbox};

use super::*;

/// An app that has the account's username and password, and no part in it.
struct Neighbour {
    account: Account,
    app: App,
    reader: Client,
    _other_sei: Option<Sandbox>,
}

impl Neighbour {
    async fn in_another_tenant() -> Self {
        let account = Account::proved(1, 3).await;
        let tenant = account.scene.tenant("globex").await;
        let (app, body) = draft_sibling(&tenant, "neighbour", &account.apps[0]);
        register(&account, &tenant, body).await;
        let reader = tenant.caller("next-door", &[&app]).await;
        Self {
            account,
            app,
            reader,
            _other_sei: None,
        }
    }

    async fn at_another_origin() -> Self {
        let sei = Sandbox::start(Options::default()).unwrap();
        let account = Account::of(patient(1).allow_upstream(sei.url()), 3).await;
        account.prove().await;
        let (app, mut body) = draft_sibling(&account.tenant, "neighbour", &account.apps[0]);
        sei.put_app(app.key(), &app.credentials.app_secret);
        sei.put_account(&app.credentials.username, &app.credentials.password);
        body["token_url"] = sei.token_url().into();
        register(&account, &account.tenant, body).await;
        let reader = account.tenant.caller("next-door", &[&app]).await;
        Self {
            account,
            app,
            reader,
            _other_sei: Some(sei),
        }
    }

    async fn is_not_held(&self) {
        let account = &self.account;
        account.hold().await;
        account.restore_password();

        assert_eq!(account.status_of(&self.app).await["state"], "idle");
        self.reader.token(&self.app).await;

        account.none_is_served(&account.apps).await;
        assert_eq!(account.status_of(&self.app).await["siblings"], json!([]));
        let status = account.status_of(&account.apps[0]).await;
        assert_eq!(status["siblings"], names(&account.apps[1..]));
    }

    async fn has_its_own_trials(&self) {
        let account = &self.account;
        for status in [422, 422, 422, 429] {
            account
                .store(&account.apps[0], "", "wrong")
                .await
                .expect(status);
        }

        account.verify(&self.app).await.expect(200);
    }
}

#[tokio::test]
async fn another_tenants_app_is_not_held_and_is_no_sibling() {
    Neighbour::in_another_tenant().await.is_not_held().await;
}

#[tokio::test]
async fn another_tenants_app_has_its_own_limit_of_trials() {
    Neighbour::in_another_tenant()
        .await
        .has_its_own_trials()
        .await;
}

#[tokio::test]
async fn an_app_at_another_origin_is_not_held_and_is_no_sibling() {
    Neighbour::at_another_origin().await.is_not_held().await;
}

#[tokio::test]
async fn an_app_at_another_origin_has_its_own_limit_of_trials() {
    Neighbour::at_another_origin()
        .await
        .has_its_own_trials()
        .await;
}

#[tokio::test]
async fn a_password_for_the_whole_account_does_not_reach_another_tenant() {
    let Neighbour { account, app, .. } = &Neighbour::in_another_tenant().await;
    let password = account.apps[0].change_password();

    let stored = account
        .store(&account.apps[0], "?apply_to=account", &password)
        .await;

    assert_eq!(stored.expect(200)["applied_to"], names(&account.apps));
    assert_eq!(account.admin.get(&app.path).await["credentials_version"], 1);
}
