//! The parts of the OpenAPI document that no single route owns: the introduction, the security
//! scheme, and what follows from an operation's shape, such as its path parameters and its errors.

use actix_web::http::StatusCode;
use utoipa::openapi::path::{Operation, ParameterBuilder, ParameterIn, PathItem};
use utoipa::openapi::security::{HttpAuthScheme, HttpBuilder, SecurityScheme};
use utoipa::openapi::{
    ContentBuilder, HeaderBuilder, ObjectBuilder, OpenApi, Ref, RefOr, Required, Response,
    ResponseBuilder, Type,
};

use super::problem::{self, Code, Document, Problem};
use super::{oauth, proxy};
use crate::id::RequestId;

#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "sei-token-broker", description = include_str!("introduction.md")),
    security(("bearer" = [])),
    components(schemas(Document)),
    tags(
        (name = "Monitoring", description = "For the platform team. A viewer's key is enough."),
        (name = "Tokens", description = "For services, with a caller's key."),
        (name = "Proxy", description = "For services that call SEI through the broker, with a caller's key."),
        (name = "Apps", description = "For a tenant's admins: SEI apps and their credentials."),
        (name = "Callers", description = "For a tenant's admins: services, their grants and their keys."),
        (name = "Platform", description = "For platform admins: tenants, operators and JWT issuers."),
        (name = "Sign-in", description = "For the pages: single sign-on, by an authorization code with PKCE."),
    ),
)]
struct Base;

pub(super) fn base() -> OpenApi {
    let mut base = <Base as utoipa::OpenApi>::openapi();
    base.info.license = None;
    let bearer = HttpBuilder::new()
        .scheme(HttpAuthScheme::Bearer)
        .description(Some("An API key or a JWT."));
    let client = HttpBuilder::new()
        .scheme(HttpAuthScheme::Basic)
        .description(Some(
            "For `/oauth/token` only: an app's name, and a caller's key.",
        ));
    let components = base.components.get_or_insert_default();
    components.add_security_scheme("bearer", SecurityScheme::Http(bearer.build()));
    components.add_security_scheme("client", SecurityScheme::Http(client.build()));
    base
}

pub(super) fn complete(mut api: OpenApi) -> OpenApi {
    proxy::spec::describe(&mut api.paths);
    let shared = &mut api.components.get_or_insert_default().responses;
    for (path, item) in &mut api.paths.paths {
        for (method, operation) in operations(item) {
            add_parameters(operation, path, method);
            let responses = &mut operation.responses.responses;
            // A route lists an error of its own by the bare status.
            let is_bare = |response: &RefOr<Response>| match response {
                RefOr::T(response) => response.description.is_empty(),
                RefOr::Ref(_) => false,
            };
            let listed = responses
                .iter()
                .filter(|(_, response)| is_bare(response))
                .filter_map(|(status, _)| status.parse().ok());
            let mut errors: Vec<StatusCode> = listed.collect();
            responses.retain(|_, response| !is_bare(response));
            errors.extend(implied_errors(operation, path, method));
            for status in errors {
                let name = status
                    .canonical_reason()
                    .unwrap_or_default()
                    .replace(' ', "");
                let responses = &mut operation.responses.responses;
                responses
                    .entry(status.as_str().into())
                    .or_insert(Ref::from_response_name(&name).into());
                shared
                    .entry(name)
                    .or_insert_with(|| error_response(status).into());
            }
        }
    }
    api
}

pub(super) fn operations(
    item: &mut PathItem,
) -> impl Iterator<Item = (&'static str, &mut Operation)> {
    let all = [
        ("GET", &mut item.get),
        ("HEAD", &mut item.head),
        ("POST", &mut item.post),
        ("PUT", &mut item.put),
        ("PATCH", &mut item.patch),
        ("DELETE", &mut item.delete),
        ("OPTIONS", &mut item.options),
    ];
    all.into_iter()
        .filter_map(|(method, operation)| Some((method, operation.as_mut()?)))
}

fn honours_if_match(path: &str, method: &str) -> bool {
    path.starts_with("/admin") && matches!(method, "PATCH" | "DELETE")
}

/// What `dev` sets up. What is to be changed or deleted is one that a `POST` example creates, so
/// that trying every example leaves the demonstration whole.
fn example_of(parameter: &str, is_changed: bool) -> Option<&'static str> {
    let (standing, created) = match parameter {
        "tenant" => ("demo", "wealth"),
        "app" => ("investors", "portfolios"),
        "caller" => ("demo-service", "reporting"),
        "operator" => ("demo-viewer", "demo-admin"),
        "issuer" => ("cluster", "cluster"),
        // One segment, since Swagger UI would escape a slash.
        "path" => ("ping", "ping"),
        _ => return None,
    };
    Some(if is_changed { created } else { standing })
}

