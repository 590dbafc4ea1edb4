//! What the audit trail says, and how it is searched.

use std::time::Instant;

use super::provider::{AUDIENCE, ISSUER, some_jwks};
use super::{await_events, column, events, fingerprint, names_field};
use crate::harness::*;

#[tokio::test]
async fn every_change_is_recorded_at_once_with_who_what_when_and_which_fields() {
    let world = World::start().await;
    let (tenant, dana) = (
        world.tenant("acme").await,
        world.operator("dana", "admin").await,
    );
    let (app, registration) = tenant.draft_app("investors");
    let issuer =
        json!({"name": "idp", "issuer": ISSUER, "audience": AUDIENCE, "jwks": some_jwks()});
    let scopes = json!({"identity_scopes": [{"issuer": "idp", "subject_prefix": "a:"}]});
    let (password, none) = (json!({"password": app.credentials.password}), json!({}));
    let expiry = json!({"expires_at": "2999-01-01T00:00:00Z"});
    let mut key = String::new();

    #[rustfmt::skip]
    let changes = [
        ("POST /issuers", issuer, "issuer_created issuer/idp"),
        ("PATCH /issuers/idp", json!({"audience": "b"}), "issuer_updated issuer/idp audience"),
        ("POST /tenants", json!({"name": "new"}), "tenant_created tenant/new"),
        ("PATCH /tenants/new", scopes, "tenant_updated tenant/new identity_scopes"),
        ("DELETE /tenants/new", none.clone(), "tenant_deleted tenant/new"),
        ("DELETE /issuers/idp", none.clone(), "issuer_deleted issuer/idp"),
        ("POST /operators", json!({"name": "eve", "role": "admin"}), "operator_created operator/eve"),
        ("PATCH /operators/eve", json!({"role": "viewer"}), "operator_updated operator/eve role"),
        ("POST /operators/eve/keys", none.clone(), "key_created operator/eve"),
        ("PATCH /operators/eve/keys/{key}", expiry, "key_updated operator/eve expires_at"),
        ("DELETE /operators/eve/keys/{key}", none.clone(), "key_deleted operator/eve"),
        ("DELETE /operators/eve", none.clone(), "operator_deleted operator/eve"),
        ("POST /tenants/acme/apps", registration, "app_created app/investors"),
        ("PATCH /tenants/acme/apps/investors", json!({"max_ttl": 600, "enabled": true}), "app_updated app/investors max_ttl"),
        ("PATCH /tenants/acme/apps/investors/credentials", password, "credentials_replaced app/investors credentials.password"),
        ("POST /tenants/acme/apps/investors/credentials/rollback", none.clone(), "credentials_rolled_back app/investors credentials"),
        ("POST /tenants/acme/apps/investors/verify", none.clone(), "app_verified app/investors"),
        ("POST /tenants/acme/apps/investors/revoke", none.clone(), "app_revoked app/investors"),
        ("POST /tenants/acme/callers", json!({"name": "job"}), "caller_created caller/job"),
        ("PATCH /tenants/acme/callers/job", json!({"grants": [{"app": "investors"}]}), "caller_updated caller/job grants"),
        ("DELETE /tenants/acme/callers/job", none.clone(), "caller_deleted caller/job"),
        ("DELETE /tenants/acme/apps/investors", none, "app_deleted app/investors"),
    ];
    for (request, body, expected) in changes {
        let (method, path) = request.split_once(' ').unwrap();
        let expected: Vec<_> = expected.split(' ').collect();
        let (path, before) = (
            format!("/admin{}", path.replace("{key}", &key)),
            world.clock.utc() - seconds(1),
        );
        let answer = dana.request(method, &path).json(&body).answer().await;
        assert!(answer.status < 300, "{answer:?}");
        key = answer["id"].as_str().unwrap_or(&key).to_owned();

        let id = answer.header("x-request-id").unwrap();
        let found = events(
            &dana,
            &format!("request_id={id}&action={}&since={before:?}", expected[0]),
        )
        .await;
        assert_eq!(column(&found, "actor"), ["operator/dana"], "{request}");
        assert_eq!(found[0]["target"], expected[1], "{request}");
        if let Some(field) = expected.get(2) {
            assert_eq!(found[0]["details"]["fields"], json!([field]), "{request}");
        }
    }
}

