//! `serve`

use tokio::signal::unix::{SignalKind, signal};

use super::{Server, shutdown};
use crate::clock::Clock;
use crate::config::{Flags, Secrets, Settings};

pub(super) async fn run(flags: Flags) -> anyhow::Result<()> {
    // Caught from the start and with or without TLS, since by default it kills.
    let mut hangups = signal(SignalKind::hangup())?;
    let settings = Settings::new(flags, &Secrets::from_environment())?;
    let mut stop = std::pin::pin!(shutdown::requested());
    let server = tokio::select! {
        server = Server::start(settings, Clock::system()) => server?,
        () = &mut stop => return Ok(()),
    };
    if let Some(certificate) = server.certificate() {
        tokio::spawn(async move {
            while hangups.recv().await.is_some() {
                tracing::info!("reading the TLS files at SIGHUP");
                certificate.reload().await;
            }
        });
    }
    server.serve_until(stop).await
}
