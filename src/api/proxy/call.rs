//! One permitted call: sent with the current token, and once more if that token was dead.

use std::sync::Arc;

use actix_web::dev::Payload;
use actix_web::{HttpRequest, HttpResponse};
use http::{Method, Request, Uri};

use super::admission::Ticket;
use super::call_audit::CallAudit;
use super::call_meter::CallMeter;
use super::links::Links;
use super::mask::Mask;
use super::reply::{Reply, Verdict};
use super::upload::Upload;
use super::upstream::Upstream;
use super::{headers, permit_again, status};
use crate::api::problem::Problem;
use crate::api::{Answer, Services};
use crate::broker::{self, Reader, ServedToken};
use crate::registry::App;

pub(super) struct Call<'a> {
    pub services: &'a Services,
    pub reader: Reader<'a>,
    pub request: &'a HttpRequest,
    pub app: &'a Arc<App>,
    pub upstream: &'a Upstream,
    pub uri: Uri,
    pub ticket: &'a Ticket,
    pub meter: &'a CallMeter<'a>,
}

impl Call<'_> {
    pub async fn make(&self, body: Payload, audit: &mut CallAudit<'_>) -> Answer {
        let outcome = self.relay(body, audit).await;
        outcome.map_err(status::without_promise)
    }

    async fn relay(&self, body: Payload, audit: &mut CallAudit<'_>) -> Answer {
        let Services {
            broker,
            clock,
            proxy_timeout,
            ..
        } = self.services;
        let has_waited = audit.keep_pace().await;
        // The body first: a slow one could outlast the token.
        let upload = Upload::read(self.request, body, self.ticket, *proxy_timeout).await?;
        if has_waited || !matches!(upload, Upload::Absent) {
            Box::pin(permit_again(self.request, self.services)).await?;
        }
        let served = broker
            .tokens
            .read(self.app, self.reader, 0, clock.now())
            .await?;
        let spare = upload.try_clone();
        let reply = self.send(&served, upload, audit).await?;
        // Boxed, so that the common call does not carry the mint path's large future.
        match reply.verdict() {
            None => Ok(self.answer(reply, &served)),
            Some(verdict) => Box::pin(self.recover(reply, verdict, &served, spare, audit)).await,
        }
    }

    /// Renews even when the call is not repeated, so that the caller's own second try works.
    async fn recover(
        &self,
        rejection: Reply,
        verdict: Verdict,
        rejected: &ServedToken,
        spare: Option<Upload>,
        audit: &mut CallAudit<'_>,
    ) -> Answer {
        let (tokens, token) = (&self.services.broker.tokens, &rejected.token);
        let is_guess = verdict == Verdict::Suspect;
        let renewal = match is_guess {
            true => tokens.renew_on_a_guess(self.app, self.reader, token).await,
            false => {
                tokens
                    .renew(self.app, self.reader, &token.data.access_token)
                    .await
            }
        };
        // An unexplained 401 may come from behind the gateway, when the call has had its effect.
        let spare = spare.filter(|_| !is_guess || self.is_safe());
        match (renewal, spare) {
            (Ok(fresh), Some(upload)) => {
                // It still has its connection.
                drop(rejection);
                let reply = self.send(&fresh, upload, audit).await?;
                if is_guess && !reply.is_unauthorized() {
                    tokens.confirm_guess(self.app);
                }
                Ok(self.answer(reply, &fresh))
            }
            (Err(error), _) if !is_guess && !matches!(error, broker::Error::TooSoon(_)) => {
                Err(error.into())
            }
            _ => Ok(self.answer(rejection, rejected)),
        }
    }

    async fn send(
        &self,
        served: &ServedToken,
        upload: Upload,
        audit: &mut CallAudit<'_>,
    ) -> Result<Reply, Problem> {
        let head = self.head(served)?;
        let (relay, patience) = (&self.upstream.relay, self.services.proxy_timeout);
        let is_upload = !matches!(upload, Upload::Absent);
        audit.sent();
        let spare_head = || {
            let head = self.is_safe().then(|| self.head(served).ok())?;
            head.inspect(|_| audit.sent())
        };
        let broke_off = |problem: &Problem| self.meter.broke_off(problem);
        let sent = || self.meter.sent();
        let response = upload.send(head, spare_head, sent, relay, patience).await;
        let response = response.inspect_err(broke_off)?;
        self.meter.answered();
        audit.answered(&response, &self.mask(served));
        let reply = Reply::read(response, is_upload, self.ticket, patience).await;
        reply.inspect_err(broke_off)
    }

    fn head(&self, served: &ServedToken) -> Result<Request<()>, Problem> {
        if self.app_has_changed() {
            return Err(status::app_changed());
        }
        let mut request = Request::new(());
        *request.method_mut() = Method::from_bytes(self.request.method().as_str().as_bytes())
            .map_err(Problem::internal)?;
        *request.uri_mut() = self.uri.clone();
        *request.headers_mut() = headers::to_upstream(self.request.headers());
        if request.method() == Method::OPTIONS {
            headers::count_hop(request.headers_mut())?;
        }
        self.upstream
            .sign(request.headers_mut(), &served.token.data.access_token)?;
        Ok(request)
    }

    fn answer(&self, mut reply: Reply, served: &ServedToken) -> HttpResponse {
        let links = Links {
            public_url: self.services.public_url.as_ref(),
            asked: self.request.uri(),
            sent: &self.uri,
            base: &self.upstream.base,
        };
        self.meter.relayed(&mut reply);
        reply.into_answer(&self.mask(served), &links)
    }

    fn is_safe(&self) -> bool {
        self.request.method().is_safe()
    }

    /// If it changed while we waited, the token may be meant for another AppKey or another host.
    fn app_has_changed(&self) -> bool {
        let snapshot = self.services.registry.mirror().latest();
        snapshot.app(self.app.id).map(|app| app.generation) != Some(self.app.generation)
    }

    fn mask<'a>(&'a self, served: &'a ServedToken) -> Mask<'a> {
        Mask::new(&self.upstream.secrets, &served.token.data.access_token)
    }
}
