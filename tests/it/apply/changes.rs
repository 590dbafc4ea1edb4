//! What counts as a change, and what does not.

use super::*;

fn with(mut app: Value, fields: Value) -> Value {
    (app.as_object_mut().unwrap()).extend(fields.as_object().unwrap().clone());
    app
}

/// What the broker shows of an app's settings.
async fn settings(desk: &Desk, name: &str) -> Value {
    let mut shown = desk.get(&format!("{APPS}/{name}")).await;
    let own = [
        "name",
        "created_at",
        "status",
        "credentials_version",
        "previous_credentials_version",
    ];
    (shown.as_object_mut().unwrap()).retain(|field, _| !own.contains(&&**field));
    shown
}

#[tokio::test]
async fn from_any_settings_to_any_others_an_app_ends_as_if_it_were_new() {
    let desk = Desk::start().await;
    let url = desk.world.sei.url();
    let variants = [
        json!({}),
        json!({"description": "d", "enabled": false, "max_ttl": 900, "idle_ttl": 0, "share_app_key": true,
               "grant_type": "password", "invalidate_token_in": "header", "api_url": format!("{url}/api")}),
        json!({"dialect": "sei-swp", "token_url": desk.world.sei.swp_token_url()}),
        json!({"dialect": "sei-swp", "grant_type": "client_credentials", "audit_reads": true}),
        json!({"dialect": "oauth2", "token_params": {"a": "1", "b": "2"}}),
        json!({"dialect": "oauth2", "token_params": {"b": "3"}, "idle_ttl": 1800, "scope": "s",
               "client_auth": "client_secret_post", "revocation_url": format!("{url}/revoke")}),
    ];
    let (plain, range) = (desk.app("any"), || 0..variants.len());
    let pairs = || range().flat_map(|from| range().map(move |to| (from, to)));
    let manifest = |pick: fn(usize, usize) -> usize| {
        let apps = pairs().map(|(from, to)| {
            let named = with(plain.clone(), json!({"name": format!("{from}-{to}")}));
            with(named, variants[pick(from, to)].clone())
        });
        json!({"tenant": "wealth", "apps": Value::from_iter(apps)})
    };

    desk.settle(&manifest(|from, _| from), "--no-verify").await;
    let second = desk.settle(&manifest(|_, to| to), "--no-verify").await;
    second
        .says("0 to create, 30 to update")
        .says("max_ttl: 900 -> (default)");

    for to in range() {
        let name = format!("direct-{to}");
        let body = with(
            with(plain.clone(), json!({"name": name})),
            variants[to].clone(),
        );
        desk.world
            .admin
            .post(&format!("{APPS}?verify=false"), body)
            .await
            .expect(201);
        let wanted = settings(&desk, &name).await;
        for from in range() {
            assert_eq!(
                settings(&desk, &format!("{from}-{to}")).await,
                wanted,
                "from {from}"
            );
        }
    }
}

#[tokio::test]
async fn another_spelling_or_order_or_a_default_written_out_is_no_drift() {
    let desk = Desk::start().await;
    let (a, b, url) = (desk.app("a"), desk.app("b"), desk.world.sei.url());
    let manifest = json!({"tenant": "wealth", "apps": [a, b], "callers": [{"name": "c", "grants": [
        {"app": "a"}, {"app": "b", "actions": ["token", "proxy"], "methods": ["GET", "PUT"]},
    ]}]});
    desk.settle(&manifest, "").await;

    let respelt = json!({
        "name": "A", "token_url": desk.world.sei.token_url().replace("http:", "HTTP:").replace("/v2", "/x/../v2"),
        "api_url": url, "Max_TTL": "3600", "idle_ttl": 1800.0, "dialect": "SEI", "enabled": "yes",
        "description": "", "scope": null, "token_params": {}, "client_auth": "client_secret_basic",
    });
    let same = json!({"tenant": "Wealth", "apps": [b, with(a, respelt)], "callers": [
        {"name": "C", "identities": [], "grants": [
            {"app": "B", "actions": ["Proxy", "token", "token"], "methods": ["put", "get"]},
            {"app": "a", "actions": ["token"]},
        ]},
    ]});
    desk.apply(&same, "--dry-run --exit-code --prune")
        .await
        .exits(0);
}

#[tokio::test]
async fn a_changed_secret_is_noticed_and_proved_and_a_removed_one_goes() {
    let desk = Desk::start().await;
    let (mut app, other, sei) = (desk.app("a"), desk.app("other"), &desk.world.sei);
    let key = text(&app["credentials"]["app_key"]).to_owned();
    desk.settle(&wealth(&[&app, &other]), "").await;

    sei.put_app_without_account(&key, "a-new-secret");
    app["credentials"]["app_secret"] = json!("a-new-secret");
    let before = desk.activity().await;
    let plan = desk
        .apply(&wealth(&[&app, &other]), "--dry-run --json")
        .await
        .exits(0);
    assert_eq!(
        plan.hides(&app["credentials"])
            .stdout
            .parse::<Value>()
            .unwrap()["changes"],
        json!([{"action": "update", "kind": "app", "tenant": "wealth", "name": "a", "fields": {},
                "credentials": true, "outcome": "planned", "reason": null}])
    );
    assert_eq!(desk.activity().await, before);

    desk.settle(&wealth(&[&app, &other]), "")
        .await
        .hides(&app["credentials"]);
    assert_eq!(sei.counters().mints, 3);

    app["credentials"] = json!({"app_key": key, "app_secret": "a-new-secret"});
    desk.settle(&wealth(&[&app, &other]), "").await;
    let stored = desk.get(&format!("{APPS}/a")).await;
    assert_eq!(
        (
            &stored["credentials_version"],
            &stored["status"]["has_account"]
        ),
        (&json!(3), &json!(false))
    );
}

#[tokio::test]
async fn an_app_without_credentials_keeps_its_own_and_its_settings_change_with_no_mint() {
    let desk = Desk::start().await;
    let mut app = desk.app("a");
    desk.settle(&wealth(&[&app]), "").await;

    app = with(app, json!({"credentials": null, "max_ttl": 600}));
    desk.settle(&wealth(&[&app]), "").await;
    let stored = desk.get(&format!("{APPS}/a")).await;
    assert_eq!(
        (&stored["credentials_version"], &stored["max_ttl"]),
        (&json!(1), &json!(600))
    );
    assert_eq!(desk.world.sei.counters().token_requests, 1);

    app["api_url"] = json!(format!("{}/elsewhere", desk.world.sei.url()));
    let moved = desk.apply(&wealth(&[&app]), "").await.exits(1);
    moved.says("`apps[0].credentials` is required when a URL changes");
}
