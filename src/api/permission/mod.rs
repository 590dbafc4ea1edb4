//! Permissions, as types. A handler that takes one of these cannot run for anyone else, and gets
//! the tenant that it may touch from nowhere else.

mod caller;
mod operator;

use actix_web::dev::Payload;
use actix_web::http::header::AUTHORIZATION;
use actix_web::{FromRequest, HttpRequest};
use futures_util::future::LocalBoxFuture;

pub(super) use self::caller::AsCaller;
pub(super) use self::operator::{
    OperatorManager, OperatorViewer, PlatformAdmin, PlatformViewer, TenantAdmin, TenantManager,
    TenantViewer, Viewer,
};
use super::State;
use super::problem::Problem;
use crate::auth::Denial;

macro_rules! extractors {
    ($($permission:ty),*) => {$(
        impl FromRequest for $permission {
            type Error = Problem;
            type Future = LocalBoxFuture<'static, Result<Self, Problem>>;

            fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
                let request = request.clone();
                Box::pin(async move { Self::check(&request).await })
            }
        }
    )*};
}

extractors!(
    AsCaller,
    Viewer,
    PlatformViewer,
    PlatformAdmin,
    TenantViewer,
    TenantAdmin,
    TenantManager,
    OperatorViewer,
    OperatorManager
);

fn services(request: &HttpRequest) -> Result<&State, Problem> {
    request
        .app_data()
        .ok_or_else(|| Problem::internal("the app has no services"))
}

pub(super) fn bearer(request: &HttpRequest) -> Result<&str, Denial> {
    let header = request
        .headers()
        .get(AUTHORIZATION)
        .and_then(|value| str::from_utf8(value.as_bytes()).ok());
    match header.and_then(|header| header.split_once(' ')) {
        Some((scheme, credential)) if scheme.eq_ignore_ascii_case("bearer") => {
            Ok(credential.trim_ascii())
        }
        _ => Err(Denial::Unauthenticated(
            "Send `Authorization: Bearer <API key or JWT>`.",
        )),
    }
}
