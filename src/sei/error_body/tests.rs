use serde_json::json;

use super::*;

fn access(errors: Value) -> Value {
    json!({"code": "gateway.access.failure", "transient": false, "errors": errors})
}

fn authentication(message: &str) -> Value {
    json!({"code": "gateway.authentication.failure", "message": message, "transient": "false"})
}

fn fault(code: &str) -> Value {
    json!({"fault": {"faultstring": "text", "detail": {"errorcode": code}}})
}

#[test]
fn a_known_body_names_the_cause_whatever_the_status() {
    for (body, cause) in [
        (access(json!([])), Cause::AddressNotAllowed),
        (
            access(json!([{"reason": "Authorization Failed."}])),
            Cause::CertificateNameMismatch,
        ),
        (
            access(json!([{"message": "The incoming traffic pattern is invalid."}])),
            Cause::WrongHost,
        ),
        (
            access(json!([{"reason": "Something new"}])),
            Cause::AccessDenied,
        ),
        (
            authentication("Gateway Authentication Failed."),
            Cause::CredentialsRejected,
        ),
        (
            authentication("Invalid ApiKey for given resource"),
            Cause::ApiNotPermitted,
        ),
        (authentication("Access Token expired"), Cause::TokenExpired),
        (
            json!({"ErrorCode": "invalid_client", "Error": "ClientId is Invalid"}),
            Cause::CredentialsRejected,
        ),
        (
            fault("oauth.v2.InvalidClientIdentifier"),
            Cause::CredentialsRejected,
        ),
        (
            fault("oauth.v2.InvalidApiKeyForGivenResource"),
            Cause::ApiNotPermitted,
        ),
        (
            json!({"error": "invalid_grant"}),
            Cause::CredentialsRejected,
        ),
        (
            json!({"error": "temporarily_unavailable"}),
            Cause::Transient,
        ),
        (
            json!({"code": "gateway.authentication.failure", "transient": true}),
            Cause::Transient,
        ),
        (json!({"transient": "true"}), Cause::Transient),
    ] {
        for status in [200, 400, 401, 403, 500] {
            assert_eq!(
                ErrorBody::read(&body).cause(status),
                cause,
                "{status} {body}"
            );
        }
    }
}

#[test]
fn the_status_decides_when_the_body_does_not() {
    for (status, cause) in [
        (200, Cause::UnusableToken),
        (302, Cause::Redirected),
        (401, Cause::CredentialsRejected),
        (403, Cause::RequestRefused),
        (408, Cause::Timeout),
        (429, Cause::RateLimited),
        (503, Cause::ServerError),
    ] {
        assert_eq!(ErrorBody::read(&Value::Null).cause(status), cause);
    }
}

