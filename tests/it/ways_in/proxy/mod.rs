//! `/proxy/{app}/{path}`.

mod audit;
mod early_answers;
mod failures;
mod framing;
mod grant_limits;
mod guards;
mod guesses;
mod links;
mod memory;
mod neighbours;
mod network;
mod passing;
mod renewal;
mod reuse;
mod secrecy;
mod streaming;

use super::wire::Mock;
use crate::harness::*;

const MIB: usize = 1024 * 1024;

/// An app that gets its tokens from the sandbox, and whose API is a mock.
async fn with_mock_api(builder: Builder) -> (World, App, Client, Mock) {
    let api = Mock::start().await;
    let world = builder.allow_upstream(&api.url).start().await;
    let tenant = world.tenant("acme").await;
    let app = tenant
        .app_with("investors", json!({ "api_url": api.url }))
        .await;
    let caller = tenant.caller("billing", &[&app]).await;
    (world, app, caller, api)
}

/// Has SEI kill the current token, once that is old enough to be renewed.
async fn kill_token(world: &World, app: &App, caller: &Client) -> String {
    let token = caller.token(app).await;
    world.pass(minutes(1)).await;
    world.sei.kill(&token);
    token
}

#[track_caller]
fn assert_relayed(answer: &Answer, status: u16) {
    let expected = format!("sei-token-broker; received-status={status}");
    assert_eq!(
        (answer.status, answer.header("proxy-status")),
        (status, Some(&*expected)),
        "{answer:?}"
    );
}

#[track_caller]
fn assert_own(answer: Answer, status: u16, code: &str, error: &str) {
    let expected = format!("sei-token-broker; error={error}");
    let answer = answer.problem(status, code);
    assert_eq!(answer.header("proxy-status"), Some(&*expected));
}
