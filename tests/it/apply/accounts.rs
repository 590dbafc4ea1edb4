//! Apps that share a service account.

use super::*;

/// Four apps on one account, whose username they spell in two ways.
fn siblings(desk: &Desk) -> Vec<Value> {
    desk.world.sei.put_account("svc-shared", "old");
    desk.world.sei.put_account("SVC-SHARED", "old");
    let sibling = |(name, username)| {
        let mut app = desk.app(name);
        app["credentials"]["username"] = json!(username);
        app["credentials"]["password"] = json!({"file": "password"});
        app
    };
    let usernames = ["svc-shared", "SVC-SHARED"].into_iter().cycle();
    ["a", "b", "c", "d"]
        .into_iter()
        .zip(usernames)
        .map(sibling)
        .collect()
}

#[tokio::test]
async fn a_wrong_password_reaches_sei_once_and_holds_back_no_other_account() {
    let desk = Desk::start().await;
    let (mut apps, sei) = (siblings(&desk), &desk.world.sei);
    desk.write("password", "old");
    desk.settle(&wealth(&[&apps[1], &apps[2]]), "").await;

    apps.push(desk.app("other"));
    let manifest = json!({"tenant": "wealth", "apps": apps});
    desk.write("password", "a typo");
    let refused = desk.apply(&manifest, "").await.exits(1);
    refused
        .says("first failure: could not update app wealth/b: The credentials did not mint")
        .says("skipped app wealth/d: its account has just failed for app wealth/b")
        .says("1 done, 1 failed, 3 skipped");
    assert_eq!(sei.counters().wrong_passwords, 1);
    assert_eq!(desk.names(APPS).await, ["b", "c", "other"]);

    desk.write("password", "new");
    sei.put_account("svc-shared", "new");
    sei.put_account("SVC-SHARED", "new");
    desk.settle(&manifest, "")
        .await
        .says("2 to create, 2 to update");
    assert_eq!(sei.counters().wrong_passwords, 1);
}

#[tokio::test]
async fn the_plan_warns_of_apps_that_a_new_password_would_leave_behind() {
    let desk = Desk::start().await;
    let mut apps = siblings(&desk);
    desk.write("password", "old");
    let first = desk
        .settle(&json!({"tenant": "wealth", "apps": apps}), "")
        .await;
    assert!(!first.stderr.contains("warning"), "{first:?}");

    apps[0]["credentials"]["password"] = json!("new");
    let plan = desk
        .apply(&wealth(&[&apps[0], &apps[1]]), "--dry-run")
        .await
        .exits(0);
    plan.says("app wealth/a and app wealth/b share a service account, but not its password")
        .says("on the same service account: app wealth/c, app wealth/d;");
}

#[tokio::test]
async fn a_password_that_was_stored_for_the_whole_account_is_no_drift() {
    let desk = Desk::start().await;
    let manifest = json!({"tenant": "wealth", "apps": siblings(&desk)});
    desk.write("password", "old");
    desk.settle(&manifest, "").await;

    desk.world.sei.put_account("svc-shared", "new");
    let path = format!("{APPS}/a/credentials?apply_to=account");
    desk.world
        .admin
        .patch(&path, json!({"password": "new"}))
        .await
        .expect(200);
    desk.write("password", "new");
    desk.apply(&manifest, "--dry-run --exit-code")
        .await
        .exits(0);
}

#[tokio::test]
async fn trials_of_stored_credentials_stop_at_the_first_refusal_too() {
    let desk = Desk::start().await;
    let mut apps = siblings(&desk);
    desk.write("password", "never right");
    apps.iter_mut()
        .for_each(|app| app["dialect"] = json!("oauth2"));
    desk.settle(&json!({"tenant": "wealth", "apps": apps}), "--no-verify")
        .await;

    desk.world.sei.inject(Rule::token(Fault::answer(
        401,
        r#"{"error": "invalid_client"}"#,
    )));
    for app in &mut apps {
        // The file names the account of some, and of the others only the broker knows it.
        if app["name"] != "a" {
            app["credentials"] = Value::Null;
        }
        app["token_params"] = json!({"audience": "x"});
    }
    let refused = desk
        .apply(&json!({"tenant": "wealth", "apps": apps}), "")
        .await;
    refused.exits(1).says("0 done, 1 failed, 3 skipped");
    assert_eq!(desk.world.sei.counters().token_requests, 1);
}
