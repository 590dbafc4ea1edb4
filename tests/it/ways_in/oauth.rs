//! `POST /oauth/token`. OAuth libraries, and a JWT as the assertion, are in `tests/interop`.

use reqwest::RequestBuilder;

use super::audited;
use crate::harness::*;

const GRANT: &str = "grant_type=client_credentials";
const ASSERTION: &str =
    "client_assertion_type=urn:ietf:params:oauth:client-assertion-type:jwt-bearer&client_assertion";

fn form(world: &World, fields: &str) -> RequestBuilder {
    world
        .anonymous
        .request("POST", "/oauth/token")
        .header(
            "content-type",
            "application/x-www-form-urlencoded; charset=UTF-8",
        )
        .body(fields.to_owned())
}

async fn by_basic(world: &World, app: &str, key: &str) -> Answer {
    form(world, GRANT).basic_auth(app, Some(key)).answer().await
}

#[track_caller]
fn assert_error(answer: &Answer, status: u16, error: &str) {
    let description = answer.string("error_description");
    let body = json!({ "error": error, "error_description": description });
    assert_eq!((answer.status, &answer.body), (status, &body));
    assert!(description.is_ascii() && !description.contains(['"', '\\']));
    assert_eq!(answer.header("content-type"), Some("application/json"));
    assert_eq!(answer.header("cache-control"), Some("no-store"));
    let challenge = answer.header("www-authenticate").unwrap_or_default();
    assert_eq!(challenge.starts_with("Basic realm="), status == 401);
}

#[tokio::test]
async fn each_way_to_present_a_key_gets_the_one_shared_token() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;
    let (key, token) = (caller.key(), caller.token(&app).await);
    let escaped: String = key.bytes().map(|byte| format!("%{byte:02X}")).collect();
    let in_form = format!("{GRANT}&client_id=investors&client_secret={key}");
    let with_extras = format!("{GRANT}&client_id=investors&client_secret=&audience=x&audience=y");

    for request in [
        form(&world, GRANT).basic_auth("investors", Some(key)),
        form(&world, GRANT).basic_auth("%49nvestors", Some(escaped)),
        form(&world, &with_extras).basic_auth("investors", Some(key)),
        form(&world, &in_form),
        form(&world, &in_form).bearer_auth("an-earlier-token"),
    ] {
        assert_eq!(request.answer().await.expect(200)["access_token"], token);
    }
    assert_eq!(app.counters().mints, 1);
}

#[tokio::test]
async fn the_answer_has_only_the_rfcs_fields_and_is_audited() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let shares = json!({ "share_app_key": true });
    let app = tenant.app_with("investors", shares).await;
    let caller = tenant.caller("billing", &[&app]).await;

    let answer = by_basic(&world, "investors", caller.key()).await;

    let expires_in = answer.number("expires_in");
    let body = json!({
        "access_token": app.live_tokens()[0],
        "token_type": "Bearer",
        "expires_in": expires_in,
    });
    assert_eq!(answer.body, body);
    assert!((1..=1800).contains(&expires_in));
    assert_eq!(answer.header("cache-control"), Some("no-store"));
    assert_eq!(answer.header("pragma"), Some("no-cache"));
    let events = audited(&world, "token_received", 1).await;
    assert_eq!(events[0]["actor"], "caller/billing");
}

#[tokio::test]
async fn an_empty_scope_is_left_out_even_for_a_client_that_asks_for_one() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    let request = form(&world, &format!("{GRANT}&scope=everything"));
    let answer = request.basic_auth("investors", Some(caller.key())).answer();
    assert_eq!(answer.await.expect(200).body.get("scope"), None);
}

#[tokio::test]
async fn a_client_without_the_right_is_refused_and_audited() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    tenant.app("investors").await;
    tenant.app_with("off", json!({ "enabled": false })).await;
    let grants = json!([{ "app": "investors", "actions": ["proxy"] }, { "app": "off" }]);
    let caller = tenant.caller_with("billing", grants).await;
    world.tenant("other").await.app("theirs").await;

    for (app, key, status, error) in [
        ("investors", "not-a-key", 401, "invalid_client"),
        ("theirs", caller.key(), 401, "invalid_client"),
        ("investors", caller.key(), 400, "unauthorized_client"),
        ("off", caller.key(), 400, "unauthorized_client"),
        ("investors", ADMIN_KEY, 400, "unauthorized_client"),
    ] {
        assert_error(&by_basic(&world, app, key).await, status, error);
    }

    assert_eq!(world.sei.counters().token_requests, 0);
    let events = audited(&world, "request_refused", 5).await;
    assert_eq!(events[2]["actor"], "caller/billing");
    assert_eq!(events[2]["details"]["route"], "/oauth/token");
}

#[tokio::test]
async fn a_request_that_breaks_the_rfc_is_refused_in_its_terms() {
    let world = World::start().await;
    let (_, caller) = world.app_and_caller().await;
    let key = caller.key();
    let basic = |fields: &str| form(&world, fields).basic_auth("investors", Some(key));
    let anonymous = |method| world.anonymous.request(method, "/oauth/token");

    for request in [
        basic(""),
        basic(&format!("{GRANT}&{GRANT}")),
        basic(&format!("{GRANT}&client_id=another")),
        basic(&format!("{GRANT}&client_secret={key}")),
        basic(&format!("{GRANT}&{ASSERTION}=a.b.c")),
        form(&world, &format!("{GRANT}&client_secret={key}")),
        form(
            &world,
            &format!("{GRANT}&client_id=investors&client_assertion=a.b.c"),
        ),
        anonymous("POST").json(&json!({ "grant_type": "client_credentials" })),
    ] {
        assert_error(&request.answer().await, 400, "invalid_request");
    }
    let in_query = format!("/oauth/token?{GRANT}&client_id=investors&client_secret={key}");
    for request in [
        form(&world, GRANT),
        form(&world, GRANT).bearer_auth(key),
        form(&world, GRANT).header("authorization", "Basic !"),
        form(
            &world,
            &format!("{GRANT}&client_id=investors&{ASSERTION}=a.b.c"),
        ),
        world.anonymous.request("POST", &in_query),
    ] {
        assert_error(&request.answer().await, 401, "invalid_client");
    }
    let password = basic("grant_type=password").answer().await;
    assert_error(&password, 400, "unsupported_grant_type");
    assert_error(&anonymous("GET").answer().await, 405, "invalid_request");
}

#[tokio::test]
async fn a_failure_at_sei_is_not_blamed_on_the_client() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (wrong, down) = (tenant.app("wrong").await, tenant.app("down").await);
    let caller = tenant.caller("billing", &[&wrong, &down]).await;
    wrong.change_password();
    let outage = Rule::token(Fault::Refuse(Refusal::OutagePage));
    world.sei.inject(outage.app(down.key()));

    let rejected = by_basic(&world, "wrong", caller.key()).await;
    assert_error(&rejected, 502, "server_error");
    let unavailable = by_basic(&world, "down", caller.key()).await;
    assert_error(&unavailable, 503, "temporarily_unavailable");
    assert!(unavailable.header("retry-after").is_some());
}
