//! What the shared cache offers.

use std::time::Duration;

use super::fixture::{HOUR, Stores, eventually};
use crate::broker::store::{Announcements, CacheKey};

pub async fn keeps_the_newest_outcome_and_announces_tokens(stores: &Stores) {
    let (cache, app) = (&stores.cache, stores.app().await);
    let read_at = cache.get(&app).await.unwrap().read_at;
    cache.announcements().await.unwrap();

    // What is written; then the token, the pause, and whether that was announced.
    for (written, token, pause, is_announced) in [
        (Ok(2), 2, None, true),
        (Ok(1), 2, None, false),
        (Err(1), 2, None, false),
        (Err(2), 2, None, false),
        (Err(5), 2, Some(5), false),
        (Err(4), 2, Some(5), false),
        (Ok(3), 3, Some(5), true),
        (Ok(6), 6, None, true),
        (Err(5), 6, None, false),
    ] {
        match written {
            Ok(fence) => {
                cache
                    .put_token(&app, &stores.token(fence), HOUR, read_at)
                    .await
            }
            Err(fence) => cache.put_backoff(&app, &stores.pause(fence)).await,
        }
        let shared = cache.get(&app).await.unwrap();
        let (data, _) = shared.token.unwrap();
        let paused = shared.outcome.backoff().map(|pause| pause.fence().0);
        assert_eq!(
            (data.fence().0, paused),
            (token, pause),
            "after {written:?}"
        );
        assert_eq!(shared.outcome.fence().0, pause.unwrap_or(token));
        let announced = Vec::from_iter(is_announced.then_some((CacheKey::of(&app), data.id)));
        assert_eq!(
            cache.announcements().await,
            Some(Announcements::Minted(announced))
        );
    }
}

pub async fn counts_a_ttl_from_when_it_was_read(stores: &Stores) {
    const HELD_UP: Duration = Duration::from_millis(20);
    let (cache, app) = (&stores.cache, stores.app().await);
    let get = async || cache.get(&app).await.unwrap();
    let read_at = get().await.read_at;
    eventually(async || Duration::from_millis(get().await.read_at.0 - read_at.0) > HELD_UP).await;

    cache
        .put_token(&app, &stores.token(1), HELD_UP, read_at)
        .await;
    assert!(get().await.token.is_none());

    cache.put_token(&app, &stores.token(2), HOUR, read_at).await;
    let (_, ttl) = get().await.token.unwrap();
    assert!((HOUR / 2..HOUR - HELD_UP).contains(&ttl), "{ttl:?}");

    cache
        .put_token(&app, &stores.token(2), HOUR / 4, read_at)
        .await;
    assert!(
        get().await.token.unwrap().1 > HOUR / 2,
        "it is never shortened"
    );
}
