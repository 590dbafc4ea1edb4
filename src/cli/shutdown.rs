//! The signals that ask the process to stop.

use futures_util::future::{pending, select_all};
use tokio::signal::unix::{SignalKind, signal};

/// Resolves on SIGINT or SIGTERM. They are caught from this call on, not from the first poll.
pub(super) fn requested() -> impl Future<Output = ()> {
    let kinds = [SignalKind::interrupt(), SignalKind::terminate()];
    let mut signals: Vec<_> = kinds
        .into_iter()
        .filter_map(|kind| signal(kind).ok())
        .collect();
    async move {
        if signals.is_empty() {
            return pending().await;
        }
        select_all(signals.iter_mut().map(|signal| Box::pin(signal.recv()))).await;
    }
}
