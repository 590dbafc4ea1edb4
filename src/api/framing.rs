//! What HTTP/1.1 asks of every answer, and actix leaves to us.

use actix_web::body::{BodySize, MessageBody};
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::header::UPGRADE;
use actix_web::http::{ConnectionType, Method, Version};

use super::proxy;
use crate::listener::Connection;

/// Routes a `HEAD` as a `GET` (RFC 9110 §9.3.2). actix has noted the method already, and so leaves
/// the body out.
pub(super) fn prepare(request: &mut ServiceRequest) {
    if request.method() == Method::HEAD && !proxy::takes(request.match_info().as_str()) {
        request.head_mut().method = Method::GET;
    }
}

pub(super) fn finish(answer: &mut ServiceResponse) {
    let request = answer.request();
    // actix ends the connection after any offer to upgrade, such as the JDK's of `h2c`. It would say
    // `upgrade` and not `close`, and the client's next request on it would be lost.
    let offers_upgrade = request.head().connection_type() == ConnectionType::Upgrade;
    let is_crowded = Connection::of(request).is_some_and(|connection| connection.is_crowded());
    // HTTP/1.0 has no chunks (RFC 9112 §6.1), and actix makes none after `Upgrade: websocket`.
    let ends_by_closing = answer.response().body().size() == BodySize::Stream
        && (request.version() < Version::HTTP_11 || offers_upgrade && names_websocket(answer));

    let head = answer.response_mut().head_mut();
    if ends_by_closing {
        head.no_chunking(true);
    }
    if offers_upgrade || is_crowded || ends_by_closing {
        head.set_connection_type(ConnectionType::Close);
    }
}

fn names_websocket(answer: &ServiceResponse) -> bool {
    let mut protocols = answer.request().headers().get_all(UPGRADE);
    protocols.any(|name| {
        name.as_bytes()
            .trim_ascii()
            .eq_ignore_ascii_case(b"websocket")
    })
}
