//! `GET /admin/usage`: what counts, and who sees it.

use chrono::TimeDelta;

use super::*;

#[tokio::test]
async fn every_way_to_a_token_counts_and_the_replicas_add_up() {
    let world = World::builder().replicas(2).set("BROKER_WORKERS", "2");
    let world = world.start().await;
    let hour = begin_the_hour(&world);
    let (app, caller) = world.app_and_caller().await;

    for replica in &world.replicas {
        let caller = caller.on(replica);
        // The second is answered before routing.
        caller.token(&app).await;
        caller.token(&app).await;
        caller.get("/tokens/Investors?min_ttl=5").await.expect(200);
        caller.renew(&app, "an-older-token").await.expect(200);
        let oauth = world.anonymous.on(replica).request("POST", "/oauth/token");
        let oauth = oauth.basic_auth("investors", Some(caller.key()));
        let oauth = oauth.form(&[("grant_type", "client_credentials")]);
        oauth.answer().await.expect(200);
        call(&caller, &app, 200, 3).await;
    }

    usage_becomes(&world.admin, "", &["acme investors billing 10 6 0"]).await;
    let row = json!({
        "hour": hour.format("%FT%H:00:00Z").to_string(),
        "tenant": "acme", "app": "investors", "caller": "billing",
        "token_reads": 10, "proxy_calls": 6, "failures": 0,
    });
    assert_eq!(
        world.admin.get("/admin/usage").await.body,
        json!({ "items": [row], "next_cursor": null })
    );
}

#[tokio::test]
async fn a_failure_is_any_error_that_a_caller_with_a_grant_gets() {
    let world = World::start().await;
    begin_the_hour(&world);
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    let grant = json!([{ "app": "investors", "actions": ["token", "proxy"], "methods": ["GET"] }]);
    let caller = tenant.caller_with("billing", grant).await;
    let stranger = tenant.caller("stranger", &[]).await;

    for status in [200, 304, 404, 503] {
        call(&caller, &app, status, 1).await;
    }
    caller.delete("/proxy/investors/ping").await.expect(403);
    caller.get("/tokens/investors?min_ttl=x").await.expect(400);
    caller.get("/tokens/unknown").await.expect(404);
    stranger.read(&app).await.expect(403);
    stranger.get("/proxy/investors/ping").await.expect(403);
    let disable = json!({ "enabled": false });
    world.admin.patch(&app.path, disable).await.expect(200);
    caller.read(&app).await.problem(403, "app_disabled");
    pause(&tenant, "paused").await;

    let rows = [
        "acme investors billing 2 5 5",
        "acme paused of-paused 1 0 1",
    ];
    usage_becomes(&world.admin, "", &rows).await;
}

/// Two tenants with the same names, read from in this hour and in the one 30 hours before.
async fn two_tenants() -> (World, Client, DateTime<Utc>) {
    let world = World::start().await;
    let hour = begin_the_hour(&world);
    let (acme, globex) = (world.tenant("acme").await, world.tenant("globex").await);
    let (a, b, theirs) = (
        acme.app("a").await,
        acme.app("b").await,
        globex.app("a").await,
    );
    let (x, y) = (
        acme.caller("x", &[&a, &b]).await,
        acme.caller("y", &[&a]).await,
    );
    let other = globex.caller("x", &[&theirs]).await;
    for (caller, app, times) in [(&x, &a, 1), (&x, &b, 2), (&y, &a, 4), (&other, &theirs, 8)] {
        call(caller, app, 200, times).await;
    }
    world.replica(0).clock.jump_wall(-30 * 3600);
    x.token(&a).await;
    world.replica(0).clock.jump_wall(30 * 3600);
    world.replica(0).restart().await;
    (world, acme.operator("dana", "viewer").await, hour)
}

