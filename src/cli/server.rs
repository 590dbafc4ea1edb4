//! Builds a replica from its settings, and stops it in order.

use std::sync::Arc;
use std::time::Duration;

use actix_service::IntoServiceFactory;
use actix_web::dev::ServerHandle;
use actix_web::web;
use anyhow::Context;
use clap::{CommandFactory, Parser};
use rustls::pki_types::CertificateDer;
use tokio::task::{JoinHandle, JoinSet};

use super::background;
use crate::api::{self, Admission, FailedWrites, Services};
use crate::audit::Recorder;
use crate::auth::Authenticator;
use crate::broker::{Broker, Dependencies, HealthQueries};
use crate::capacity::Capacity;
use crate::clock::Clock;
use crate::config::{Flags, MasterKeys, NetworkFlags, Secrets, Settings};
use crate::crypto::Keyring;
use crate::listener::{Listener, ServerCertificate};
use crate::metrics::Metrics;
use crate::registry::{DataKeys, Registry};
use crate::usage::Meter;
use crate::{database, sei};

const LAST_WRITES: Duration = Duration::from_secs(8);

/// A running replica. Dropping it stops it at once.
pub struct Server {
    url: String,
    services: Arc<Services>,
    listener: ServerHandle,
    listening: JoinHandle<std::io::Result<()>>,
    background: JoinSet<()>,
}

impl Server {
    /// Starts as `serve` would with these environment variables.
    pub async fn start_with(variables: &[(&str, &str)], clock: Clock) -> anyhow::Result<Self> {
        let command = Flags::command();
        let flags = variables.iter().filter_map(|(name, value)| {
            let flag = command
                .get_arguments()
                .find(|flag| flag.get_env().is_some_and(|env| env == *name))?;
            Some(format!("--{}={value}", flag.get_long()?))
        });
        let flags = Flags::try_parse_from(std::iter::once("serve".to_owned()).chain(flags))?;
        Self::start(
            Settings::new(flags, &Secrets::from_pairs(variables.iter().copied()))?,
            clock,
        )
        .await
    }

    pub(super) async fn start(settings: Settings, clock: Clock) -> anyhow::Result<Self> {
        let flags = settings.flags.clone();
        let capacity = Capacity::claim();
        let services = Arc::new(connect(settings, capacity, clock).await?);
        let background = background::start(&services, &flags);

        let tls = services.certificate.clone();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let cores = || std::thread::available_parallelism().map_or(2, |cores| cores.get().min(512));
        let listener = Listener {
            address: flags.listen,
            tls,
            workers: flags.workers.map_or_else(cores, usize::from),
            max_connections: capacity.connections(),
            keep_alive: flags.keep_alive,
            request_timeout: flags.request_timeout,
            write_timeout: flags.proxy_timeout,
        };
        let state = web::Data::from(services.clone());
        let (http, address) = listener
            .bind(move || api::app(state.clone()).into_factory())
            .with_context(|| format!("cannot listen on {} (BROKER_LISTEN)", flags.listen))?;
        let url = format!("{scheme}://{address}");

        if scheme == "http" && !flags.listen.ip().is_loopback() {
            tracing::warn!(
                "serving plain HTTP beyond loopback: keys and tokens cross the network in the clear \
                 unless something in front encrypts them; see BROKER_TLS_CERT_FILE"
            );
        }
        tracing::info!(url, version = env!("CARGO_PKG_VERSION"), "listening");
        Ok(Self {
            url,
            services,
            listener: http.handle(),
            listening: tokio::spawn(http),
            background,
        })
    }

    /// Such as `http://127.0.0.1:8080`.
    pub fn url(&self) -> String {
        self.url.clone()
    }

    pub(super) fn certificate(&self) -> Option<Arc<ServerCertificate>> {
        self.services.certificate.clone()
    }

    /// A background task ends only by a panic. A replica without one could serve stale rights or
    /// lose audit events, so it stops, for its supervisor to restart.
    pub(super) async fn serve_until(
        mut self,
        stop: impl Future<Output = ()>,
    ) -> anyhow::Result<()> {
        let outcome = tokio::select! {
            () = stop => Ok(()),
            ended = self.background.join_next() => Err(anyhow::anyhow!("a background task ended: {ended:?}")),
            ended = &mut self.listening => Err(anyhow::anyhow!("the listener ended: {ended:?}")),
        };
        self.stop().await;
        outcome
    }

