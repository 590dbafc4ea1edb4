//! The operators' routes, and what all their collections have in common.

mod app_input;
mod app_view;
mod apps;
mod callers;
mod credentials;
#[cfg(any(test, fuzzing))]
mod fuzz;
mod issuers;
mod keys;
mod me;
mod operators;
mod tenants;

use actix_web::http::header::{ETAG, IF_MATCH, LOCATION};
use actix_web::{HttpRequest, HttpResponse, HttpResponseBuilder};
use serde::Serialize;
use utoipa_actix_web::service_config::ServiceConfig;

#[cfg(any(test, fuzzing))]
pub(crate) use self::fuzz::fuzz_json;
use super::input::query;
use super::paging::{Page, PageQuery};
use super::problem::Problem;
use super::{Answer, State};
use crate::registry::{Filter, IfMatch, Record};

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .configure(apps::routes)
        .configure(credentials::routes)
        .configure(callers::routes)
        .configure(tenants::routes)
        .service(me::read_own_rights)
        .configure(operators::routes)
        .configure(keys::routes)
        .configure(issuers::routes);
}

async fn page<R: Record + Serialize>(
    services: &State,
    request: &HttpRequest,
    within: Filter<'_>,
) -> Answer {
    Ok(HttpResponse::Ok().json(records::<R>(services, request, within).await?))
}

/// The page of records that the request's query asks for.
async fn records<R: Record>(
    services: &State,
    request: &HttpRequest,
    within: Filter<'_>,
) -> Result<Page<R>, Problem> {
    let PageQuery { limit, cursor } = query(request)?;
    let size = limit.unwrap_or_default();
    let filter = Filter {
        after: cursor.as_deref(),
        limit: Some(size.with_lookahead()),
        ..within
    };
    let records = services.registry.list(filter).await?;
    Ok(Page::of(records, size, R::sort_key))
}

fn current(record: &impl Record) -> HttpResponseBuilder {
    let mut answer = HttpResponse::Ok();
    answer.insert_header((ETAG, format!("\"{}\"", record.version())));
    answer
}

fn created(request: &HttpRequest, record: &impl Record) -> HttpResponseBuilder {
    let mut answer = current(record);
    answer.status(actix_web::http::StatusCode::CREATED);
    answer.insert_header((
        LOCATION,
        format!("{}/{}", request.path(), record.sort_key()),
    ));
    answer
}

/// A tag that is not one of ours matches nothing. Shells strip quotes, so those are optional.
fn if_match(request: &HttpRequest) -> IfMatch {
    let headers = request
        .headers()
        .get_all(IF_MATCH)
        .map(|header| header.to_str().unwrap_or_default());
    let tags: Vec<&str> = headers
        .flat_map(|header| header.split(','))
        .map(str::trim)
        .collect();
    if tags.is_empty() || tags.contains(&"*") {
        return IfMatch(None);
    }
    let tags = tags.into_iter().map(|tag| tag.trim_matches('"').to_owned());
    IfMatch(Some(tags.collect()))
}
