//! `serve`

use super::{Server, shutdown};
use crate::clock::Clock;
use crate::config::{Flags, Secrets, Settings};

pub(super) async fn run(flags: Flags) -> anyhow::Result<()> {
    let settings = Settings::new(flags, &Secrets::from_environment())?;
    let mut stop = std::pin::pin!(shutdown::requested());
    tokio::select! {
        server = Server::start(settings, Clock::system()) => server?.serve_until(stop).await,
        () = &mut stop => Ok(()),
    }
}