    /// Finishes the requests and mints in flight, and writes what is still in memory.
    pub async fn stop(mut self) {
        tracing::info!("stopping");
        self.listener.stop(true).await;
        self.background.shutdown().await;
        if tokio::time::timeout(LAST_WRITES, background::finish(&self.services))
            .await
            .is_err()
        {
            tracing::error!("stopping before the last mints and audit events were recorded");
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // The command is sent by this call. The future only reports its end.
        drop(self.listener.stop(false));
    }
}

/// Vault is reached as issuers are, so that `HTTPS_PROXY` and `NO_PROXY` mean one thing.
pub(super) fn keyring(keys: MasterKeys) -> anyhow::Result<Keyring> {
    Keyring::new(keys, |vault| {
        let roots = vault.roots.as_deref();
        Ok(roots.map_or_else(|| sei::trusting(&[]), sei::trusting_only)?)
    })
}

pub(super) fn upstream_client(
    flags: &NetworkFlags,
    roots: &[CertificateDer<'static>],
    idle_connections: usize,
) -> Result<sei::Client, sei::SetupError> {
    let allowed = flags.allowed_upstreams.clone();
    let allowed = allowed.map_or_else(sei::AllowList::sei, sei::AllowList::new);
    sei::Client::new(allowed, roots, flags.upstream_timeout, idle_connections)
}

async fn connect(settings: Settings, capacity: Capacity, clock: Clock) -> anyhow::Result<Services> {
    let flags = &settings.flags;
    let load = |files| ServerCertificate::load(files, clock.clone()).map(Arc::new);
    let certificate = settings.tls.map(load).transpose()?;
    let keyring = keyring(settings.master_keys)?;
    let max_calls = capacity.proxied_calls().min(flags.proxy_max_calls.get());
    if max_calls < flags.proxy_max_calls.get() {
        tracing::warn!(
            descriptors = capacity.descriptors,
            max_calls,
            "the limit on open files allows fewer proxied calls than BROKER_PROXY_MAX_CALLS"
        );
    }
    let kept = capacity.kept_upstream_connections(max_calls);
    let sei = Arc::new(upstream_client(
        &flags.network,
        &settings.upstream_roots,
        kept,
    )?);

    let pool = database::open(settings.database, flags.database_connections.get()).await?;
    let keys = DataKeys::open(&pool, keyring).await?;
    let registry = Registry::open(pool.clone(), keys, clock.clone(), flags.max_stale).await;
    let registry = Arc::new(registry.context("cannot read the registry at DATABASE_URL")?);
    let metrics = Arc::new(Metrics::new());
    let audit = Arc::new(Recorder::new(
        pool.clone(),
        clock.clone(),
        metrics.audit_drops.clone(),
    ));
    let dependencies = Dependencies {
        pool: pool.clone(),
        redis: settings.redis,
        registry: registry.clone(),
        audit: audit.clone(),
        metrics: metrics.clone(),
        sei: sei.clone(),
        clock: clock.clone(),
    };
    let (broker, key_rotation) = Broker::start(dependencies, flags).await?;
    Ok(Services {
        broker: Arc::new(broker),
        key_rotation,
        health: HealthQueries {
            pool: pool.clone(),
            registry: registry.clone(),
            pauses: flags.rejection_pauses.clone(),
            clock: clock.clone(),
        },
        sei,
        sign_ins: api::SignInLimit::default(),
        auth: Arc::new(Authenticator::new(
            registry.clone(),
            settings.admin_key.as_ref(),
            clock.clone(),
        )),
        usage: Meter::new(pool.clone(), metrics.usage_drops.clone()),
        pool,
        registry,
        audit,
        metrics,
        certificate,
        failed_writes: FailedWrites::default(),
        clock,
        request_timeout: flags.request_timeout,
        proxy_timeout: flags.proxy_timeout,
        admission: Admission::new(max_calls, flags.proxy_body_memory),
        upstreams: api::Upstreams::default(),
        public_url: flags.public_url.clone(),
        trusted_proxies: flags.trusted_proxies.clone().unwrap_or_default(),
    })
}
