//! The proxy in the OpenAPI document, which has no way to say "any method".

use utoipa::openapi::path::{HttpMethod, Operation, OperationBuilder};
use utoipa::openapi::request_body::RequestBodyBuilder;
use utoipa::openapi::{Content, HeaderBuilder, ObjectBuilder, Paths, ResponseBuilder, Type};

use super::ROUTE;

const DESCRIPTION: &str = "\
Sends the request to `path` under the app's `api_url`, with the app's token, AppKey and certificate. \
Needs a `proxy` grant.

The answer is SEI's own, whatever its status, if `Proxy-Status` has `received-status`. If it has \
`error`, the answer is one of the broker's problem documents, and the error is one of these:

- `http_request_denied`: your key or grant does not allow the call, the app is disabled, or the path \
is a token endpoint.
- `destination_not_found`: there is no such app.
- `http_request_error`: the method, the path or the body is at fault, or you are beyond a limit.
- `proxy_configuration_error`: SEI refuses the app's credentials or set-up.
- `destination_unavailable`, `connection_timeout`, `tls_certificate_error`, `tls_protocol_error`: \
SEI could not be reached or gave no token, or an admin changed the app meanwhile.
- `connection_terminated`, `http_response_timeout`: no whole answer came, and **SEI may have acted**.
- `proxy_internal_error`: the broker or its database failed.

The slashes in `path` must not be escaped. Swagger UI and most generated clients do escape them, so \
use a plain HTTP client for a path of several segments.";

pub(in crate::api) fn describe(paths: &mut Paths) {
    for (method, name, has_body) in [
        (HttpMethod::Get, "get", false),
        (HttpMethod::Head, "head", false),
        (HttpMethod::Post, "post", true),
        (HttpMethod::Put, "put", true),
        (HttpMethod::Patch, "patch", true),
        (HttpMethod::Delete, "delete", false),
        (HttpMethod::Options, "options", false),
    ] {
        paths.add_path_operation(ROUTE, vec![method], operation(name, has_body));
    }
}

fn operation(method: &str, has_body: bool) -> Operation {
    let proxy_status = HeaderBuilder::new()
        .schema(Some(ObjectBuilder::new().schema_type(Type::String)))
        .description(Some("Whose answer this is, by RFC 9209."));
    let answer = ResponseBuilder::new()
        .description("SEI's answer, or an error of the broker's.")
        .header("Proxy-Status", proxy_status.build())
        .content("*/*", Content::default());
    let body = RequestBodyBuilder::new()
        .description(Some("Passed on as it is, whatever its media type."))
        .content("*/*", Content::default());
    OperationBuilder::new()
        .tag("Proxy")
        .operation_id(Some(format!("proxy_{method}")))
        .summary(Some("Call SEI's API as the app"))
        .description(Some(DESCRIPTION))
        .request_body(has_body.then(|| body.build()))
        .response("default", answer.build())
        .build()
}
