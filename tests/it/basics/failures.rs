//! What callers and admins are told of each way in which SEI says no.

use super::*;

const ACCESS: Option<&str> = Some("gateway.access.failure");
const AUTHENTICATION: Option<&str> = Some("gateway.authentication.failure");

#[tokio::test]
async fn each_of_seis_errors_has_its_status_code_and_hint() {
    use Refusal::*;
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let apigee_fault = Some("keymanagement.service.invalid_access_token");

    // Our status; SEI's status and code; the cause; words from the hint.
    #[rustfmt::skip]
    let cases = [
        (NotAllowListed,      502, 403, ACCESS, "address_not_allowed", "allow-list"),
        (CertificateMismatch, 502, 403, ACCESS, "certificate_name_mismatch", "for this username"),
        (TrafficPattern,      502, 403, ACCESS, "wrong_host", "prod-mtls"),
        (WrongCredentials,    502, 401, AUTHENTICATION, "credentials_rejected", "this environment"),
        (AccountLocked,       502, 401, AUTHENTICATION, "credentials_rejected", "lock"),
        (InvalidApiKey,       502, 401, AUTHENTICATION, "api_not_permitted", "will not help"),
        (TokenExpired,        502, 401, AUTHENTICATION, "token_expired", "new token"),
        (ApigeeError,         502, 401, Some("invalid_client"), "credentials_rejected", "AppKey"),
        (ApigeeFault,         502, 401, apigee_fault, "token_expired", "token endpoint"),
        (BadRequest,          502, 400, Some("gateway.request.invalid"), "request_refused", "dialect"),
        (NotFound,            502, 404, Some("gateway.resource.missing"), "request_refused", "token URL"),
        (FirewallPage,        502, 403, None, "request_refused", "token URL"),
        (Transient,           503, 401, AUTHENTICATION, "transient", "tries again"),
        (RateLimited,         503, 429, Some("gateway.quota.exceeded"), "rate_limited", "limit"),
        (Internal,            503, 500, Some("gateway.internal.failure"), "server_error", "tracking id"),
        (OutagePage,          503, 503, None, "server_error", "tries again"),
    ];
    for (refusal, ours, status, code, cause, hint) in cases {
        let name = format!("{refusal:?}").to_lowercase();
        let (app, body) = tenant.draft_app(&name);
        world
            .sei
            .inject(Rule::token(Fault::Refuse(refusal)).app(app.key()));

        let to_admin = world.admin.post(APPS, body.clone()).await;
        world.admin.post(UNVERIFIED_APPS, body).await.expect(201);
        let to_caller = tenant.caller(&name, &[&app]).await.read(&app).await;

        assert_eq!(
            to_caller.header("retry-after").is_some(),
            ours == 503,
            "{name}"
        );
        let our_code = if ours == 502 {
            "upstream_rejected"
        } else {
            "upstream_unavailable"
        };
        for answer in [
            to_admin.problem(422, "verification_failed"),
            to_caller.problem(ours, our_code),
        ] {
            assert_has(
                &answer["upstream"],
                json!({"status": status, "code": code, "cause": cause}),
            );
            assert!(answer["upstream"]["tracking_id"].is_string(), "{answer:?}");
            assert_says(&answer.string("hint"), hint);
        }
    }
}

#[tokio::test]
async fn a_success_without_a_usable_token_is_a_failure() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let amend = |fields: Value| Fault::Amend(fields.as_object().unwrap().clone());

    let cases = [
        (amend(json!({"status": "Cancel"})), "token_not_live"),
        (amend(json!({"status": "revoked"})), "token_not_live"),
        (amend(json!({"access_token": null})), "unusable_token"),
        (
            amend(json!({"access_token": "two\r\nlines"})),
            "unusable_token",
        ),
        (amend(json!({"expires_in": "0"})), "unusable_token"),
        (amend(json!({"expires_in": "soon"})), "unusable_token"),
        (Fault::answer(200, "<html>Sign in</html>"), "unusable_token"),
        (Fault::answer(204, ""), "unusable_token"),
        (Fault::Oversized(1024 * 1024 + 1), "answer_too_large"),
        (Fault::Oversized(u64::MAX), "answer_too_large"),
        (Fault::Disconnect, "connection_lost"),
    ];
    for (number, (fault, cause)) in cases.into_iter().enumerate() {
        let app = tenant.app(&number.to_string()).await;
        let caller = tenant.caller(&app.name, &[&app]).await;
        world.sei.inject(Rule::token(fault).app(app.key()));

        let answer = caller.read(&app).await.problem(503, "upstream_unavailable");
        assert_eq!(answer["upstream"]["cause"], cause, "case {number}");
    }
}

#[tokio::test]
async fn every_form_of_a_good_answer_is_read() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let minimal = r#"{"access_token": "from-sei", "api_product_list": "[A, B]"}"#;
    let full_mebibyte = minimal.to_owned() + &" ".repeat(1024 * 1024 - minimal.len());
    let varied = |fields| with(&minimal.parse().unwrap(), fields).to_string();

    let bodies = [
        full_mebibyte,
        varied(json!({"status": "Active", "expires_in": 3599, "issued_at": 1})),
        varied(json!({"status": "approved", "expires_in": "3599", "token_type": "BearerToken"})),
        varied(json!({"api_product_list": null, "api_product_list_json": ["A", "B"]})),
    ];
    for (number, body) in bodies.into_iter().enumerate() {
        let app = tenant.app(&number.to_string()).await;
        let caller = tenant.caller(&app.name, &[&app]).await;
        world
            .sei
            .inject(Rule::token(Fault::answer(200, body)).app(app.key()));

        assert_has(
            &caller.read(&app).await.expect(200).body,
            json!({"access_token": "from-sei", "token_type": "Bearer", "api_products": ["A", "B"]}),
        );
    }
}

#[tokio::test]
async fn every_exchange_is_logged_with_seis_tracking_id() {
    let mut world = World::builder().replicas(0).start().await;
    let mut binary = world.serve_binary(&[]).await;
    let (app, body) = world.tenant("acme").await.draft_app("investors");
    for (status, tracking_id) in [(500, "first"), (200, "second"), (200, "third")] {
        let answer = Fault::Answer {
            status,
            headers: [("requesttrackingid".into(), tracking_id.into())].into(),
            body: json!({"access_token": "from-sei"}).to_string(),
        };
        world.sei.inject(Rule::token(answer).times(1));
    }

    world.admin.post(APPS, body.clone()).await.expect(422);
    world.admin.post(APPS, body).await.expect(201);
    let revoke = format!("{}/revoke", app.path);
    world.admin.post(&revoke, json!({})).await.expect(200);
    binary.terminate().await;

    let exchanges: Vec<_> = binary
        .log_lines()
        .iter()
        .filter(|line| line["message"] == "upstream exchange")
        .map(|line| {
            json!([
                line["tracking_id"],
                line["grant"],
                line["status"],
                line["span"]["app"]
            ])
        })
        .collect();
    assert_eq!(
        exchanges,
        [
            json!(["first", "client_credentials", 500, "investors"]),
            json!(["second", "client_credentials", 200, "investors"]),
            json!(["third", "invalidate_token", 200, "investors"]),
        ]
    );
}
