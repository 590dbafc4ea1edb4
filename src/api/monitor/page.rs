//! Serves the status page from the binary. Its files hold no data, so they need no key.

use actix_web::http::header;
use actix_web::{HttpRequest, HttpResponse, web};
use utoipa_actix_web::service_config::ServiceConfig;

use crate::api::Answer;
use crate::api::problem::Problem;

/// Nothing inline and nothing from elsewhere. With Trusted Types and no policy for them, the
/// browser refuses to parse any string as HTML.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("page/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = files![
    "actions.js",
    "address.js",
    "apps.css",
    "apps.js",
    "attention.js",
    "audit.js",
    "banner.js",
    "callback.html",
    "callback.js",
    "caller.js",
    "callers.js",
    "certificate.js",
    "chart.js",
    "conflict.js",
    "copy.js",
    "credentials.js",
    "detail.css",
    "detail.js",
    "dialog.js",
    "dom.js",
    "events.js",
    "example.js",
    "failure.js",
    "fields.js",
    "form.js",
    "forms.css",
    "grant-fields.js",
    "grant-merge.js",
    "grants.js",
    "icon.svg",
    "index.html",
    "keys.js",
    "lockout.js",
    "main.js",
    "marks.js",
    "outcome.js",
    "overview.css",
    "panel.js",
    "register.js",
    "session.js",
    "sign-in.js",
    "sso.js",
    "swagger.js",
    "theme.css",
    "time.js",
    "timeline.js",
    "types.js",
    "usage.css",
    "usage.js",
    "views.js",
];

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .route("/status", web::get().to(to_page))
        .route("/status/{file:.*}", web::get().to(file));
}

/// Relative, so that it also works behind a proxy that adds a prefix.
async fn to_page() -> HttpResponse {
    HttpResponse::TemporaryRedirect()
        .insert_header((header::LOCATION, "status/"))
        .finish()
}

async fn file(request: HttpRequest) -> Answer {
    let wanted = match request.match_info().query("file") {
        "" => "index.html",
        name => name,
    };
    let found = FILES.iter().find(|(name, _)| *name == wanted);
    let &(name, text) = found.ok_or_else(|| Problem::not_found("file"))?;
    Ok(HttpResponse::Ok()
        .content_type(media_type(name))
        .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
        .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .insert_header((header::REFERRER_POLICY, "no-referrer"))
        // Or an upgrade could leave a browser with a mix of old files and new.
        .insert_header((header::CACHE_CONTROL, "no-cache"))
        .body(text))
}

fn media_type(name: &str) -> &'static str {
    match name.rsplit_once('.') {
        Some((_, "js")) => "text/javascript; charset=utf-8",
        Some((_, "css")) => "text/css; charset=utf-8",
        Some((_, "svg")) => "image/svg+xml",
        _ => "text/html; charset=utf-8",
    }
}
