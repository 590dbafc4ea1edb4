//! Behind a PgBouncer that can serve the broker, every answer is right.

use super::tools::*;

/// Fewer servers than clients, taken in turn, so that no client keeps one by luck.
const SHUFFLED: &str = "default_pool_size = 4\nserver_round_robin = 1";
const ADVISORY_LOCKS: &str = "pg_locks WHERE locktype = 'advisory'";

async fn serves(url: &str) {
    let scene = scene_at(url, 2).await;
    rush(&scene).await;
    scene.replica(0).restart().await;
    tour(&scene).await;
}

#[tokio::test]
async fn session_mode_works_with_default_settings() {
    let server = need!(Server::start().await);
    let pooler = need!(Pooler::start(server.port.get(), ""));
    serves(&pooler.url()).await;
}

#[tokio::test]
async fn transaction_mode_works_where_prepared_statements_are_carried() {
    let server = need!(Server::start().await);
    let pooler = need!(Pooler::for_transactions(server.port.get(), SHUFFLED));
    serves(&pooler.url()).await;
}

/// It is the usual advice for sqlx behind a pooler.
#[tokio::test]
async fn transaction_mode_works_with_the_statement_cache_turned_off() {
    let server = need!(Server::start().await);
    let pooler = need!(Pooler::for_transactions(server.port.get(), SHUFFLED));
    serves(&format!("{}?statement-cache-capacity=0", pooler.url())).await;
}

/// A pooler passes on no setting that a session makes for itself.
#[tokio::test]
async fn transaction_mode_works_on_a_server_whose_default_is_serializable() {
    let server = need!(Server::start().await);
    let default = "ALTER ROLE broker SET default_transaction_isolation = serializable";
    server.execute(default).await;
    let pooler = need!(Pooler::for_transactions(server.port.get(), SHUFFLED));
    rush(&scene_at(&pooler.url(), 2).await).await;
}

#[tokio::test]
async fn starts_and_migrations_in_transaction_mode_take_turns_and_leave_no_lock() {
    let server = need!(Server::start().await);
    let pooler = need!(Pooler::for_transactions(server.port.get(), SHUFFLED));

    start_together(&pooler.url()).await;

    let released = async || server.count(ADVISORY_LOCKS).await == 0;
    eventually("no lock is left", released).await;
    migrate(&pooler.url(), &[]).await.unwrap();
}

/// The first release could leave one on a pooled connection, for as long as the pooler kept that.
#[tokio::test]
async fn a_migration_lock_that_an_earlier_release_left_blocks_nothing() {
    use sqlx::migrate::Migrate;
    let server = need!(Server::start().await);
    let mut pooled = server.connect("broker", "broker").await;
    sqlx::migrate!().run_to(4, &mut pooled).await.unwrap();
    pooled.lock().await.unwrap();

    migrate(&server.url(), &[]).await.unwrap();
    scene_at(&server.url(), 1).await.token_on(0).await;

    assert_eq!(server.count(ADVISORY_LOCKS).await, 1);
}
