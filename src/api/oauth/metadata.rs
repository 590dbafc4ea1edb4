//! RFC 8414 metadata, for libraries that begin with discovery.

use actix_web::{HttpRequest, HttpResponse, web};
use serde_json::json;

use crate::api::problem::{Code, Problem};
use crate::api::{Answer, State};

pub(in crate::api) const ROUTE: &str = "/.well-known/oauth-authorization-server{issuer_path:.*}";

pub(in crate::api) fn routes(config: &mut web::ServiceConfig) {
    config.route(ROUTE, web::get().to(metadata));
}

async fn metadata(request: HttpRequest, services: State) -> Answer {
    let Some(issuer) = &services.public_url else {
        let detail = "There is no metadata until the platform team sets BROKER_PUBLIC_URL. The \
                      token endpoint is /oauth/token.";
        return Err(Problem::new(Code::NotFound, detail));
    };
    // §3.1 puts the issuer's path last. Other clients put it first, where a proxy has removed it.
    let asked = request.match_info().query("issuer_path");
    if !["", issuer.path()].contains(&asked.trim_end_matches('/')) {
        return Err(Problem::not_found("issuer"));
    }
    Ok(HttpResponse::Ok().json(json!({
        "issuer": issuer.to_string(),
        "token_endpoint": format!("{issuer}{}", super::ROUTE),
        "grant_types_supported": ["client_credentials"],
        "token_endpoint_auth_methods_supported": ["client_secret_basic", "client_secret_post"],
        // Required, and may not be empty, though there is no authorization endpoint.
        "response_types_supported": ["none"],
    })))
}