#[tokio::test]
async fn a_token_is_followed_from_mint_to_revocation_by_its_fingerprint() {
    let world = World::builder().replicas(2).start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant.app("investors").await;
    let callers = [
        tenant.caller("one", &[&app]).await,
        tenant.caller("two", &[&app]).await,
    ];
    let token = callers[0].token(&app).await;
    for replica in world.replicas.iter().cycle().take(4) {
        for caller in &callers {
            assert_eq!(caller.on(replica).token(&app).await, token);
        }
    }
    world
        .admin
        .post(&format!("{}/revoke", app.path), json!({}))
        .await
        .expect(200);
    await_events(&world.admin, "action=token_revoked", 1).await;
    // A graceful stop writes all that is queued, so a repeated receipt would show.
    tokio::join!(world.replica(0).restart(), world.replica(1).stop());

    let mut trail = events(&world.admin, "tenant=acme&target=app/investors").await;
    trail.retain(|event| event["details"]["fingerprint"] == fingerprint(&token));
    trail.sort_by_key(|event| format!("{}{}", event["action"], event["actor"]));
    assert_eq!(
        column(&trail, "action"),
        [
            "token_minted",
            "token_received",
            "token_received",
            "token_revoked"
        ]
    );
    assert_eq!(column(&trail[1..3], "actor"), ["caller/one", "caller/two"]);
    assert!(trail[0]["details"]["tracking_id"].is_string());
    assert!(trail[3]["details"]["tracking_id"].is_string());
}

#[tokio::test]
async fn a_flood_of_refusals_makes_two_rows_a_minute_that_count_them_all() {
    let world = World::start().await;
    let began = Instant::now();
    for number in 0..200 {
        let stranger = world.client(&format!("invented-{number}"));
        stranger
            .get(&format!("/tokens/app-{number}"))
            .await
            .expect(401);
    }
    world.pass(minutes(1)).await;

    let rows = eventually_some("every refusal is counted", async || {
        let rows = events(&world.admin, "action=request_refused&actor=anonymous").await;
        let counted: u64 = rows
            .iter()
            .filter_map(|row| row["details"]["count"].as_u64())
            .sum();
        (counted == 200).then_some(rows)
    })
    .await;
    assert!(
        rows.len() as u64 <= 2 * (1 + began.elapsed().as_secs() / 60),
        "{rows:?}"
    );
    assert_eq!(rows[0]["details"]["route"], "/tokens/{app}");
}

#[tokio::test]
async fn a_refusal_is_filed_under_the_tenant_of_whoever_asked() {
    let world = World::start().await;
    let (acme, globex) = (world.tenant("acme").await, world.tenant("globex").await);
    let app = acme.app("investors").await;
    let (dana, theirs) = (
        acme.operator("dana", "admin").await,
        globex.operator("eve", "viewer").await,
    );

    acme.caller("billing", &[])
        .await
        .read(&app)
        .await
        .expect(403);
    dana.get(&globex.path).await.expect(404);

    let refusals = await_events(&dana, "action=request_refused", 2).await;
    assert_eq!(
        column(&refusals, "actor"),
        ["operator/dana", "caller/billing"]
    );
    assert_eq!(refusals[1]["details"]["code"], "forbidden");
    assert!(events(&theirs, "action=request_refused").await.is_empty());
}

#[tokio::test]
async fn filters_narrow_the_trail_in_any_letter_case() {
    let world = World::start().await;
    let dana = world.operator("dana", "admin").await;
    world.tenant("early").await;
    world.pass(minutes(10)).await;
    let between = world.clock.utc() - seconds(1);
    dana.post("/admin/tenants", json!({"name": "late"}))
        .await
        .expect(201);

    for (filter, target) in [
        ("tenant=EARLY".to_owned(), "tenant/early"),
        ("actor=Operator/Dana".into(), "tenant/late"),
        ("target=Tenant/Late".into(), "tenant/late"),
        ("Action=OPERATOR_CREATED".into(), "operator/dana"),
        (format!("since={between:?}"), "tenant/late"),
        (
            format!("until={between:?}&action=tenant_created"),
            "tenant/early",
        ),
    ] {
        assert_eq!(
            column(&events(&dana, &filter).await, "target"),
            [target],
            "{filter}"
        );
    }
    for filter in [
        "action=x",
        "since=yesterday",
        "until=-9999-01-01T00:00:00Z",
        "cursor=x",
        "request_id=1",
        "actor=%00",
        "tennant=a",
    ] {
        names_field(
            dana.get(&format!("/admin/audit?{filter}")).await,
            filter.split('=').next().unwrap(),
        );
    }
}

#[tokio::test]
async fn pages_skip_and_repeat_nothing_while_events_arrive() {
    let world = World::start().await;
    for number in 0..7 {
        world.tenant(&format!("before-{number}")).await;
    }
    let all = events(&world.admin, "").await;

    let (mut paged, mut query) = (Vec::new(), String::new());
    loop {
        let page = world
            .admin
            .get(&format!("/admin/audit?limit=3{query}"))
            .await
            .expect(200);
        paged.extend(page.items());
        world.tenant(&format!("during-{}", paged.len())).await;
        let Some(cursor) = page["next_cursor"].as_str() else {
            break;
        };
        query = format!("&cursor={cursor}");
    }

    assert_eq!((paged.len(), paged), (7, all));
}
