//! What a worker keeps ready for each app, so that no call has to decrypt its credentials.

use std::cell::RefCell;
use std::rc::Rc;

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName, HeaderValue};
use quick_cache::unsync::Cache;

use super::path::Base;
use super::{mask, status};
use crate::api::Services;
use crate::api::problem::Problem;
use crate::crypto::SealError;
use crate::id::{AppId, Generation};
use crate::registry::App;
use crate::secret::Secret;
use crate::sei::{Cause, Dialect, Failure, Relay};

const APP_KEY: HeaderName = HeaderName::from_static("appkey");
const MAX_APPS: usize = 4096;

/// One for each worker.
pub(super) struct Upstreams(RefCell<Cache<AppId, Rc<Upstream>>>);

pub(super) struct Upstream {
    pub base: Base,
    pub relay: Relay,
    /// Every spelling in which an answer might quote the app's credentials.
    pub secrets: Vec<Secret>,
    /// None in the `oauth2` dialect, where the client's id is neither sent to APIs nor a secret.
    app_key: Option<HeaderValue>,
    generation: Generation,
}

impl Default for Upstreams {
    fn default() -> Self {
        Self(RefCell::new(Cache::new(MAX_APPS)))
    }
}

impl Upstreams {
    pub fn of(&self, app: &App, services: &Services) -> Result<Rc<Upstream>, Problem> {
        let mut cache = self.0.borrow_mut();
        if let Some(known) = cache.get(&app.id)
            && known.generation == app.generation
        {
            return Ok(known.clone());
        }
        let upstream = Rc::new(Upstream::open(app, services)?);
        cache.insert(app.id, upstream.clone());
        Ok(upstream)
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
                .flat_map(mask::spellings)
                .collect(),
            app_key: app_key.map(|key| sensitive(&[key.expose()])).transpose()?,
            generation: app.generation,
        })
    }

    pub fn sign(&self, headers: &mut HeaderMap, token: &Secret) -> Result<(), Problem> {
        headers.insert(AUTHORIZATION, sensitive(&["Bearer ", token.expose()])?);
        if let Some(app_key) = &self.app_key {
            headers.insert(APP_KEY, app_key.clone());
        }
        Ok(())
    }
}

fn sensitive(parts: &[&str]) -> Result<HeaderValue, Problem> {
    let mut value = HeaderValue::try_from(parts.concat())
        .map_err(|_| status::failed(Failure::of(Cause::CredentialsUnusable)))?;
    value.set_sensitive(true);
    Ok(value)
}