#[test]
fn a_token_is_dead_only_when_a_new_one_would_help() {
    let challenge = Some(r#"Bearer realm="api", error="invalid_token""#);
    for (status, challenge, body, dead) in [
        (401, None, authentication("Access Token expired"), true),
        (403, None, authentication("Invalid Access Token"), true),
        (
            401,
            None,
            fault("keymanagement.service.invalid_access_token"),
            true,
        ),
        (400, None, json!({"error": "invalid_token"}), true),
        (401, challenge, Value::Null, true),
        (
            401,
            challenge,
            authentication("Invalid ApiKey for given resource"),
            false,
        ),
        (
            403,
            Some(r#"Bearer error="insufficient_scope""#),
            Value::Null,
            false,
        ),
        (
            401,
            None,
            authentication("Gateway Authentication Failed."),
            false,
        ),
        (
            200,
            challenge,
            authentication("Access Token expired"),
            false,
        ),
        (
            500,
            challenge,
            authentication("Access Token expired"),
            false,
        ),
    ] {
        let verdict = says_token_is_dead(status, challenge, body.to_string().as_bytes());
        assert_eq!(verdict, dead, "{status} {body}");
    }
}

#[track_caller]
fn assert_causes(status: u16, cause: Cause, bodies: Value) {
    for body in bodies.as_array().unwrap() {
        assert_eq!(
            ErrorBody::read(body).cause(status),
            cause,
            "{status} {body}"
        );
    }
}

#[test]
fn a_success_that_says_it_failed_is_a_rejection() {
    let bodies = json!([
        {"status": "error", "msg": "wrong password"},
        {"Status": "FAILED"}, {"result": "Failure"}, {"result": "denied"}, {"status": false},
        {"success": false}, {"Success": "False"}, {"ok": false}, {"success": 0},
        {"error": "no"}, {"ERROR": true}, {"error": 17}, {"error": {"message": "no"}},
        {"errors": ["no"]}, {"errors": {"password": ["no"]}},
        {"status": 401}, {"statusCode": "403"}, {"code": 400}, {"status": "401 Unauthorized"},
        {"errorCode": "E17"}, {"error_message": "no"}, [{"errorCode": "E17"}],
        {"ErrorCode": "unheard_of", "Error": "No"},
        {"fault": {"faultstring": "No", "detail": {"errorcode": "steps.unheard.Of"}}},
        {"response": {"status": "fail"}}, {"status": {"code": 401}},
        {"message": "Incorrect password"},
        {"status": "error", "msg": "Account locked, try again later"},
        {"code": 401, "msg": "Try again later"},
        {"code": 500, "msg": "wrong password"}, {"status": "error", "code": 500, "msg": "login failed"},
        {"status": "error", "msg": "Login failed, try again later"},
    ]);
    assert_causes(200, Cause::CredentialsRejected, bodies);
}

#[test]
fn a_success_that_merely_lacks_a_token_is_no_rejection() {
    let bodies = json!([
        {}, [], "error", {"status": "ok"}, {"success": true}, {"status": 200}, {"code": 0},
        {"error": null}, {"error": ""}, {"error": false}, {"error": 0}, {"error": "none"},
        {"error": {}}, {"error": {"code": 0, "message": ""}}, {"errors": []},
        {"errorCode": "0", "errorMessage": "Success"}, {"message": "Welcome"},
    ]);
    assert_causes(200, Cause::UnusableToken, bodies);
}

#[test]
fn a_success_that_reports_an_outage_is_an_outage() {
    let transient = json!([
        {"status": "error", "Transient": true},
        {"success": false, "ERROR": "server_error"},
        {"status": "error", "msg": "Service temporarily unavailable"},
        fault("messaging.adaptors.http.flow.GatewayTimeout"),
    ]);
    assert_causes(200, Cause::Transient, transient);
    let broken = json!([{"status": "error", "code": 503}, {"error": {"status": "500"}}]);
    assert_causes(200, Cause::ServerError, broken);
    let throttled = json!([
        {"ok": false, "error_code": 429},
        {"error": "Too Many Requests"},
        fault("policies.ratelimit.SpikeArrestViolation"),
    ]);
    assert_causes(200, Cause::RateLimited, throttled);
}

#[test]
fn a_success_that_names_a_known_cause_keeps_it() {
    let body = json!([{"status": "error", "msg": "Invalid ApiKey for given resource"}]);
    assert_causes(200, Cause::ApiNotPermitted, body);
    let body = json!([{"success": false, "error": access(json!([]))}]);
    assert_causes(200, Cause::AddressNotAllowed, body);
}

#[test]
fn a_refusal_is_a_rejection_only_if_it_blames_the_account() {
    let blaming = json!([
        {"msg": "Wrong password"}, {"message": "The username or password is incorrect."},
        {"error": "Bad credentials"}, {"errorCode": "InvalidUsernameOrPassword"},
        {"code": "ACCOUNT_LOCKED"}, {"message": "Your account has been locked"},
        {"errors": [{"field": "password", "reason": "is not valid"}]},
    ]);
    let others = json!([
        {"status": "error"}, {"error": "invalid_scope"}, {"message": "The resource is locked"},
        {"error": "invalid_request", "error_description": "password is required"},
    ]);
    for status in [400, 403] {
        assert_causes(status, Cause::CredentialsRejected, blaming.clone());
        assert_causes(status, Cause::RequestRefused, others.clone());
    }
    assert_causes(503, Cause::ServerError, blaming);
}

#[test]
fn the_text_is_found_under_any_of_its_names() {
    for body in [
        json!({"msg": "Not so"}),
        json!({"ErrorMessage": "Not so"}),
        json!({"error": "Not so"}),
        json!({"ErrorCode": "no", "Error": "Not so"}),
        json!({"error": "no", "error_description": "Not so"}),
        json!({"error": {"message": "Not so"}}),
        json!({"errors": [{"msg": "Not so"}]}),
    ] {
        assert_eq!(ErrorBody::read(&body).text, "Not so", "{body}");
    }
}
