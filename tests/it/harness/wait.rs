//! Waiting for a condition, so that no test depends on how fast the machine is.

use std::time::Duration;

use tokio::time::{sleep, timeout};

/// Only a failing test waits this long.
pub const DEADLINE: Duration = seconds(60);
const POLL: Duration = Duration::from_millis(20);

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub const fn minutes(count: u64) -> Duration {
    seconds(60 * count)
}

/// Waits until `holds`. `what` completes the sentence "waited in vain until …".
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    eventually_some(what, async || holds().await.then_some(())).await;
}

/// Waits until `find` finds something, and returns it.
pub async fn eventually_some<T>(what: &str, mut find: impl AsyncFnMut() -> Option<T>) -> T {
    let search = async {
        loop {
            match find().await {
                Some(found) => return found,
                None => sleep(POLL).await,
            }
        }
    };
    timeout(DEADLINE, search)
        .await
        .unwrap_or_else(|_| panic!("waited in vain until {what}"))
}