fn add_parameters(operation: &mut Operation, path: &str, method: &str) {
    let text = || Some(ObjectBuilder::new().schema_type(Type::String));
    let mut parameters = Vec::new();
    for name in path
        .split('/')
        .filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'))
    {
        let is_changed = honours_if_match(path, method) && path.ends_with(&format!("{{{name}}}"));
        let example = example_of(name, is_changed);
        let description = match name {
            "path" => "Under the app's `api_url`, such as `v1/investors`.".into(),
            "key" => "The `id` of a key, from the list or from its creation.".into(),
            kind => format!("The {kind}'s name."),
        };
        let parameter = ParameterBuilder::new()
            .name(name)
            .parameter_in(ParameterIn::Path)
            .required(Required::True);
        parameters.push(
            parameter
                .schema(text())
                .description(Some(description))
                .example(example.map(Into::into))
                .build()
                .into(),
        );
    }
    parameters.extend(
        operation
            .parameters
            .take()
            .into_iter()
            .flatten()
            .filter(|own| !is_in(own, ParameterIn::Path)),
    );
    if honours_if_match(path, method) {
        let if_match = ParameterBuilder::new()
            .name("If-Match")
            .parameter_in(ParameterIn::Header)
            .required(Required::False);
        let description = Some(
            "The `ETag` of an earlier answer: make the change only if nothing has changed since. \
             An app's tag changes with `verify` and `revoke`, but not with its `status`.",
        );
        parameters.push(
            if_match
                .description(description)
                .schema(text())
                .build()
                .into(),
        );
    }
    operation.parameters = Some(parameters).filter(|parameters| !parameters.is_empty());
}

fn is_in(parameter: &RefOr<utoipa::openapi::path::Parameter>, place: ParameterIn) -> bool {
    matches!(parameter, RefOr::T(parameter) if parameter.parameter_in == place)
}

fn implied_errors(operation: &Operation, path: &str, method: &str) -> Vec<StatusCode> {
    use Code::*;
    // These two answer in shapes of their own, and describe them themselves.
    if [oauth::ROUTE, proxy::ROUTE].contains(&path) {
        return Vec::new();
    }
    let has_query = operation
        .parameters
        .iter()
        .flatten()
        .any(|parameter| is_in(parameter, ParameterIn::Query));
    let rules: [(bool, &[Code]); 6] = [
        (
            operation.security.is_none(),
            &[Unauthenticated, Forbidden, Internal, StoreUnavailable],
        ),
        (path.contains('{'), &[NotFound]),
        (has_query, &[InvalidRequest]),
        (
            operation.request_body.is_some(),
            &[
                InvalidRequest,
                RequestTimeout,
                TooLarge,
                UnsupportedMediaType,
            ],
        ),
        (path.starts_with("/admin") && method != "GET", &[Conflict]),
        (honours_if_match(path, method), &[PreconditionFailed]),
    ];
    let codes = rules
        .into_iter()
        .filter(|(applies, _)| *applies)
        .flat_map(|(_, codes)| codes);
    codes.map(|code| code.status()).collect()
}

fn error_response(status: StatusCode) -> Response {
    let codes = || Code::ALL.iter().filter(move |code| code.status() == status);
    let meanings: Vec<_> = codes()
        .map(|code| format!("`{}`: {}", code.as_str(), code.meaning()))
        .collect();
    let example = codes().next().and_then(|code| {
        serde_json::to_value(
            Problem::new(*code, code.meaning()).document(RequestId(uuid::Uuid::nil())),
        )
        .ok()
    });
    let content = ContentBuilder::new()
        .schema(Some(Ref::from_schema_name("Problem")))
        .example(example);
    let mut response = ResponseBuilder::new()
        .description(meanings.join("\n\n"))
        .content(problem::CONTENT_TYPE, content.build());
    if matches!(
        status,
        StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE
    ) {
        let seconds =
            HeaderBuilder::new().schema(Some(ObjectBuilder::new().schema_type(Type::Integer)));
        response = response.header(
            "Retry-After",
            seconds.description(Some("Seconds to wait.")).build(),
        );
    }
    response.build()
}
