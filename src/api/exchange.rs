//! What is known about the request in hand.

use std::cell::OnceCell;
use std::rc::Rc;

use actix_web::http::header::{HeaderName, HeaderValue, X_FORWARDED_FOR};
use actix_web::{HttpMessage, HttpRequest};

use super::problem::Problem;
use crate::audit::{RequestContext, TraceId};
use crate::auth::{Asker, Principal};
use crate::clock::Moment;
use crate::config::TrustedProxies;
use crate::id::RequestId;

const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

pub(super) struct Exchange {
    pub context: RequestContext,
    pub began: Moment,
    pub principal: OnceCell<Principal>,
}

impl Exchange {
    pub fn begin(
        request: &HttpRequest,
        id: RequestId,
        began: Moment,
        proxies: &TrustedProxies,
    ) -> Rc<Self> {
        let lines = |name: HeaderName| request.headers().get_all(name);
        let forwarded_for = lines(X_FORWARDED_FOR).map(HeaderValue::as_bytes);
        let peer = request.peer_addr();
        let context = RequestContext {
            id,
            client_address: peer.map(|peer| proxies.client_of(peer.ip(), forwarded_for)),
            // Of two, neither can be preferred.
            trace_id: match lines(TRACEPARENT).as_slice() {
                [only] => TraceId::of_traceparent(only.as_bytes()),
                _ => None,
            },
        };
        let exchange = Rc::new(Self {
            context,
            began,
            principal: OnceCell::new(),
        });
        request.extensions_mut().insert(exchange.clone());
        exchange
    }

    pub fn of(request: &HttpRequest) -> Result<Rc<Self>, Problem> {
        let exchange = request.extensions().get::<Rc<Self>>().cloned();
        exchange.ok_or_else(|| Problem::internal("a route is outside the middleware"))
    }

    /// Whoever `problem` turns away, or else whoever has signed in.
    pub fn asker(&self, problem: Option<&Problem>) -> Asker {
        let turned_away = problem.and_then(Problem::asker).cloned();
        let signed_in = || self.principal.get().map(Principal::asker);
        turned_away.or_else(signed_in).unwrap_or(Asker::ANONYMOUS)
    }
}
