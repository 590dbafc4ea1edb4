//! The answer to a request that no route takes.

use std::sync::LazyLock;

use actix_web::HttpRequest;
use actix_web::dev::ResourceDef;
use actix_web::http::header::{ALLOW, HeaderValue};

use super::problem::{Code, Problem};
use super::{Answer, oauth, openapi, specification};

/// Each path of the API, with the methods that it takes.
static PATHS: LazyLock<Vec<(ResourceDef, String)>> = LazyLock::new(|| {
    let described = specification()
        .paths
        .paths
        .into_iter()
        .map(|(path, mut item)| {
            let methods: Vec<_> = openapi::operations(&mut item)
                .map(|(method, _)| method)
                .collect();
            (ResourceDef::new(path), methods.join(", "))
        });
    let pages = ResourceDef::new([
        "/",
        "/openapi.json",
        "/docs",
        "/docs/{file:.*}",
        oauth::metadata::ROUTE,
    ]);
    described.chain([(pages, "GET".into())]).collect()
});

pub(super) async fn no_such_route(request: HttpRequest) -> Answer {
    let Some((_, methods)) = PATHS.iter().find(|(path, _)| path.is_match(request.path())) else {
        return Err(Problem::new(
            Code::NotFound,
            "There is no such route. They are all listed at /docs/.",
        ));
    };
    let allow = HeaderValue::from_str(methods).map_err(Problem::internal)?;
    Err(Problem::new(
        Code::MethodNotAllowed,
        format!("This route takes {methods}."),
    )
    .with_header(ALLOW, allow))
}
