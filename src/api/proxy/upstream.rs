//! What is kept ready for each app that has been called, so that no call has to decrypt its
//! credentials. It has no limit of its own, past which every call would cost a TLS handshake.

use std::sync::Arc;

use foldhash::HashMap;
use http::HeaderMap;
use parking_lot::RwLock;

use super::path::Base;
use super::status;
use crate::api::Services;
use crate::api::problem::Problem;
use crate::crypto::SealError;
use crate::id::{AppId, Generation};
use crate::registry::{App, Snapshot};
use crate::secret::Secret;
use crate::sei::{Cause, Dialect, Failure, Relay, Signer};

#[derive(Default)]
pub(crate) struct Upstreams(RwLock<HashMap<(AppId, Generation), Arc<Upstream>>>);

pub(super) struct Upstream {
    pub base: Base,
    pub relay: Relay,
    /// Those of the app's credentials that an answer might quote.
    pub secrets: Vec<Secret>,
    signer: Signer,
}

impl Upstreams {
    pub(super) fn of(&self, app: &App, services: &Services) -> Result<Arc<Upstream>, Problem> {
        let key = (app.id, app.generation);
        if let Some(known) = self.0.read().get(&key) {
            return Ok(known.clone());
        }
        let upstream = Arc::new(Upstream::open(app, services)?);
        Ok(self.0.write().entry(key).or_insert(upstream).clone())
    }

    pub fn prune(&self, snapshot: &Snapshot) {
        self.0.write().retain(|&(id, generation), _| {
            snapshot
                .app(id)
                .is_some_and(|app| app.generation == generation)
        });
    }
}

impl Upstream {
    fn open(app: &App, services: &Services) -> Result<Self, Problem> {
        let endpoint = &app.settings.endpoint;
        let credentials = services
            .registry
            .mirror()
            .data_key(app.tenant_id)
            .and_then(|key| app.open_credentials(&key))
            .map_err(|error| match error {
                SealError::VaultUnavailable => error.into(),
                _ => status::failed(Failure::of(Cause::CredentialsUnreadable)),
            })?;
        // In the `oauth2` dialect the client's id is no secret.
        let app_key = (endpoint.dialect != Dialect::Oauth2).then_some(&credentials.app_key);
        let relay = services
            .sei
            .relay(credentials.certificate.as_ref(), app.tenant_id.0);
        Ok(Self {
            base: Base::of(endpoint)?,
            relay: relay.map_err(status::failed)?,
            secrets: app_key
                .into_iter()
                .chain([&credentials.app_secret])
                .cloned()
                .collect(),
            signer: Signer::new(endpoint, &credentials).map_err(status::failed)?,
        })
    }

    pub fn sign(&self, headers: &mut HeaderMap, token: &Secret) -> Result<(), Problem> {
        self.signer.sign(headers, token).map_err(status::failed)
    }
}
