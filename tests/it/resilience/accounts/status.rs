//! An admin can see who shares an account, and who is held back for its sake.

use super::*;

#[tokio::test]
async fn a_held_app_is_paused_and_says_why_even_if_nobody_has_read_it() {
    let mut account = Account::proved(2, 3).await;
    let (unread, body) = draft_sibling(&account.tenant, "unread", &account.apps[0]);
    register(&account, &account.tenant, body).await;
    account.apps.push(unread);

    account.hold().await;

    let (refused, held) = ("credentials_rejected", "account_paused");
    for (app, cause) in account.apps.iter().zip([refused, refused, held, held]) {
        let status = account.status_of(app).await;
        assert_eq!(status["state"], "paused", "{}", app.name);
        assert_eq!(status["last_error"]["cause"], cause, "{}", app.name);
    }
    for replica in &account.replicas {
        let admin = account.admin.on(replica);
        assert_eq!(admin.get("/admin/status").await["apps"]["paused"], 4);
        let paused = admin.get("/admin/apps?state=paused").await.items();
        let paused: Value = paused.iter().map(|app| app["name"].clone()).collect();
        assert_eq!(paused, names(&account.apps));
    }
}

#[tokio::test]
async fn one_apps_refusal_pauses_only_that_app() {
    let account = Account::proved(1, 3).await;
    account.apps[0].change_password();

    account.none_is_served(&account.apps[..1]).await;

    assert_eq!(
        account.admin.get("/admin/status").await["apps"]["paused"],
        1
    );
    assert_eq!(account.status_of(&account.apps[1]).await["state"], "idle");
}

#[tokio::test]
async fn an_app_names_all_its_siblings_and_a_list_names_twenty() {
    let account = Account::cold(1, 23).await;

    let status = account.status_of(&account.apps[0]).await;
    assert_eq!(status["siblings"], names(&account.apps[1..]));
    assert_eq!(status["sibling_count"], 22);

    for list in ["/admin/apps", "/admin/tenants/acme/apps"] {
        let status = &account.admin.get(list).await.items()[0]["status"];
        assert_eq!(status["siblings"], names(&account.apps[1..21]), "{list}");
        assert_eq!(status["sibling_count"], 22, "{list}");
    }
    let alone = account.status_of(&account.app).await;
    assert_eq!(alone["siblings"], json!([]));
    assert_eq!(alone["sibling_count"], 0);
}

#[tokio::test]
async fn siblings_follow_the_username_in_any_letter_case() {
    let account = Account::cold(1, 3).await;
    let siblings = async || account.status_of(&account.apps[0]).await["siblings"].clone();
    let set_username = async |app: &App, username: &str| {
        let path = format!("{}/credentials?verify=false", app.path);
        let fields = json!({ "username": username, "password": "another" });
        account.admin.patch(&path, fields).await.expect(200);
    };

    let shouted = account.apps[0].credentials.username.to_uppercase();
    set_username(&account.app, &shouted).await;
    assert_eq!(siblings().await, json!(["app-01", "app-02", "investors"]));

    set_username(&account.apps[1], "someone-else").await;
    account
        .admin
        .delete(&account.apps[2].path)
        .await
        .expect(204);
    assert_eq!(siblings().await, json!(["investors"]));
}
