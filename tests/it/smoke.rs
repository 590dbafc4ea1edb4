//! The shortest paths through the whole system.

use crate::harness::*;

#[tokio::test]
async fn an_admin_registers_an_app_and_a_caller_reads_its_token() {
    let world = World::start().await;
    let tenant = world.tenant("acme").await;
    let (app, registration) = tenant.draft_app("investors");
    world
        .admin
        .post("/admin/tenants/acme/apps", registration)
        .await
        .expect(201);
    let caller = tenant.caller("billing", &[&app]).await;

    let token = caller.token(&app).await;

    assert!(world.sei.is_alive(&token));
}

#[tokio::test]
async fn the_binary_serves_a_token_and_stops_on_sigterm() {
    let mut world = World::builder().replicas(0).start().await;
    let mut binary = world.serve_binary(&[]).await;
    let (app, caller) = world.app_and_caller().await;

    assert!(world.sei.is_alive(&caller.token(&app).await));
    assert!(binary.terminate().await.success());
}
