//! One permitted call: sent with the current token, and once more if SEI calls that token dead.

use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use http::{Method, Request, Uri};

use super::call_audit::CallAudit;
use super::mask::Mask;
use super::reply::Reply;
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
}

impl Call<'_> {
    pub async fn make(&self, body: Payload, audit: &mut CallAudit<'_>) -> Answer {
        let Services { broker, clock, .. } = self.services;
        // The body first: a slow one could outlast the token.
        let upload = Upload::read(self.request, body, self.services.proxy_timeout).await?;
        if !matches!(upload, Upload::Absent) {
            Box::pin(permit_again(self.request, self.services)).await?;
        }
        let served = broker
            .tokens
            .read(self.app, self.reader, 0, clock.now())
            .await?;
        let spare = upload.try_clone();
        let reply = self.send(&served, upload, audit).await?;
        if !reply.says_token_is_dead() {
            return Ok(reply.into_answer(&self.mask(&served)));
        }
        // Boxed, so that the common call does not carry the mint path's large future.
        Box::pin(self.recover(reply, &served, spare, audit)).await
    }

    /// Renews even when the body is gone, so that the caller's own second try works.
    async fn recover(
        &self,
        rejection: Reply,
        dead: &ServedToken,
        spare: Option<Upload>,
        audit: &mut CallAudit<'_>,
    ) -> Answer {
        let (broker, token) = (&self.services.broker, &dead.token.data.access_token);
        match (
            broker.tokens.renew(self.app, self.reader, token).await,
            spare,
        ) {
            (Ok(fresh), Some(upload)) => {
                let reply = self.send(&fresh, upload, audit).await?;
                Ok(reply.into_answer(&self.mask(&fresh)))
            }
            (Ok(_), None) | (Err(broker::Error::TooSoon(_)), _) => {
                Ok(rejection.into_answer(&self.mask(dead)))
            }
            (Err(error), _) => Err(error.into()),
        }
    }

    async fn send(
        &self,
        served: &ServedToken,
        upload: Upload,
        audit: &mut CallAudit<'_>,
    ) -> Result<Reply, Problem> {
        if self.app_has_changed() {
            return Err(status::app_changed());
        }
        let mut request = Request::new(());
        *request.method_mut() = Method::from_bytes(self.request.method().as_str().as_bytes())
            .map_err(Problem::internal)?;
        *request.uri_mut() = self.uri.clone();
        *request.headers_mut() = headers::to_upstream(self.request.headers());
        self.upstream
            .sign(request.headers_mut(), &served.token.data.access_token)?;

        let patience = self.services.proxy_timeout;
        audit.sent();
        let response = upload.send(request, &self.upstream.relay, patience).await?;
        audit.answered(&response, &self.mask(served));
        Reply::read(response, patience).await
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