#[tokio::test]
async fn usage_is_narrowed_and_summed_as_asked_and_within_the_readers_scope() {
    let (world, viewer, hour) = two_tenants().await;
    let at = |minutes| (hour + TimeDelta::minutes(minutes)).format("%FT%TZ");
    let (ax, ay, bx) = ("acme a x 0 1 0", "acme a y 0 4 0", "acme b x 0 2 0");
    let (old, theirs) = ("acme a x 1 0 0", "globex a x 0 8 0");
    let all = format!("since={}", at(-3000));

    for (query, rows) in [
        ("".into(), &[ax, ay, bx][..]),
        ("tenant=globex".into(), &[]),
        ("app=A".into(), &[ax, ay]),
        ("caller=x&app=b".into(), &[bx]),
        (format!("since={}", at(59)), &[ax, ay, bx]),
        (format!("since={}", at(60)), &[]),
        (format!("until={}", at(-600)), &[old]),
        (format!("{all}&until={}", at(0)), &[old]),
        (
            format!("{all}&group_by=hour"),
            &["- - - 0 7 0", "- - - 1 0 0"],
        ),
        (
            format!("{all}&group_by=app"),
            &["acme a - 1 5 0", "acme b - 0 2 0"],
        ),
        (
            format!("{all}&group_by=caller"),
            &["acme - x 1 3 0", "acme - y 0 4 0"],
        ),
    ] {
        assert_eq!(usage(&viewer, &query).await, rows, "{query}");
    }
    assert_eq!(usage(&world.admin, "app=a&caller=x").await, [ax, theirs]);
    assert_eq!(usage(&world.admin, "tenant=globex").await, [theirs]);
}

#[tokio::test]
async fn pages_of_one_row_make_up_the_whole_of_every_grouping() {
    let (world, ..) = two_tenants().await;
    let gone = world.admin.delete("/admin/tenants/acme/callers/y").await;
    gone.expect(204);

    for grouping in ["", "&group_by=hour", "&group_by=app", "&group_by=caller"] {
        let query = format!("since=0001-01-01T00:00:00Z{grouping}");
        let whole = usage(&world.admin, &query).await;
        let (mut paged, mut cursor) = (Vec::new(), Some(String::new()));
        while let Some(from) = cursor.filter(|_| paged.len() <= whole.len()) {
            let path = format!("/admin/usage?{query}&limit=1{from}");
            let page = world.admin.get(&path).await.expect(200);
            paged.extend(usage_lines(&page["items"]));
            cursor = page["next_cursor"]
                .as_str()
                .map(|next| format!("&cursor={next}"));
        }
        assert!(whole.len() > 1);
        assert_eq!(paged, whole, "{grouping}");
    }
}

#[tokio::test]
async fn a_bad_query_is_refused_by_the_name_of_its_field() {
    let world = World::start().await;
    for (field, value) in [
        ("group_by", "day"),
        ("app", "a%20b"),
        ("since", "yesterday"),
        ("until", "-5000-01-01T00:00:00Z"),
        ("cursor", "0/a"),
        ("cursor", "-999999999999/a/b/c"),
        ("cursor", "0/a/b/%00"),
    ] {
        let path = format!("/admin/usage?{field}={value}");
        let refusal = world.admin.get(&path).await.problem(400, "invalid_request");
        assert_says(&refusal.string("detail"), field);
    }
}

#[tokio::test]
async fn a_new_thing_with_an_old_name_inherits_nothing() {
    let world = World::start().await;
    begin_the_hour(&world);
    let admin = &world.admin;
    let (app, caller) = world.app_and_caller().await;
    caller.token(&app).await;
    for path in [&app.path, "/admin/tenants/acme"] {
        admin.delete(path).await.expect(204);
    }
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    call(&tenant.caller("billing", &[&app]).await, &app, 200, 1).await;
    let billing = format!("{}/callers/billing", tenant.path);
    admin.delete(&billing).await.expect(204);
    let caller = tenant.caller("billing", &[&app]).await;
    call(&caller, &app, 200, 2).await;

    let rows = ["acme investors - 0 1 0", "acme investors billing 0 2 0"];
    usage_becomes(admin, "", &rows).await;
    assert_eq!(usage(admin, "caller=billing").await, rows[1..]);

    admin.delete(&app.path).await.expect(204);
    tenant.app("investors").await;
    assert_eq!(usage(admin, "app=investors").await, [""; 0]);
    assert_eq!(usage(admin, "group_by=app").await, ["acme - - 0 3 0"]);
}
