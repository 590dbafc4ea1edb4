//! The OpenAPI document and Swagger UI, both served from the binary.

use std::sync::{Arc, LazyLock};

use actix_web::http::header;
use actix_web::{HttpRequest, HttpResponse, web};

use super::problem::Problem;
use super::{Answer, specification};

/// Swagger UI styles its elements inline, and embeds its icons.
const POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'";

static DOCUMENT: LazyLock<String> = LazyLock::new(|| specification().to_json().unwrap_or_default());

pub(super) fn routes(config: &mut web::ServiceConfig) {
    config
        .route("/openapi.json", web::get().to(document))
        .route("/docs/swagger-initializer.js", web::get().to(initializer))
        .route("/docs/{file:.*}", web::get().to(swagger_ui))
        .route("/docs", web::get().to(to_swagger_ui))
        .route("/", web::get().to(to_swagger_ui));
}

async fn document() -> HttpResponse {
    HttpResponse::Ok()
        .content_type("application/json")
        .body(DOCUMENT.as_str())
}

async fn to_swagger_ui() -> HttpResponse {
    HttpResponse::TemporaryRedirect()
        .insert_header((header::LOCATION, "docs/"))
        .finish()
}

async fn initializer() -> HttpResponse {
    HttpResponse::Ok()
        .content_type("text/javascript; charset=utf-8")
        .body(include_str!("swagger-initializer.js"))
}

async fn swagger_ui(request: HttpRequest) -> Answer {
    let file = utoipa_swagger_ui::serve(request.match_info().query("file"), Arc::default());
    let file = file
        .map_err(Problem::internal)?
        .ok_or_else(|| Problem::not_found("file"))?;
    Ok(HttpResponse::Ok()
        .content_type(file.content_type)
        .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
        .body(file.bytes.into_owned()))
}
